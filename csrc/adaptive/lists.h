// Walks over stored lists of members, for the pixels of one strip.
#pragma once

#include <functional>
#include <optional>

#include "window/bands.h"

namespace tmorph {

// Consecutive pixels of one plane.
struct Stretch {
  i64 plane, first, end;
};

class Lists {
 public:
  // `values` is (pixels, lanes). With `scatters`, stretches that run at once have no member in common.
  Lists(const Array& members, i64 begin, const Array& values, bool scatters)
      : members_(members), begin_(begin), pixels_(values.size[1]), lanes_(values.size[2]) {
    const i64 rows = members.size[1];
    require(begin >= 0 && begin + rows <= pixels_ && members.stride[2] == 1, "the members do not fit the image");
    require(members.dtype == Dtype::I16 || members.dtype == Dtype::I32, "members must be int16 or int32");
    run_ = std::max<i64>((1 << 16) / (width() * std::min<i64>(lanes_, 8)), 1), runs_ = ceil_div(rows, run_);
    if (!scatters) return;
    Array strip = members;
    strip.size = {1, 1, rows * lanes_};
    const i64 reach = farthest() * lanes_;
    bands_.emplace(strip, Window{{1, 1, 2 * reach + 1}, {0, 0, reach}, Border::Ignore, {}, {}});
  }

  i64 width() const { return members_.size[2]; }
  i64 count() const { return bands_ ? bands_->count() : members_.planes * runs_; }

  // Those of a plane are numbered in a row.
  Stretch operator[](i64 index) const {
    if (bands_) {
      const Tile band = (*bands_)[index];
      return {band.plane, begin_ + band.start[2] / lanes_, begin_ + (band.start[2] + band.size[2]) / lanes_};
    }
    const i64 first = index % runs_ * run_;
    return {index / runs_, begin_ + first, begin_ + std::min(first + run_, members_.size[1])};
  }

  // Calls `worker(next)` on each thread; `next(index)` yields the stretches that it must process.
  template <class Worker>
  void run(Worker&& worker) const {
    using Next = std::function<bool(i64&)>;
    if (bands_) return bands_->run([&](const Next& next) { worker(next); });
    in_parallel(count(), [&](Tasks& tasks) {
      const Next next = [&](i64& index) { return tasks.next(index); };
      worker(next);
    });
  }

  // Calls `f(pixel, each)` for the pixels of a stretch, where `each(g)` calls `g(member)` for the members of that one.
  template <class F>
  TM_INLINE void for_each_pixel(const Stretch& stretch, F f) const {
    visit([&]<class D>(D) {
      const Plane<D> lists = members_.plane<D>(stretch.plane);
      for (i64 pixel = stretch.first; pixel < stretch.end; ++pixel) {
        f(
            pixel, [ list = lists.row(0, pixel - begin_), pixel, n = width(), pixels = pixels_ ](auto g)
                       __attribute__((always_inline)) {
                         for (i64 k = 0; k < n; ++k)
                           if (list[k] != kBottom<D> && std::uint64_t(pixel + list[k]) < std::uint64_t(pixels))
                             g(pixel + list[k]);
                       });
      }
    });
  }

 private:
  template <class F>
  TM_INLINE void visit(F f) const {
    members_.dtype == Dtype::I16 ? f(std::int16_t{}) : f(std::int32_t{});
  }

  i64 farthest() const {
    i64 found = 0;
    visit([&]<class D>(D) {
      const bool is_flat = members_.stride[1] == width();
      const i64 rows = is_flat ? 1 : members_.size[1], length = is_flat ? volume(members_.size) : width();
      const D* latest = nullptr;
      for (i64 plane = 0; plane < members_.planes; ++plane) {
        const Plane<D> lists = members_.plane<D>(plane);
        if (std::exchange(latest, lists.data) == lists.data) continue;
        for (i64 row = 0; row < rows; ++row) {
          const D* list = lists.row(0, row);
          D most = 0;  // the padding is its own negative, and so does not count
          for (i64 k = 0; k < length; ++k) most = vmax(most, vmax(list[k], D(0u - std::uint32_t(list[k]))));
          found = std::max<i64>(found, most);
        }
      }
    });
    return found;
  }

  const Array& members_;
  const i64 begin_, pixels_, lanes_;
  i64 run_, runs_;
  std::optional<Bands> bands_;
};

}  // namespace tmorph
