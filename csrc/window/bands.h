// Lets threads scatter into one image without races, and in an order that their number cannot change.
//
// A plane is cut along one axis into an even number of bands, each thicker than the window reaches.
// A band then writes only to itself and its two neighbours, even where the border wraps around,
// and never as far as the middle of those. So all even bands can run at once, and then all odd ones.
#pragma once

#include "window/tiles.h"

namespace tmorph {

class Bands {
 public:
  Bands(const Array& image, const Window& window) : size_(image.size), planes_(image.planes) {
    constexpr i64 kSmallestBand = 1 << 14, kThinnestBand = 16;  // keep a task well above the cost of its halo
    for (int axis = 0; axis < 3 && per_plane_ == 1; ++axis) {
      const i64 reach = std::abs(window.origin[axis]) + std::abs(window.size[axis] - 1 - window.origin[axis]);
      const i64 pairs = std::min(size_[axis] / std::max(reach + 1, kThinnestBand), volume(size_) / kSmallestBand) / 2;
      if (pairs > 0) axis_ = axis, per_plane_ = 2 * pairs;
    }
  }

  i64 count() const { return planes_ * per_plane_; }

  Tile operator[](i64 index) const {
    const i64 band = index % per_plane_, n = size_[axis_];
    Tile tile{{{0, 0, 0}, size_}, index / per_plane_};
    const auto start_of = [&](i64 i) { return n / per_plane_ * i + n % per_plane_ * i / per_plane_; };  // no overflow
    tile.start[axis_] = start_of(band);
    tile.size[axis_] = start_of(band + 1) - tile.start[axis_];
    return tile;
  }

  // Calls `worker(next)` on each thread; `next(index)` yields the bands that it must process.
  template <class Worker>
  void run(Worker&& worker) const {
    const i64 rounds = per_plane_ == 1 ? 1 : 2;
    for (i64 round = 0; round < rounds; ++round) {
      in_parallel(count() / rounds, [&](Tasks& tasks) {
        worker([&](i64& index) { return tasks.next(index) && (index = index * rounds + round, true); });
      });
    }
  }

  // Adds up `partial`, which has `width` numbers for each band, over the bands of one plane.
  double total(const std::vector<double>& partial, i64 width, i64 plane, i64 column) const {
    double sum = 0;
    for (i64 band = plane * per_plane_; band < (plane + 1) * per_plane_; ++band) sum += partial[band * width + column];
    return sum;
  }

 private:
  Point size_;
  i64 planes_, per_plane_ = 1;
  int axis_ = 0;
};

}  // namespace tmorph
