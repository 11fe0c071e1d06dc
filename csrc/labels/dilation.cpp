// Gives each background pixel the nearest label under a window. Cells are visited from the origin outwards, a vector of
// pixels at a time, until all those that have a label in reach have found one.
#include "extremum/algorithms.h"
#include "labels/kernels.h"
#include "window/tiles.h"

namespace tmorph {

void label_dilation(const Array& labels, const Window& window, const Array& result) {
  std::vector<Cell> cells = window.cells();
  std::vector<std::pair<i64, i64>> order;  // of two as near, the first
  for (const Cell& cell : cells) {
    i64 square = 0;
    for (int axis = 0; axis < 3; ++axis)
      square += (cell.at[axis] - window.origin[axis]) * (cell.at[axis] - window.origin[axis]);
    order.push_back({square, std::ssize(order)});
  }
  std::sort(order.begin(), order.end());
  const Tiling tiling = Tiling::around(window, labels.planes, {{0, 0, 0}, labels.size}, 64, 256);
  extremum(labels, {}, window, true, result, {});

  visit_bits(labels.dtype, [&]<class K>(K) {
    const K none = labels.dtype == Dtype::U8 || labels.dtype == Dtype::U16 ? 0 : kBottom<K>;  // of an empty window
    const Layout layout(tiling.size(), window.size, kLanes<K>);
    std::vector<i64> offsets;
    for (const auto& [square, cell] : order) offsets.push_back(layout.offset(cells[cell].at));
    offsets.resize(round_up(std::ssize(offsets), 4), offsets.back());
    in_parallel(tiling.count(), [&](Tasks& tasks) {
      const Buffer<K> pixels(layout.length);
      for (i64 task; tasks.next(task);) {
        const Tile tile = tiling[task];
        const Plane<K> from = labels.plane<K>(tile.plane), to = result.plane<K>(tile.plane);
        layout.for_each_input(tile, [&](const Span& span, i64 at) {
          read_span(from, window, span, &pixels[at], K(0), [](K label) { return label; });
        });
        layout.for_each_output(tile, [&](const Span& span, i64 at) {
          K* const row = to.row(span.z, span.y) + span.x;
          for (i64 x = 0; x < span.count; x += kLanes<K>) {
            const i64 lanes = std::min<i64>(kLanes<K>, span.count - x);
            const K* const corner = &pixels[at + x];
            const Vec<K> is_in_reach = (load_first(row + x, lanes) != 0) & (load_first(row + x, lanes) != none);
            Vec<K> found = load(corner + layout.offset(window.origin));
            for (auto offset = offsets.begin(); offset != offsets.end() && any_lane<K>((found == 0) & is_in_reach);)
              for (int i = 0; i < 4; ++i) found |= load(corner + *offset++) & (found == 0);
            store_first(row + x, found, lanes);
          }
        });
      }
    });
  });
}

}  // namespace tmorph
