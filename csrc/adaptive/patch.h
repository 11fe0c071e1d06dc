// A part of a pilot as doubles, framed so that stepping to a neighbour needs no test of the bounds.
#pragma once

#include <cmath>

#include "adaptive/kernels.h"
#include "window/tiles.h"

namespace tmorph {

// Equal infinities are no distance apart.
TM_INLINE double gap(double a, double b) { return a == b ? 0 : std::abs(a - b); }

class Patch {
 public:
  struct Step {
    Point move;
    i64 offset;
  };

  // Has room for a region of `size`, and for all pixels within `reach` of it.
  Patch(const Pilot& pilot, const Point& size, i64 reach) : pilot_(pilot), reach_(reach) {
    const Point& image = pilot.array.size;
    Point room;
    for (int axis = 0; axis < 3; ++axis) {
      frame_[axis] = axis > 0 || image[0] > 1;
      room[axis] = std::min(image[axis], size[axis] + 2 * reach) + 2 * frame_[axis];
    }
    stride_ = {room[1] * (room[2] | 1), room[2] | 1, 1};
    length_ = room[0] * stride_[0];
    values_.resize(pilot.channels * length_ + 2 * kMargin);
    inside_.resize(length_);
    for (i64 z = -frame_[0]; z <= frame_[0]; ++z)
      for (i64 y = -1; y <= 1; ++y)
        for (i64 x = -1; x <= 1; ++x)
          if (const i64 moved = z * z + y * y + x * x; moved > 0 && moved <= pilot.connectivity)
            steps_.push_back({{z, y, x}, z * stride_[0] + y * stride_[1] + x});
  }

  void load(const Tile& tile) {
    Point end;
    for (int axis = 0; axis < 3; ++axis) {
      start_[axis] = std::max<i64>(tile.start[axis] - reach_, 0);
      end[axis] = std::min(tile.start[axis] + tile.size[axis] + reach_, pilot_.array.size[axis]);
    }
    std::ranges::fill(inside_, 0);
    std::ranges::fill(values_, 0);
    visit_real(pilot_.array.dtype, [&]<class T>(T) {
      for (i64 c = 0; c < channels(); ++c) {
        const Plane<T> plane = pilot_.array.plane<T>(tile.plane * channels() + c);
        for (i64 z = start_[0]; z < end[0]; ++z) {
          for (i64 y = start_[1]; y < end[1]; ++y) {
            const i64 at = offset({z, y, start_[2]}), count = end[2] - start_[2];
            std::copy_n(&plane.at({z, y, start_[2]}), count, &values_[kMargin + c * length_ + at]);
            std::fill_n(&inside_[at], count, 1);
          }
        }
      }
    });
  }

  static constexpr i64 kMargin = 4;  // a vector load may start this far before or after a channel

  i64 channels() const { return pilot_.channels; }
  i64 length() const { return length_; }
  i64 row_stride() const { return stride_[1]; }
  const std::vector<Step>& steps() const { return steps_; }  // in row-major order
  const double* channel(i64 c) const { return &values_[kMargin + c * length_]; }
  bool inside(i64 at) const { return inside_[at]; }

  i64 offset(const Point& p) const {
    i64 at = 0;
    for (int axis = 0; axis < 3; ++axis) at += (p[axis] - start_[axis] + frame_[axis]) * stride_[axis];
    return at;
  }

  // The distance between two pixels' values, which for colours is left squared.
  TM_INLINE double contrast(i64 a, i64 b) const {
    if (channels() == 1) return gap(channel(0)[a], channel(0)[b]);
    double sum = 0;
    for (i64 c = 0; c < channels(); ++c) sum += gap(channel(c)[a], channel(c)[b]) * gap(channel(c)[a], channel(c)[b]);
    return sum;
  }

 private:
  const Pilot& pilot_;
  i64 reach_, length_;
  Point frame_, stride_, start_{};
  std::vector<double> values_;
  std::vector<std::uint8_t> inside_;
  std::vector<Step> steps_;
};

// The members of one neighbourhood, as moves from its seed along each axis.
struct Members {
  explicit Members(i64 capacity)
      : moves{Buffer<std::int32_t>(capacity), Buffer<std::int32_t>(capacity), Buffer<std::int32_t>(capacity)} {}

  Buffer<std::int32_t> moves[3];
  i64 count = 0;
};

}  // namespace tmorph
