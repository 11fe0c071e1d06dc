// The extremum of a 3 x 3 box, straight from the image to the result and in the dtype's own arithmetic.
#include "extremum/algorithms.h"
#include "window/tiles.h"

namespace tmorph {
namespace {

constexpr i64 kStretchBytes = 4096, kMostPitchBytes = 1024;

// Two rows of outputs go together, a stretch at a time. The columns are reduced first, into lines that stay in the
// first cache. `shift` leads from an output to the middle of its window, and a pixel is `pitch` numbers. With `Ahead`,
// the next rows are fetched meanwhile. Returns whether there was a NaN, which spoils the results.
template <class T, bool Maximum, bool Ahead>
bool filter_tile(const Plane<T>& from, const Plane<T>& to, const Region& tile, const Point& shift, i64 pitch) {
  constexpr i64 lanes = kLanes<T>, kStretch = kStretchBytes / sizeof(T), kMargin = kMostPitchBytes / sizeof(T);
  const auto best = [](Vec<T> a, Vec<T> b) { return Maximum ? vmax(a, b) : vmin(a, b); };
  const i64 columns = from.size[2], width = to.size[2], end = tile.start[1] + tile.size[1], z = tile.start[0];
  alignas(64) T lines[2][kStretch + 5 * kMargin + 64 / sizeof(T)];
  Vec<Bits<T>> nan{};
  for (i64 y = tile.start[1]; y < end; y += 2) {
    const auto row = [&](i64 i) {
      return from.row(z + shift[0], std::clamp<i64>(y + shift[1] + i, 0, from.size[1] - 1));
    };
    const T *const a = row(-1), *const b = row(0), *const c = row(1), *const d = row(2);
    const T *const e = Ahead ? row(3) : d, *const f = Ahead ? row(4) : d;
    T *const upper = to.row(z, y), *const lower = to.row(z, std::min(y + 1, end - 1));  // the right value comes last
    for (i64 next = 0; next < width; next += kStretch) {
      const i64 x = std::min(next, width - lanes), count = std::min(kStretch, width - x);
      const i64 first = x + shift[2] - pitch, last = first + count + 2 * pitch;  // the columns that are needed
      const i64 begin = std::clamp<i64>(first, 0, columns - std::max(lanes, pitch)), stop = std::min(last, columns);
      T *const above = lines[0] + 2 * kMargin, *const below = lines[1] + 2 * kMargin;  // at the column `begin`
      const auto down = [&](i64 i) __attribute__((always_inline)) {
        const Vec<T> p = load_once(a + i), q = load_once(b + i), r = load_once(c + i), s = load_once(d + i);
        if constexpr (std::is_floating_point_v<T>) nan |= (p != p) | (q != q) | (r != r) | (s != s);
        if (Ahead) __builtin_prefetch(e + i, 0, 2), __builtin_prefetch(f + i, 0, 2);
        store(above + (i - begin), best(best(q, r), p)), store(below + (i - begin), best(best(q, r), s));
      };
      for (i64 i = begin; i < stop - lanes; i += lanes) down(i);
      down(std::max(stop - lanes, begin));
      for (T* line : {above, below}) {
        for (i64 i = -1; i >= first; --i) line[i] = line[i + pitch];
        for (i64 i = columns - begin; i < last - begin; ++i) line[i] = line[i - pitch];
      }
      const auto along = [&](i64 i) __attribute__((always_inline)) {
        const auto of = [&](const T* line) {  // adding 0 gives both zeros one sign, as keys do
          line += first - begin + i;
          return best(best(load(line), load(line + pitch)), load(line + 2 * pitch)) + 0;
        };
        if (Ahead && y + 3 < end)
          __builtin_prefetch(upper + 2 * to.stride[1] + x + i, 0, 2),
              __builtin_prefetch(lower + 2 * to.stride[1] + x + i, 0, 2);
        store(lower + x + i, of(below)), store(upper + x + i, of(above));
      };
      for (i64 i = 0; i < count - lanes; i += lanes) along(i);
      along(count - lanes);
    }
  }
  return any_lane<Bits<T>>(nan);
}

}  // namespace

bool box_3x3_extremum(const Array& image, const Window& window, bool maximum, const Array& values, bool uncached) {
  const bool is_clamped = window.border == Border::Ignore || window.border == Border::Replicate;
  const i64 pitch = window.pitch, bytes = bytes_of(image.dtype);
  if (!(window.is_box() && window.size == Point{1, 3, 2 * pitch + 1} && is_clamped && image.stride[2] == 1) ||
      image.dtype == Dtype::F16 || image.dtype == Dtype::BF16 || window.origin[1] > 2 || window.origin[2] > 2 * pitch ||
      pitch * bytes > kMostPitchBytes || std::min(values.size[2], image.size[2]) < 2 * pitch + kVectorBytes / bytes)
    return false;
  const Point shift{-window.origin[0], 1 - window.origin[1], pitch - window.origin[2]};
  const Tiling tiling(values.planes, {{0, 0, 0}, values.size},
                      {1, std::max<i64>(64, (1 << 15) / values.size[2]), values.size[2]});
  std::atomic<bool> nan{false};
  const auto run = [&]<class T>(T) {
    const auto filter = uncached ? (maximum ? filter_tile<T, true, true> : filter_tile<T, false, true>)
                                 : (maximum ? filter_tile<T, true, false> : filter_tile<T, false, false>);
    in_parallel(tiling.count(), [&](Tasks& tasks) {
      for (i64 task; !nan && tasks.next(task);) {
        const Tile tile = tiling[task];
        if (filter(image.plane<T>(tile.plane), values.plane<T>(tile.plane), tile, shift, pitch)) nan = true;
      }
    });
  };
  is_floating(image.dtype) ? visit_real(image.dtype, run) : visit_integer(image.dtype, run);
  return !nan;
}

}  // namespace tmorph
