// Weighted sums over a box, with a block of outputs held in registers.
#include "kernels.h"
#include "window/numbers.h"

namespace tmorph {

void correlate(const Array& image, const Array& all_weights, const Window& window, const Array& sums) {
  constexpr int kBlock = 8;  // enough independent sums to hide the latency of an addition
  const Tiling tiling =
      Tiling::around(window, image.planes, {{0, 0, 0}, image.size}, 128, window.size[2] > 1 ? 512 : 128);
  const std::vector<Cell> cells = window.cells();
  visit_real(image.dtype, [&]<class T>(T) {
    constexpr int lanes = kLanes<T>;
    // An odd number of vectors to a row keeps the cells of a column from sharing a set of the cache.
    const Layout layout({tiling.size()[0], tiling.size()[1], (ceil_div(tiling.size()[2], lanes) | 1) * lanes},
                        window.size, lanes);
    const std::vector<i64> offsets = layout.offsets(cells);
    std::vector<T> weights(cells.size());
    read_cells(all_weights, 0, cells, weights.data());
    in_parallel(tiling.count(), [&](Tasks& tasks) {
      const Buffer<T> pixels(layout.length), result(tiling.size()[2]);
      for (i64 task; tasks.next(task);) {
        const Tile tile = tiling[task];
        read_numbers(image, window, layout, tile, pixels.get());
        layout.for_each_output(tile, [&](const Span& span, i64 at) {
          for (i64 x = 0; x < span.count; x += kBlock * lanes) {
            Vec<T> sum[kBlock] = {};
            for (std::size_t c = 0; c < cells.size(); ++c)
              for (int b = 0; b < kBlock; ++b) sum[b] += load(&pixels[at + x + offsets[c] + b * lanes]) * weights[c];
            for (int b = 0; b < kBlock; ++b) store(&result[x + b * lanes], sum[b]);
          }
          write_numbers(sums, tile.plane, span, result.get());
        });
      }
    });
  });
}

}  // namespace tmorph
