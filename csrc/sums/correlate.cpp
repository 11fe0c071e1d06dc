// Sums of a term of each pixel and its cell's weight, with a block of outputs held in registers.
#include "kernels.h"
#include "window/numbers.h"

namespace tmorph {

namespace {

template <class Term>
void sum_terms(const Array& image, const Array& all_weights, const Window& window, const Array& sums, Term term) {
  constexpr int kBlock = 8;          // enough independent sums to hide the latency of an addition
  constexpr i64 kMostWideRows = 16;  // long rows are fetched best, but many of them leave the first cache
  const Tiling tiling =
      Tiling::around(window, image.planes, {{0, 0, 0}, image.size}, std::min<i64>(4 * window.size[1], 128),
                     window.size[0] * window.size[1] <= kMostWideRows ? 1024 : 128);
  const std::vector<Cell> cells = window.cells();
  visit_real(image.dtype, [&]<class T>(T) {
    constexpr int lanes = kLanes<T>;
    // An odd number of vectors to a row keeps the cells of a column from sharing a set of the cache.
    const Layout layout({tiling.size()[0], tiling.size()[1], (ceil_div(tiling.size()[2], lanes) | 1) * lanes},
                        window.size, lanes);
    const std::vector<i64> offsets = layout.offsets(cells);
    in_parallel(tiling.count(), [&](Tasks& tasks) {
      const Buffer<T> pixels(layout.length);
      std::vector<T> weights(cells.size());
      for (i64 task; tasks.next(task);) {
        const Tile tile = tiling[task];
        read_cells(all_weights, tile.plane % all_weights.planes, cells, weights.data());
        const Plane<T> to = sums.plane<T>(tile.plane);
        const bool spoiled = std::ranges::any_of(weights, [](T w) { return w != w; });
        read_numbers(image, window, layout, tile, pixels.get());
        layout.for_each_output(tile, [&](const Span& span, i64 at) {
          T* const row = to.row(span.z, span.y) + span.x;
          for (i64 x = 0; x < span.count; x += kBlock * lanes) {
            Vec<T> sum[kBlock];
            for (Vec<T>& v : sum) v = splat(spoiled ? std::numeric_limits<T>::quiet_NaN() : T(0));
            for (std::size_t c = 0; c < cells.size(); ++c)
              for (int b = 0; b < kBlock; ++b)
                sum[b] += term(load(&pixels[at + x + offsets[c] + b * lanes]), splat(weights[c]));
            const i64 left = span.count - x;
            T rest[kBlock * lanes], *const target = left < kBlock * lanes ? rest : row + x;
            for (int b = 0; b < kBlock; ++b) store(target + b * lanes, sum[b]);
            if (target == rest) std::copy_n(rest, left, row + x);
          }
        });
      }
    });
  });
}

}  // namespace

void correlate(const Array& image, const Array& weights, const Window& window, const Array& sums) {
  sum_terms(image, weights, window, sums, [](auto pixel, auto weight) { return pixel * weight; });
}

void min_correlate(const Array& image, const Array& pattern, const Window& window, const Array& sums) {
  sum_terms(image, pattern, window, sums, [](auto pixel, auto level) { return vmin(level, pixel); });
}

}  // namespace tmorph
