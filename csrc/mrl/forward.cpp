// The MRL filter: y = mix * alpha + (1 - mix) * beta, with alpha a rank of x + heights and beta = x . weights.
#include "rank/selector.h"

namespace tmorph {
namespace {

template <class T>
void run(const Array& image, const Array& all_heights, const Array& all_weights, const Array& ranks,
         const Array& all_mix, const Window& window, const Array& values, const Array& alphas) {
  constexpr int lanes = kLanes<T>;
  const Tiling tiling = Tiling::around(window, image.planes, {{0, 0, 0}, image.size}, 64, 256);
  const Layout layout(tiling.size(), window.size, lanes);
  const std::vector<Cell> cells = window.cells();
  const std::vector<i64> offsets = layout.offsets(cells);
  const i64 n = std::ssize(cells);

  in_parallel(tiling.count(), [&](Tasks& tasks) {
    Selector<T> selector(window, offsets);
    const Buffer<T> pixels(layout.length), heights(n), weights(n), alpha(tiling.size()[2]), result(tiling.size()[2]);
    for (i64 task; tasks.next(task);) {
      const Tile tile = tiling[task];
      const T mix = *all_mix.plane<T>(tile.plane).data;
      const Array own_values = values.only(tile.plane), own_alphas = alphas.only(tile.plane);
      selector.choose({*ranks.plane<i64>(tile.plane).data, -1});
      read_cells(all_heights, tile.plane, cells, heights.get());
      read_cells(all_weights, tile.plane, cells, weights.get());
      read_numbers(image, window, layout, tile, pixels.get());
      layout.for_each_output(tile, [&](const Span& span, i64 at) {
        for (i64 x = 0; x < span.count; x += selector.kLength) {
          selector.select(&pixels[at + x], heights.get(), &alpha[x]);
          Vec<T> beta[kNetworkBlock] = {};
          for (i64 c = 0; c < n; ++c)
            for (int b = 0; b < kNetworkBlock; ++b)
              beta[b] += load(&pixels[at + x + offsets[c] + b * lanes]) * weights[c];
          for (int b = 0; b < kNetworkBlock; ++b)
            store(&result[x + b * lanes], mix * load(&alpha[x + b * lanes]) + (1 - mix) * beta[b]);
        }
        write_numbers(own_values, 0, span, result.get());
        if (alphas.present) write_numbers(own_alphas, 0, span, alpha.get());
      });
    }
  });
}

}  // namespace

void mrl(const Array& image, const Array& heights, const Array& weights, const Array& ranks, const Array& mix,
         const Window& window, const Array& values, const Array& alpha) {
  visit_real(image.dtype, [&]<class T>(T) { run<T>(image, heights, weights, ranks, mix, window, values, alpha); });
}

}  // namespace tmorph
