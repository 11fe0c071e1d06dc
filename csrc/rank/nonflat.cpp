// Rank filters with heights.
#include "rank/algorithms.h"
#include "rank/selector.h"

namespace tmorph {
namespace {

// The columns [first, second) of a span whose windows lie wholly inside the image.
std::pair<i64, i64> whole_windows(const Span& span, const Window& window, const Point& size) {
  const i64 first = std::clamp<i64>(window.origin[2] - span.x, 0, span.count);
  const i64 last = std::clamp<i64>(size[2] + window.origin[2] - (window.size[2] - 1) - span.x, first, span.count);
  if (meets_ignored_border({{span.z, span.y, span.x + first}, {1, 1, last - first}}, window, size)) return {0, 0};
  return {first, last};
}

template <class W>
void run(const RankJob& job, const Array& all_heights) {
  const Window& window = job.window;
  const Tiling tiling = Tiling::around(window, job.image.planes, {{0, 0, 0}, job.image.size}, 32, 256);
  const Layout layout(tiling.size(), window.size, kLanes<W>);
  const std::vector<Cell> cells = window.cells();
  const std::vector<i64> offsets = layout.offsets(cells);

  in_parallel(tiling.count(), [&](Tasks& tasks) {
    Selector<W> selector(window, offsets);
    selector.choose(job.order);
    const Buffer<W> pixels(layout.length), heights(std::ssize(cells)), result(tiling.size()[2]);
    const Buffer<Bits<W>> present(layout.length), winners(tiling.size()[2]);
    for (i64 task; tasks.next(task);) {
      const Tile tile = tiling[task];
      read_cells(all_heights, tile.plane, cells, heights.get());
      read_numbers(job.image, window, layout, tile, pixels.get());
      layout.for_each_input(
          tile, [&](const Span& span, i64 at) { read_presence(job.image.size, window, span, &present[at]); });
      layout.for_each_output(tile, [&](const Span& span, i64 at) {
        const auto [first, last] = window.border == Border::Ignore ? whole_windows(span, window, job.image.size)
                                                                   : std::pair<i64, i64>{0, span.count};
        for (i64 x = first; x < last; x += selector.kLength)
          selector.select(&pixels[at + x], heights.get(), &result[x]);
        for (i64 x = 0; x < span.count; ++x) {
          if (x == first) x = last;
          if (x < span.count) result[x] = selector.select_one(&pixels[at + x], heights.get(), &present[at + x]);
        }
        write_numbers(job.values, tile.plane, span, result.get());
        if (!job.winners.present) return;
        for (i64 x = 0; x < span.count; x += kLanes<W>) {
          const Vec<W> value = load(&result[x]);
          Vec<Bits<W>> winner = splat(Bits<W>(window.no_cell()));
          for (i64 c = std::ssize(cells) - 1; c >= 0; --c) {
            const Vec<W> t = add_height(load(&pixels[at + x + offsets[c]]), heights[c]);
            const Vec<Bits<W>> holds = ((t == value) | (t != t)) & load(&present[at + x + offsets[c]]);
            winner = holds ? splat(Bits<W>(cells[c].number)) : winner;
          }
          store(&winners[x], winner);
        }
        write_winners(job.winners, tile.plane, span, [row = winners.get()](i64 x) { return row[x]; });
      });
    }
  });
}

}  // namespace

void nonflat_rank(const RankJob& job, const Array& heights) {
  visit_numbers(job.image.dtype, [&]<class W>(W) { run<W>(job, heights); });
}

}  // namespace tmorph
