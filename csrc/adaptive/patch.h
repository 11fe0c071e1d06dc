// A part of a pilot, as doubles in a frame.
#pragma once

#include <cmath>

#include "adaptive/kernels.h"
#include "core/frame.h"
#include "window/tiles.h"

namespace tmorph {

// Equal infinities are no distance apart.
TM_INLINE double gap(double a, double b) { return a == b ? 0 : std::abs(a - b); }

// The squared distance of two colours, whose channels are `step` apart.
template <class T>
TM_INLINE double squared_gap(const T* a, const T* b, i64 channels, i64 step) {
  double sum = 0;
  for (i64 at = 0; at < channels * step; at += step) sum += gap(a[at], b[at]) * gap(a[at], b[at]);
  return sum;
}

class Patch {
 public:
  // Has room for a region of `size`, and for all pixels within `reach` of it.
  Patch(const Pilot& pilot, const Point& size, i64 reach)
      : pilot_(pilot), reach_(reach), frame_(room(size), pilot.connectivity), length_(frame_.length) {}

  // Places the patch around a tile, and returns the part of the pilot that it covers.
  Tile move(const Tile& tile) {
    part_.plane = tile.plane;
    for (int axis = 0; axis < 3; ++axis) {
      part_.start[axis] = std::max<i64>(tile.start[axis] - reach_, 0);
      part_.size[axis] =
          std::min(tile.start[axis] + tile.size[axis] + reach_, pilot_.array.size[axis]) - part_.start[axis];
    }
    return part_;
  }

  // Reads that part.
  void load() {
    inside_.assign(length_, 0);
    values_.assign(channels() * length_ + 2 * kMargin, 0);
    visit_real(pilot_.array.dtype, [&]<class T>(T) {
      for (i64 c = 0; c < channels(); ++c) {
        const Plane<T> plane = pilot_.array.plane<T>(part_.plane * channels() + c);
        Layout(part_.size, {1, 1, 1}, 1).for_each_output(part_, [&](const Span& span, i64) {
          const i64 at = offset({span.z, span.y, span.x});
          std::copy_n(&plane.at({span.z, span.y, span.x}), span.count, &values_[kMargin + c * length_ + at]);
          std::fill_n(&inside_[at], span.count, 1);
        });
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

  i64 offset(const Point& p) const {
    return frame_.offset({p[0] - part_.start[0], p[1] - part_.start[1], p[2] - part_.start[2]});
  }

  // The distance between two pixels' values, which for colours is left squared.
  TM_INLINE double contrast(i64 a, i64 b) const {
    if (channels() == 1) return gap(channel(0)[a], channel(0)[b]);
    return squared_gap(channel(0) + a, channel(0) + b, channels(), length_);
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
  Tile part_{};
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

constexpr int kSeeds = 4;  // that grow in turns, to hide the latency of each step

// A member of a REGSE in a plane, as one number: position << 32 | y move << 16 | x move.
namespace trail {

constexpr int kBias = 1 << 14;
constexpr i64 start(i64 seed) { return seed << 32 | kBias << 16 | kBias; }
constexpr i64 step(i64 y, i64 x, i64 row_stride) { return (y * row_stride + x) * (i64(1) << 32) + y * 65536 + x; }
constexpr i64 position(i64 member) { return member >> 32; }

inline void read(const i64* trail, i64 size, Members& members) {
  std::int32_t *y = members.moves[1].get(), *x = members.moves[2].get();
  for (i64 k = 0; k < size; ++k) {
    y[k] = std::int32_t(trail[k] >> 16 & 0xffff) - kBias;
    x[k] = std::int32_t(trail[k] & 0xffff) - kBias;
  }
  members.count = size;
}

}  // namespace trail

}  // namespace tmorph
