// The extremum of a 3 x 3 box, straight from the image to the result and in the dtype's own arithmetic.
#include "extremum/algorithms.h"
#include "window/tiles.h"

namespace tmorph {
namespace {

constexpr int kRows = 2;  // of outputs, which share their reads

// Reads columns x - 1, x and x + 1 of kRows + 2 rows through `get(row, dx)`. `nan` notes any in the outer two.
template <bool Maximum, class V, class Get, class Put, class Flags>
TM_INLINE void filter_column(Get get, Put put, Flags& nan) {
  const auto best = [](V a, V b) { return Maximum ? vmax(a, b) : vmin(a, b); };
  V along[kRows + 2];
  for (int row = 0; row < kRows + 2; ++row) {
    const V left = get(row, -1), right = get(row, 1);
    nan |= (left != left) | (right != right);
    along[row] = best(best(left, right), get(row, 0));
  }
  for (int row = kRows - 2; row >= 0; row -= 2) {  // adding 0 gives both zeros one sign, as keys do
    const V shared = best(along[row + 1], along[row + 2]);
    put(row + 1, V(best(shared, along[row + 3]) + 0)), put(row, V(best(shared, along[row]) + 0));
  }
}

// `shift` leads from an output to the middle of its window. Returns whether there was a NaN, which spoils the results.
// `Ahead` more rows are fetched meanwhile, so that memory and arithmetic overlap.
template <class T, bool Maximum, int Ahead>
bool filter_tile(const Plane<T>& from, const Plane<T>& to, const Region& tile, const Point& shift) {
  const i64 last = from.size[2] - 1, width = to.size[2], end = tile.start[1] + tile.size[1], z = tile.start[0];
  const i64 first_inside = std::max<i64>(1 - shift[2], 0), end_inside = std::min(last - shift[2], width);
  Vec<Bits<T>> nan{};
  bool at_edge = false;
  for (i64 y = tile.start[1]; y < end; y += kRows) {
    const T* rows[kRows + Ahead + 2];
    T* results[kRows + Ahead];  // a row beyond the end stands in for the last, whose own value is written after it
    for (int i = 0; i < kRows + Ahead + 2; ++i)
      rows[i] = from.row(z + shift[0], std::clamp<i64>(y + shift[1] + i - 1, 0, from.size[1] - 1));
    for (int i = 0; i < kRows + Ahead; ++i) results[i] = to.row(z, std::min(y + i, end - 1));
    for (i64 next = first_inside, dx0 = shift[2]; next < end_inside; next += kLanes<T>) {
      const i64 x = std::min(next, end_inside - kLanes<T>), middle = x + dx0;
      for (int i = kRows; i < kRows + Ahead; ++i)
        __builtin_prefetch(rows[i + 2] + middle, 0, 2), __builtin_prefetch(results[i] + x, 0, 2);
      filter_column<Maximum, Vec<T>>([&](int row, int dx) { return load(rows[row] + middle + dx); },
                                     [&](int row, Vec<T> v) { store(results[row] + x, v); }, nan);
    }
    for (const auto& [begin, stop] : {std::pair<i64, i64>{0, first_inside}, {end_inside, width}})
      for (i64 x = begin; x < stop; ++x)
        filter_column<Maximum, T>(
            [&](int row, int dx) { return rows[row][std::clamp<i64>(x + shift[2] + dx, 0, last)]; },
            [&](int row, T v) { results[row][x] = v; }, at_edge);
  }
  return at_edge || any_lane<Bits<T>>(nan);
}

}  // namespace

bool box_3x3_extremum(const Array& image, const Window& window, bool maximum, const Array& values, bool uncached) {
  const bool is_clamped = window.border == Border::Ignore || window.border == Border::Replicate;
  if (!(window.is_box() && window.size == Point{1, 3, 3} && is_clamped && image.stride[2] == 1) ||
      image.dtype == Dtype::F16 || image.dtype == Dtype::BF16 || std::max(window.origin[1], window.origin[2]) > 2 ||
      values.size[2] < 4 + kVectorBytes / bytes_of(image.dtype))
    return false;
  const Point shift{-window.origin[0], 1 - window.origin[1], 1 - window.origin[2]};
  const Tiling tiling(values.planes, {{0, 0, 0}, values.size},
                      {1, std::max<i64>(64, (1 << 15) / values.size[2]), values.size[2]});
  std::atomic<bool> nan{false};
  const auto run = [&]<class T>(T) {
    const auto filter = uncached ? (maximum ? filter_tile<T, true, kRows> : filter_tile<T, false, kRows>)
                                 : (maximum ? filter_tile<T, true, 0> : filter_tile<T, false, 0>);
    in_parallel(tiling.count(), [&](Tasks& tasks) {
      for (i64 task; !nan && tasks.next(task);) {
        const Tile tile = tiling[task];
        if (filter(image.plane<T>(tile.plane), values.plane<T>(tile.plane), tile, shift)) nan = true;
      }
    });
  };
  is_floating(image.dtype) ? visit_real(image.dtype, run) : visit_integer(image.dtype, run);
  return !nan;
}

}  // namespace tmorph
