// What the rank filters of large windows share.
#pragma once

#if defined(__BMI2__)
#include <immintrin.h>
#endif

#include "core/radix_sort.h"
#include "rank/algorithms.h"
#include "window/key_io.h"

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
    const i64 apart = axis == 2 ? 1 : window.size[2];
    for (const Cell& cell : cells) {
      const auto lacks = [&](i64 side) {
        const i64 position = cell.at[axis] + side;
        return position < 0 || position == window.size[axis] ||
               !(window.is_box() || window.mask[cell.number + side * apart]);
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
// their row-major order. Those of an ignored border have none. `P` holds a position in the tile's buffer.
template <class Keys, class P>
class SortedTile {
 public:
  using K = typename Keys::Key;

  std::vector<P> positions;    // by ordinal
  std::vector<P> first_equal;  // by ordinal, if there are winners: the first ordinal with that value
  bool is_cut = false;         // by an ignored border

  SortedTile(const RankJob& job, const KeyIo<Keys>& io, const Layout& layout)
      : job_(job), io_(io), layout_(layout), pixels_(layout.length), present_(layout.length) {}

  // Returns whether there is a NaN.
  bool read(Tile tile) {
    tile.size[2] = layout_.stride[1] - layout_.halo[2];  // a tile at the edge leaves no gaps between its rows
    if (tile.size[0] + layout_.halo[0] > 1) tile.size[1] = layout_.stride[0] / layout_.stride[1] - layout_.halo[1];
    is_cut = meets_ignored_border(tile, job_.window, job_.image.size);
    const auto read = io_.reader(tile.plane);
    i64 count = 0;
    layout_.for_each_input(tile, [&](const Span& span, i64 at) {
      read(span, &pixels_[at]);
      if (is_cut) read_presence(job_.image.size, job_.window, span, &present_[at]);
      count = at + span.count;
    });
    radix_sort(pixels_.get(), count, positions, first_equal);
    if (is_cut) std::erase_if(positions, [present = present_.get()](P at) { return !present[at]; });
    for (std::size_t i = 0; job_.winners.present && i < positions.size(); ++i)
      first_equal[i] = i > 0 && key(i) == key(i - 1) ? first_equal[i - 1] : P(i);
    return !positions.empty() && Keys::is_nan(key(positions.size() - 1));
  }

  K key(i64 ordinal) const { return pixels_[positions[ordinal]]; }

  // The number of the cell that lies on a pixel, when the window's first is at the position `corner`.
  std::uint32_t cell(i64 ordinal, i64 corner) const {
    using u32 = std::uint32_t;
    const u32 offset = u32(positions[ordinal] - corner), slice = u32(layout_.stride[0]), row = u32(layout_.stride[1]);
    const Point& size = job_.window.size;
    return u32((offset / slice * size[1] + offset % slice / row) * size[2] + offset % slice % row);
  }

 private:
  const RankJob& job_;
  const KeyIo<Keys>& io_;
  const Layout& layout_;
  const Buffer<K> pixels_;
  const Buffer<std::int8_t> present_;
};

}  // namespace tmorph
