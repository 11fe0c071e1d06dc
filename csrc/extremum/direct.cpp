// Extrema by visiting every cell, with a block of outputs held in registers.
// A minimum is the maximum of the mirrored image.
#include "extremum/algorithms.h"
#include "window/numbers.h"

namespace tmorph {
namespace {

constexpr int kBlock = 4;  // vectors of output per visit to a cell

template <class W>
struct Probe {
  std::vector<i64> offsets;
  std::vector<Bits<W>> numbers;
  std::vector<W> heights;
  Bits<W> no_cell;
};

// For values whose sums are all finite. An ignored border holds -infinity, which then never wins.
template <bool Track, class W>
void finite_row(const Probe<W>& probe, const W* pixels, i64 count, W* values, Bits<W>* winners) {
  constexpr int lanes = kLanes<W>;
  for (i64 x = 0; x < count; x += kBlock * lanes) {
    Vec<W> best[kBlock];
    Vec<Bits<W>> winner[kBlock] = {};
    for (auto& v : best) v = splat(kBottom<W>);
    for (std::size_t c = 0; c < probe.offsets.size(); ++c) {
      const W* from = pixels + x + probe.offsets[c];
      for (int b = 0; b < kBlock; ++b) {
        const Vec<W> t = load(from + b * lanes) + probe.heights[c];
        // Cell numbers rise, so a maximum does the work of a blend, on more of the CPU's pipes.
        if constexpr (Track) winner[b] = vmax<Vec<Bits<W>>>(winner[b], (best[b] < t) & probe.numbers[c]);
        best[b] = vmax(best[b], t);
      }
    }
    for (int b = 0; b < kBlock; ++b) {
      store(values + x + b * lanes, best[b]);
      if constexpr (Track) store(winners + x + b * lanes, best[b] == kBottom<W> ? splat(probe.no_cell) : winner[b]);
    }
  }
}

// For anything: integers, infinities, and NaN, of which the first wins.
template <class W>
void general_row(const Probe<W>& probe, const W* pixels, const Bits<W>* present, i64 count, W* values,
                 Bits<W>* winners) {
  for (i64 x = 0; x < count; x += kLanes<W>) {
    Vec<W> best = splat(kBottom<W>);
    Vec<Bits<W>> winner = splat(probe.no_cell);
    for (std::size_t c = 0; c < probe.offsets.size(); ++c) {
      const i64 at = x + probe.offsets[c];
      const Vec<W> t = add_height(load(pixels + at), probe.heights[c]);
      Vec<Bits<W>> wins = t > best;
      if constexpr (std::is_floating_point_v<W>) wins |= (winner == probe.no_cell) | ((t != t) & (best == best));
      wins &= load(present + at);
      best = wins ? t : best;
      winner = wins ? splat(probe.numbers[c]) : winner;
    }
    store(values + x, best);
    store(winners + x, winner);
  }
}

// How many of the numbers are small enough that no sum of two overflows.
template <class W>
i64 count_moderate(const W* numbers, i64 count) {
  constexpr W limit = std::numeric_limits<W>::max() / 2;
  Bits<W> moderate = 0;
  for (i64 i = 0; i < count; ++i) moderate += std::abs(numbers[i]) < limit;
  return moderate;
}

// Whether finite_row can serve: all that the tile reads, but for an ignored border, is moderate.
template <class W>
bool is_finite_tile(const Probe<W>& probe, const W* pixels, const Layout& layout, const Tile& tile,
                    const Window& window, const Point& image) {
  i64 expected = 1, found = 0;
  for (int axis = 0; axis < 3; ++axis) {
    const i64 first = tile.start[axis] - window.origin[axis], last = first + tile.size[axis] + layout.halo[axis];
    const i64 inside = std::max<i64>(std::min(last, image[axis]) - std::max<i64>(first, 0), 0);
    expected *= window.border == Border::Ignore ? inside : last - first;
  }
  layout.for_each_input(tile, [&](const Span& span, i64 at) { found += count_moderate(pixels + at, span.count); });
  const i64 cells = i64(probe.heights.size());
  return found == expected && count_moderate(probe.heights.data(), cells) == cells;
}

template <class W>
void run(const Array& image, const Array& heights, const Window& window, bool maximum, const Array& values,
         const Array& winners) {
  const Tiling tiling = Tiling::around(window, image.planes, {{0, 0, 0}, image.size}, 64, 256);
  const Layout layout(tiling.size(), window.size, kLanes<W>);
  const std::vector<Cell> cells = window.cells();

  in_parallel(tiling.count(), [&](Tasks& tasks) {
    Probe<W> probe{layout.offsets(cells), {}, std::vector<W>(cells.size()), Bits<W>(window.no_cell())};
    for (const Cell& cell : cells) probe.numbers.push_back(Bits<W>(cell.number));
    const Buffer<W> pixels(layout.length), best(tiling.size()[2]);
    const Buffer<Bits<W>> present(layout.length), winner(tiling.size()[2]);
    for (i64 task; tasks.next(task);) {
      const Tile tile = tiling[task];
      if (heights.present) read_cells(heights, tile.plane, cells, probe.heights.data());
      read_numbers(image, window, layout, tile, pixels.get(), !maximum, kBottom<W>);
      bool finite = false;
      if constexpr (std::is_floating_point_v<W>)
        finite = is_finite_tile(probe, pixels.get(), layout, tile, window, image.size);
      if (!finite)
        layout.for_each_input(tile,
                              [&](const Span& span, i64 at) { read_presence(image.size, window, span, &present[at]); });
      layout.for_each_output(tile, [&](const Span& span, i64 at) {
        if (!finite) {
          general_row(probe, &pixels[at], &present[at], span.count, best.get(), winner.get());
        } else if (winners.present) {
          finite_row<true>(probe, &pixels[at], span.count, best.get(), winner.get());
        } else {
          finite_row<false>(probe, &pixels[at], span.count, best.get(), winner.get());
        }
        write_numbers(values, tile.plane, span, best.get(), !maximum);
        if (winners.present) write_winners(winners, tile.plane, span, [row = winner.get()](i64 i) { return row[i]; });
      });
    }
  });
}

}  // namespace

void direct_extremum(const Array& image, const Array& heights, const Window& window, bool maximum, const Array& values,
                     const Array& winners) {
  visit_numbers(image.dtype, [&]<class W>(W) { run<W>(image, heights, window, maximum, values, winners); });
}

}  // namespace tmorph
