// The 3 x 3 median, straight from the image to the output. It is so cheap that copying tiles, as the
// other networks do, would take two thirds of the time.
#include "rank/algorithms.h"
#include "rank/small_median.h"

namespace tmorph {
namespace {

// The medians of the upper and the lower three of four rows, whose values `at(row, dx)` gives.
template <class V, class At>
TM_INLINE std::array<V, 2> two_medians(At at) {
  using namespace small_median;
  const auto sorted = [&](int row) __attribute__((always_inline)) {
    return merge(Run<V, 1>{{at(row, -1)}}, merge(Run<V, 1>{{at(row, 0)}}, Run<V, 1>{{at(row, 1)}}));
  };
  const Run<V, 4> shared = part<1, 4>(merge(sorted(1), sorted(2)));
  return {median_with(shared, sorted(0)), median_with(shared, sorted(3))};
}

// Returns whether the rows hold a NaN.
template <class T>
bool filter_two_rows(const std::array<const T*, 4> rows, const Window& window, i64 width, T* upper, T* lower) {
  Vec<Bits<T>> nan{};
  for (i64 next = 0; next < width - 1; next += kLanes<T>) {
    const i64 x = std::clamp<i64>(next, 1, width - 1 - kLanes<T>);
    const auto medians = two_medians<Vec<T>>([&](int row, int dx) { return load_once(rows[row] + x + dx); });
    if constexpr (std::is_floating_point_v<T>)
      for (const T* row : rows) nan |= load(row + x) != load(row + x);
    store(lower + x, medians[1]);
    store(upper + x, medians[0]);
  }
  bool found = any_lane<Bits<T>>(nan);
  for (const i64 x : {i64(0), width - 1}) {
    const i64 columns[3] = {source_of(x - 1, width, window.border), x, source_of(x + 1, width, window.border)};
    const auto medians = two_medians<T>([&](int row, int dx) { return rows[row][columns[dx + 1]]; });
    for (const T* row : rows) found |= row[x] != row[x];
    lower[x] = medians[1], upper[x] = medians[0];
  }
  return found;
}

}  // namespace

bool suits_median_3x3(const RankJob& job) {
  const Array& image = job.image;
  return suits_small_median(job) && job.window.size[2] == 3 && job.window.origin == Point{0, 1, 1} &&
         job.window.border >= Border::Replicate && !job.winners.present && !job.present.present &&
         image.stride[2] == 1 && image.size[2] >= kVectorBytes / bytes_of(image.dtype) + 2 &&
         image.dtype != Dtype::F16 && image.dtype != Dtype::BF16;
}

bool median_3x3(const RankJob& job) {
  const Point& size = job.image.size;
  const Tiling tiling(job.image.planes, {{0, 0, 0}, size}, {1, 64, size[2]});
  std::atomic<bool> nan{false};
  const auto run = [&]<class T>(T) {
    in_parallel(tiling.count(), [&](Tasks& tasks) {
      for (i64 task; tasks.next(task);) {
        const Tile tile = tiling[task];
        const Plane<T> from = job.image.plane<T>(tile.plane), to = job.values.plane<T>(tile.plane);
        const i64 z = tile.start[0], end = tile.start[1] + tile.size[1];
        for (i64 y = tile.start[1]; y < end; y += 2) {
          std::array<const T*, 4> rows;
          for (int i = 0; i < 4; ++i) rows[i] = from.row(z, job.window.source(1, y + i, size[1]));
          // An odd last row is written twice, the right value last.
          if (filter_two_rows(rows, job.window, size[2], to.row(z, y), to.row(z, std::min(y + 1, end - 1)))) nan = true;
        }
      }
    });
  };
  is_floating(job.image.dtype) ? visit_real(job.image.dtype, run) : visit_integer(job.image.dtype, run);
  return nan;
}

}  // namespace tmorph
