// Extrema by visiting every cell, with a block of outputs held in registers.
// A minimum is the maximum of the mirrored image.
#include "extremum/algorithms.h"
#include "window/numbers.h"

namespace tmorph {
namespace {

constexpr int kBlock = 4;  // vectors of output per visit to a cell

// With `Interleaved`, each lane has the heights of its own channel.
template <class W, bool Interleaved>
struct Probe {
  static constexpr int kLength = kBlock * kLanes<W>;

  std::vector<i64> offsets;
  std::vector<Bits<W>> numbers;
  std::vector<W> heights;  // if interleaved, a row for each cell
  Bits<W> no_cell;
  i64 channels;

  i64 row() const { return Interleaved ? channels + kLength : 1; }

  TM_INLINE Vec<W> raised(const W* pixels, std::size_t cell, i64 channel) const {
    if constexpr (Interleaved) {
      return load(pixels) + load(&heights[cell * row() + channel]);
    } else {
      return add_height(load(pixels), heights[cell]);
    }
  }

  // An ignored border holds -infinity. Returns false if that may have hidden a winner. Only without winners may there
  // be NaN among the sums.
  template <bool Track, bool WithNan = false>
  bool plain_row(const W* pixels, const Span& span, W* values, Bits<W>* winners) const {
    constexpr int lanes = kLanes<W>;
    Vec<Bits<W>> hidden{};
    for (i64 x = 0; x < span.count; x += kLength) {
      const i64 channel = Interleaved ? (span.x + x) % channels : 0;
      Vec<W> best[kBlock];
      Vec<Bits<W>> winner[kBlock] = {};
      for (auto& v : best) v = splat(kBottom<W>);
      for (std::size_t c = 0; c < offsets.size(); ++c) {
        for (int b = 0; b < kBlock; ++b) {
          const Vec<W> t = raised(pixels + x + offsets[c] + b * lanes, c, channel + b * lanes);
          // Cell numbers rise, so a maximum does the work of a blend, on more of the CPU's pipes.
          if constexpr (Track) winner[b] = vmax<Vec<Bits<W>>>(winner[b], (best[b] < t) & numbers[c]);
          if constexpr (WithNan) winner[b] |= t != t;
          best[b] = vmax(best[b], t);
        }
      }
      for (int b = 0; b < kBlock; ++b) {
        store_as(values + x + b * lanes,
                 std::bit_cast<Vec<Bits<W>>>(best[b]) | (winner[b] & Bits<W>(WithNan ? kTop<Bits<W>> : 0)));
        if constexpr (!Track) continue;
        store(winners + x + b * lanes, winner[b]);
        const auto live = x + kLength <= span.count ? Bits<W>(lanes) : Bits<W>(span.count - x - b * lanes);
        hidden |= (best[b] == kBottom<W>)&(lane_numbers<W>() < live);
      }
    }
    return !Track || !any_lane<Bits<W>>(hidden);
  }

  // For anything: integers, infinities, and NaN, of which the first wins.
  void general_row(const W* pixels, const Bits<W>* present, const Span& span, W* values, Bits<W>* winners) const {
    for (i64 x = 0; x < span.count; x += kLanes<W>) {
      const i64 channel = Interleaved ? (span.x + x) % channels : 0;
      Vec<W> best = splat(kBottom<W>);
      Vec<Bits<W>> winner = splat(no_cell);
      for (std::size_t c = 0; c < offsets.size(); ++c) {
        const i64 at = x + offsets[c];
        const Vec<W> t = raised(pixels + at, c, channel);
        Vec<Bits<W>> wins = t > best;
        if constexpr (std::is_floating_point_v<W>) wins |= (winner == no_cell) | ((t != t) & (best == best));
        wins &= load(present + at);
        best = wins ? t : best;
        winner = wins ? splat(numbers[c]) : winner;
      }
      store(values + x, best);
      store(winners + x, winner);
    }
  }
};

template <class W>
bool has_nan(const W* numbers, i64 count) {
  const auto nan = [=](i64 i) { return load(numbers + i) != load(numbers + i); };
  Vec<Bits<W>> found{};
  for (i64 i = 0; i < count; i += 4 * kLanes<W>)
    found |= (nan(i) | nan(i + kLanes<W>)) | (nan(i + 2 * kLanes<W>) | nan(i + 3 * kLanes<W>));
  return any_lane<Bits<W>>(found);
}

template <class W, bool Interleaved>
void run(const Array& image, const Array& heights, const Window& given, i64 channels, bool maximum, const Array& values,
         const Array& winners) {
  const Window window = given.interleaved(channels);
  const Tiling tiling = Tiling::interleaved(window, image);
  const Layout layout(tiling.size(), window.size, kLanes<W>);
  const std::vector<Cell> cells = given.cells();

  in_parallel(tiling.count(), [&](Tasks& tasks) {
    Probe<W, Interleaved> probe{layout.offsets(given.cells(channels)), {}, {}, Bits<W>(given.no_cell()), channels};
    probe.heights.resize(cells.size() * probe.row());
    for (const Cell& cell : cells) probe.numbers.push_back(Bits<W>(cell.number));
    const Buffer<W> pixels(layout.length), best(tiling.size()[2]);
    const Buffer<Bits<W>> present(layout.length), winner(tiling.size()[2]);
    for (i64 task, plane = -1; tasks.next(task);) {
      const Tile tile = tiling[task];
      if (heights.present && std::exchange(plane, tile.plane) != tile.plane)
        read_periodic_cells(heights, plane * channels, channels, cells, probe.row(), probe.heights.data());
      read_numbers(image, window, layout, tile, pixels.get(), !maximum, kBottom<W>);
      const Array own_values = values.only(tile.plane), own_winners = winners.only(tile.plane);
      const auto for_each_row = [&](auto fill) {
        bool is_right = true;
        layout.for_each_output(tile, [&](const Span& span, i64 at) {
          if (!(is_right = is_right && fill(span, at))) return;
          write_numbers(own_values, 0, span, best.get(), !maximum);
          if (winners.present) write_winners(own_winners, 0, span, [row = winner.get()](i64 i) { return row[i]; });
        });
        return is_right;
      };
      if constexpr (std::is_floating_point_v<W>) {
        const auto plain_row = [&](const Span& span, i64 at) {
          return winners.present ? probe.template plain_row<true>(&pixels[at], span, best.get(), winner.get())
                                 : probe.template plain_row<false>(&pixels[at], span, best.get(), winner.get());
        };
        if (std::ranges::all_of(probe.heights, [](W h) { return std::isfinite(h); }) &&
            !has_nan(pixels.get(), layout.length) && for_each_row(plain_row))
          continue;
        const auto row_with_nan = [&](const Span& span, i64 at) {
          return probe.template plain_row<false, true>(&pixels[at], span, best.get(), nullptr);
        };
        if (!winners.present && std::ranges::all_of(probe.heights, [](W h) { return h < kTop<W>; }) &&
            for_each_row(row_with_nan))
          continue;
      }
      layout.for_each_input(tile,
                            [&](const Span& span, i64 at) { read_presence(image.size, window, span, &present[at]); });
      for_each_row([&](const Span& span, i64 at) {
        probe.general_row(&pixels[at], &present[at], span, best.get(), winner.get());
        return true;
      });
    }
  });
}

}  // namespace

void direct_extremum(const Array& image, const Array& heights, const Window& window, bool maximum, const Array& values,
                     const Array& winners) {
  visit_numbers(image.dtype, [&]<class W>(W) { run<W, false>(image, heights, window, 1, maximum, values, winners); });
}

void interleaved_extremum(const Array& image, const Array& heights, const Window& window, i64 channels, bool maximum,
                          const Array& values, const Array& winners) {
  if (window.is_box() && !heights.present && !winners.present)
    return flat_extremum(image, window.interleaved(channels), maximum, values, is_uncached(image));
  visit_real(image.dtype,
             [&]<class W>(W) { run<W, true>(image, heights, window, channels, maximum, values, winners); });
}

}  // namespace tmorph
