// Reconstruction by scans and a queue (Vincent, "Morphological grayscale reconstruction in image analysis").
// The queue takes the highest pixel first, so no pixel is raised twice however the paths wind.
#include <mutex>

#include "connected/kernels.h"
#include "core/parallel.h"

namespace tmorph {
namespace {

template <class Keys>
class Reconstruction {
  using K = typename Keys::Key;
  using Entry = std::pair<K, std::int32_t>;

 public:
  Reconstruction(Keys keys, const Point& size, int connectivity)
      : keys_(keys), size_(size), frame_(size, connectivity), grown_(frame_.length), mask_(frame_.length) {
    require(frame_.length < kTop<std::int32_t>, "the image is too large");
    // Nothing rises from the frame, and the frame cannot rise.
    std::fill_n(grown_.get(), frame_.length, kBottom<K>);
    std::fill_n(mask_.get(), frame_.length, kBottom<K>);
  }

  void run(const Plane<K>& marker, const Plane<K>& mask, const Plane<K>& result, i64 strips) {
    const i64 rows = size_[0] * size_[1];
    const auto for_each_strip = [&](auto f) {
      in_parallel(strips, [&](Tasks& tasks) {
        for (i64 strip; tasks.next(strip);) f(rows * strip / strips, rows * (strip + 1) / strips);
      });
    };
    for_each_strip([&](i64 begin, i64 end) {
      for (i64 row = begin; row < end; ++row) {
        read_keys(keys_, marker, row / size_[1], row % size_[1], &grown_[start(row)]);
        read_keys(keys_, mask, row / size_[1], row % size_[1], &mask_[start(row)]);
      }
      for (int round = 0; round < kRounds; ++round) {
        for (i64 row = begin; row < end; ++row) scan<1>(row, start(begin));
        for (i64 row = end - 1; row >= begin; --row) scan<-1>(row, start(end - 1));
      }
    });
    std::mutex mutex;
    for_each_strip([&](i64 begin, i64 end) {
      const std::vector<Entry> found = unsettled(begin, end);
      const std::lock_guard lock(mutex);
      queue_.insert(queue_.end(), found.begin(), found.end());
    });
    flood();
    for_each_strip([&](i64 begin, i64 end) {
      for (i64 row = begin; row < end; ++row)
        for_each_lane<K>(size_[2], [codec = keys_, from = &grown_[start(row)],
                                    to = result.data + row * size_[2]](i64 x) { to[x] = codec.decode(from[x]); });
    });
  }

 private:
  static constexpr int kRounds = 2;

  i64 start(i64 row) const { return frame_.offset({row / size_[1], row % size_[1], 0}); }

  // Takes values from the rows already scanned, back to the one at `limit`, and carries them along this row.
  template <int Direction>
  void scan(i64 row, i64 limit) {
    const i64 at = start(row), width = size_[2];
    K* const grown = &grown_[at];
    const K* const mask = &mask_[at];
    for (const Frame::Step& step : frame_.steps) {
      const i64 rows_away = step.offset - step.move[2];
      if (Direction * rows_away >= 0 || Direction * (at + rows_away - limit) < 0) continue;
      for_each_lane<K>(width, [=, from = grown + step.offset](i64 x) { grown[x] = vmax(grown[x], from[x]); });
    }
    K carried = kBottom<K>;
    for (i64 i = 0, x = Direction > 0 ? 0 : width - 1; i < width; ++i, x += Direction)
      grown[x] = carried = std::min(std::max(carried, grown[x]), mask[x]);
  }

  // The pixels that can still raise a neighbour.
  std::vector<Entry> unsettled(i64 begin, i64 end) const {
    std::vector<Entry> found;
    for (i64 row = begin; row < end; ++row) {
      for (i64 x = 0, first = start(row); x < size_[2]; x += kLanes<K>) {
        const i64 at = first + x;
        const Vec<K> value = load(&grown_[at]);
        Vec<K> raises{};
        for (const Frame::Step& step : frame_.steps)
          raises |= load(&grown_[at + step.offset]) < vmin(value, load(&mask_[at + step.offset]));
        if (!any_lane<K>(raises)) continue;
        for (i64 lane = 0; lane < std::min<i64>(kLanes<K>, size_[2] - x); ++lane)
          if (raises[lane]) found.emplace_back(grown_[at + lane], std::int32_t(at + lane));
      }
    }
    return found;
  }

  void flood() {
    K* const grown = grown_.get();
    const K* const mask = mask_.get();
    const auto lower = [](const Entry& a, const Entry& b) { return a.first < b.first; };
    std::vector<std::int32_t> level;  // pixels at the current value, which need no ordering
    std::ranges::make_heap(queue_, lower);
    while (!queue_.empty()) {
      std::ranges::pop_heap(queue_, lower);
      const auto [value, seed] = queue_.back();
      queue_.pop_back();
      if (grown[seed] == value) level.push_back(seed);
      while (!level.empty()) {
        const i64 at = level.back();
        level.pop_back();
        for (const Frame::Step& step : frame_.steps) {
          const auto other = std::int32_t(at + step.offset);
          const K raised = std::min(value, mask[other]);
          if (grown[other] >= raised) continue;
          grown[other] = raised;
          if (raised == value) {
            level.push_back(other);
          } else {
            queue_.emplace_back(raised, other), std::ranges::push_heap(queue_, lower);
          }
        }
      }
    }
  }

  const Keys keys_;
  const Point size_;
  const Frame frame_;
  const Buffer<K> grown_, mask_;
  std::vector<Entry> queue_;
};

}  // namespace

void reconstruct(const Array& marker, const Array& mask, bool bright, int connectivity, const Array& result) {
  constexpr i64 kRowsPerStrip = 64;
  const i64 strips =
      marker.planes > 1 ? 1 : std::clamp<i64>(marker.size[0] * marker.size[1] / kRowsPerStrip, 1, thread_count());
  visit_keys(marker.dtype, !bright, {}, [&]<class Keys>(Keys keys) {
    using K = typename Keys::Key;
    in_parallel(marker.planes, [&](Tasks& tasks) {
      Reconstruction<Keys> reconstruction(keys, marker.size, connectivity);
      for (i64 plane; tasks.next(plane);)
        reconstruction.run(marker.plane<K>(plane), mask.plane<K>(plane), result.plane<K>(plane), strips);
    });
  });
}

}  // namespace tmorph
