// The layout of a plane with a frame of one pixel, so that stepping to a neighbour needs no test of the bounds.
#pragma once

#include "core/array.h"

namespace tmorph {

struct Frame {
  struct Step {
    Point move;
    i64 offset;
  };

  Point stride;
  i64 length, first;        // `first` is the offset of pixel (0, 0, 0)
  std::vector<Step> steps;  // to each neighbour, in row-major order; the first half lead backwards

  // A step moves along at most `connectivity` axes. Only volumes are framed in depth.
  Frame(const Point& size, int connectivity) {
    const i64 deep = size[0] > 1, row = (size[2] + 2) | 1;
    stride = {(size[1] + 2) * row, row, 1};
    length = (size[0] + 2 * deep) * stride[0];
    first = deep * stride[0] + row + 1;
    for (i64 z = -deep; z <= deep; ++z)
      for (i64 y = -1; y <= 1; ++y)
        for (i64 x = -1; x <= 1; ++x)
          if (const i64 moved = z * z + y * y + x * x; moved > 0 && moved <= connectivity)
            steps.push_back({{z, y, x}, z * stride[0] + y * row + x});
  }

  i64 offset(const Point& p) const { return first + p[0] * stride[0] + p[1] * stride[1] + p[2]; }
};

}  // namespace tmorph
