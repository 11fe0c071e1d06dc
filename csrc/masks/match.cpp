// The hit-or-miss transform of a small pattern, with a block of outputs held in registers.
#include "masks/kernels.h"
#include "window/tiles.h"

namespace tmorph {

void hit_or_miss(const Array& mask, const Window& window, const std::uint8_t* wanted, const Array& result) {
  using Byte = std::uint8_t;
  constexpr int kBlock = 4, lanes = kLanes<Byte>;
  const Tiling tiling = Tiling::around(window, mask.planes, {{0, 0, 0}, mask.size}, 16, 1024);
  const Layout layout(tiling.size(), window.size, lanes);
  std::vector<i64> hits, misses;
  for (const Cell& cell : window.cells()) (wanted[cell.number] ? hits : misses).push_back(layout.offset(cell.at));
  in_parallel(tiling.count(), [&](Tasks& tasks) {
    const Buffer<Byte> pixels(layout.length);
    for (i64 task; tasks.next(task);) {
      const Tile tile = tiling[task];
      const Plane<Byte> from = mask.plane<Byte>(tile.plane), to = result.plane<Byte>(tile.plane);
      layout.for_each_input(tile, [&](const Span& span, i64 at) {
        read_span(from, window, span, &pixels[at], Byte(window.fill.integer), [](Byte pixel) { return pixel; });
      });
      layout.for_each_output(tile, [&](const Span& span, i64 at) {
        const Byte* const corner = &pixels[at];
        Byte* const row = to.row(span.z, span.y) + span.x;
        for (i64 x = 0, count = span.count; x < count; x += kBlock * lanes) {
          Vec<Byte> found[kBlock];
          for (Vec<Byte>& v : found) v = splat(Byte(1));
          for (const i64 offset : hits)
            for (int b = 0; b < kBlock; ++b) found[b] &= load(corner + x + offset + b * lanes);
          for (const i64 offset : misses)
            for (int b = 0; b < kBlock; ++b) found[b] &= ~load(corner + x + offset + b * lanes);
          for (int b = 0; b < kBlock; ++b)
            if (const i64 left = count - x - b * lanes; left > 0)
              store_first(row + x + b * lanes, found[b], std::min<i64>(left, lanes));
        }
      });
    }
  });
}

}  // namespace tmorph
