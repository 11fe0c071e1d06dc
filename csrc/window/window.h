// A fixed window over an image that is extended beyond its edges.
//
// Output pixel p reads the extended image at p + c - origin, for every cell c of the window.
// "Extended coordinates" are p + c, so they start at 0.
#pragma once

#include "core/keys.h"

namespace tmorph {

enum class Border { Ignore, Constant, Replicate, Reflect, Symmetric, Circular };

// The pixel that stands at position `i` of an axis of `n` pixels, or -1 where none does.
inline i64 source_of(i64 i, i64 n, Border border) {
  if (i >= 0 && i < n) return i;
  const auto wrap = [i](i64 period) { return (i % period + period) % period; };
  switch (border) {
    case Border::Replicate: return i < 0 ? 0 : n - 1;
    case Border::Circular: return wrap(n);
    case Border::Symmetric: return std::min(wrap(2 * n), 2 * n - 1 - wrap(2 * n));
    case Border::Reflect: return n == 1 ? 0 : std::min(wrap(2 * n - 2), 2 * n - 2 - wrap(2 * n - 2));
    default: return -1;
  }
}

struct Cell {
  Point at;
  i64 number;  // its row-major position in the window's bounding box
};

// A run of cells along x.
struct Chord {
  Point start;
  i64 length;
};

struct Window {
  Point size, origin;
  Border border;
  Scalar fill;
  std::vector<std::uint8_t> mask;  // row-major; empty for a full box
  i64 pitch = 1;                   // numbers in a pixel

  // The extent and the border of this window over rows in which each pixel is `channels` numbers.
  Window interleaved(i64 channels) const {
    Window wide{size, origin, border, fill, {}, channels};
    wide.size[2] = (size[2] - 1) * channels + 1, wide.origin[2] *= channels;
    return wide;
  }

  bool is_box() const { return mask.empty(); }
  i64 count() const { return is_box() ? volume(size) : std::count(mask.begin(), mask.end(), 1); }

  // The winner that is reported for a window with no pixel in it.
  i64 no_cell() const { return volume(size); }

  i64 source(int axis, i64 extended, i64 n) const {
    const i64 i = extended - origin[axis];
    if (axis < 2 || pitch == 1) return source_of(i, n, border);
    const i64 channel = (i % pitch + pitch) % pitch, pixel = source_of((i - channel) / pitch, n / pitch, border);
    return pixel < 0 ? -1 : pixel * pitch + channel;
  }

  std::vector<Cell> cells(i64 channels = 1) const {
    std::vector<Cell> result;
    i64 number = 0;
    for (i64 z = 0; z < size[0]; ++z)
      for (i64 y = 0; y < size[1]; ++y)
        for (i64 x = 0; x < size[2]; ++x, ++number)
          if (is_box() || mask[number]) result.push_back({{z, y, x * channels}, number});
    return result;
  }

  std::vector<Chord> chords() const {
    std::vector<Chord> result;
    for (i64 row = 0; row < size[0] * size[1]; ++row) {
      for (i64 x = 0; x < size[2]; ++x) {
        const i64 start = x;
        while (x < size[2] && (is_box() || mask[row * size[2] + x])) ++x;
        if (x > start) result.push_back({{row / size[1], row % size[1], start}, x - start});
      }
    }
    return result;
  }
};

}  // namespace tmorph
