// A part of a pilot, as doubles in a frame.
#pragma once

#include <cmath>

#include "adaptive/kernels.h"
#include "core/frame.h"
#include "window/tiles.h"

namespace tmorph {

// Equal infinities are no distance apart.
TM_INLINE double gap(double a, double b) { return a == b ? 0 : std::abs(a - b); }

class Patch {
 public:
  // Has room for a region of `size`, and for all pixels within `reach` of it.
  Patch(const Pilot& pilot, const Point& size, i64 reach)
      : pilot_(pilot),
        reach_(reach),
        frame_(room(size), pilot.connectivity),
        length_(frame_.length),
        values_(pilot.channels * length_ + 2 * kMargin),
        inside_(length_) {}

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
  i64 row_stride() const { return frame_.stride[1]; }
  const std::vector<Frame::Step>& steps() const { return frame_.steps; }
  const double* channel(i64 c) const { return &values_[kMargin + c * length_]; }
  bool inside(i64 at) const { return inside_[at]; }

  i64 offset(const Point& p) const { return frame_.offset({p[0] - start_[0], p[1] - start_[1], p[2] - start_[2]}); }

  // The distance between two pixels' values, which for colours is left squared.
  TM_INLINE double contrast(i64 a, i64 b) const {
    if (channels() == 1) return gap(channel(0)[a], channel(0)[b]);
    double sum = 0;
    for (i64 c = 0; c < channels(); ++c) sum += gap(channel(c)[a], channel(c)[b]) * gap(channel(c)[a], channel(c)[b]);
    return sum;
  }

 private:
  Point room(Point size) const {
    for (int axis = 0; axis < 3; ++axis) size[axis] = std::min(pilot_.array.size[axis], size[axis] + 2 * reach_);
    return size;
  }

  const Pilot& pilot_;
  const i64 reach_;
  const Frame frame_;
  const i64 length_;
  Point start_{};
  std::vector<double> values_;
  std::vector<std::uint8_t> inside_;
};

// The members of one neighbourhood, as moves from its seed along each axis.
struct Members {
  explicit Members(i64 capacity)
      : moves{Buffer<std::int32_t>(capacity), Buffer<std::int32_t>(capacity), Buffer<std::int32_t>(capacity)} {}

  Buffer<std::int32_t> moves[3];
  i64 count = 0;
};

}  // namespace tmorph
