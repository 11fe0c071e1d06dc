// What the rank filters and modes of large windows share: they work on a tile's pixels in sorted order.
#pragma once

#if defined(__BMI2__)
#include <immintrin.h>
#endif

#include "rank/algorithms.h"

namespace tmorph {

// The position of the set bit that has `n` set bits below it.
TM_INLINE i64 nth_bit(std::uint64_t word, i64 n) {
#if defined(__BMI2__)
  return i64(_tzcnt_u64(_pdep_u64(std::uint64_t(1) << n, word)));
#else
  i64 position = 0;
  for (int half = 32; half > 0; half /= 2) {
    const i64 low = std::popcount(word >> position & ((std::uint64_t(1) << half) - 1));
    const bool above = n >= low;
    position += above ? half : 0, n -= above ? low : 0;
  }
  return position;
#endif
}

// The cells that a window gains and loses in one step along an axis, as offsets from where it stood.
struct Step {
  std::vector<i64> entering, leaving;

  Step(const Window& window, const Layout& layout, const std::vector<Cell>& cells, int axis) {
    const i64 step = axis == 2 ? 1 : window.size[2];
    for (const Cell& cell : cells) {
      const auto lacks = [&](i64 side) {
        const i64 position = cell.at[axis] + side;
        return position < 0 || position == window.size[axis] ||
               !(window.is_box() || window.mask[cell.number + side * step]);
      };
      if (lacks(1)) entering.push_back(layout.offset(cell.at) + layout.stride[axis]);
      if (lacks(-1)) leaving.push_back(layout.offset(cell.at));
    }
  }
};

// A window as offsets in the buffer of a tile.
struct Outline {
  std::vector<i64> all;
  Step right, down;

  Outline(const Window& window, const Layout& layout) : Outline(window, layout, window.cells()) {}

 private:
  Outline(const Window& window, const Layout& layout, const std::vector<Cell>& cells)
      : all(layout.offsets(cells)), right(window, layout, cells, 2), down(window, layout, cells, 1) {}
};

// The pixels that a tile reads, sorted. A pixel's *ordinal* is its place in that order, in which equal pixels keep
// their row-major order. Those that are absent have none. `P` holds an ordinal, or a position in the tile's buffer.
template <class P>
struct SortedTile {
  std::vector<P> positions;    // by ordinal
  std::vector<P> first_equal;  // by ordinal, for winners and modes: the first ordinal with that value
  bool is_cut = false;         // whether a pixel is absent
};

// The part of a filter that knows no dtype.
template <class P>
class Finder {
 public:
  virtual ~Finder() = default;

  // The tile stays as it is until the next call.
  virtual void start(const SortedTile<P>& tile, i64 width) = 0;

  // For row `y` of a slice, which starts at the position `row`: the ordinal of each result, or for an empty window the
  // number of ordinals. The optional `winners` get the position of the first pixel that holds it. Rows come in order.
  virtual void find(i64 y, i64 row, P* ordinals, P* winners) = 0;
};

template <class P>
using MakeFinder = Finder<P>* (*)(const RankJob&, const Layout&, const Outline&);

template <class P>
bool filter_sorted_tiles(const RankJob& job, const Tiling& tiling, MakeFinder<P> make);

}  // namespace tmorph
