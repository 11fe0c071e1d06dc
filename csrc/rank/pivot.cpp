// Flat rank filters for large 2-D windows, at a cost that hardly depends on their size (after Weiss, "Fast isotropic
// median filtering"). A tile's ordinals are cut into blocks. Each column of outputs has a pivot between two blocks, and
// knows how many of its window's pixels lie before that. A step down updates a vector of such counts for each cell on
// the outline. The pivot then moves past the block that holds the result, counting the window's pixels in each.
#include "rank/ordinals.h"
#include "rank/viewers.h"

namespace tmorph {
namespace {

using Position = std::uint16_t;
using Short = std::int16_t;
constexpr i64 kSide = 256, kLeastTile = 32, kGroup = 64;
constexpr Short kIgnored = kTop<Short>;  // the block of a pixel that has no ordinal

class Pivots : public Finder<Position> {
 public:
  Pivots(const RankJob& job, const Layout& layout, const Outline& outline)
      : order_(job.order),
        layout_(layout),
        outline_(outline),
        runs_(job.window),
        places_(layout.length / kBlockPixels + 1),
        viewers_(layout.length / kBlockPixels + 1),
        blocks_(layout.length + kGroup) {
    std::fill_n(ignored_, kSide, kIgnored);
    for (int x = 0; x < kSide; ++x) columns_[x] = runs_.column(x);
  }

  static Finder<Position>* make(const RankJob& job, const Layout& layout, const Outline& outline) {
    return new Pivots(job, layout, outline);
  }

  void start(const SortedTile<Position>& tile, i64 width) override;
  void find(i64 y, i64 row, Position* ordinals, Position* winners) override;

 private:
  void find_first_row(Position* ordinals);
  void find_next_row(Position* ordinals);

  // In the row that was last found: the first ordinal from `ordinal` on whose pixel is in the window of a column.
  i64 first_from(i64 ordinal, i64 x) {
    for (i64 block = ordinal / kBlockPixels;; ++block) {
      if (block < seen_[0] || block >= seen_[1]) see(block, block + 1);
      Members members;
      viewers_[block].find_members(columns_[x], members);
      for (i64 first = block * kBlockPixels; const Word word : members) {
        const i64 skipped = std::max<i64>(ordinal - first, 0);
        if (skipped < 64 && word >> skipped) return first + skipped + std::countr_zero(word >> skipped);
        first += 64;
      }
    }
  }

  static i64 before(const Short* corner, const std::vector<i64>& offsets, Short pivot) {
    i64 count = 0;
    for (const i64 offset : offsets) count += corner[offset] < pivot;
    return count;
  }

  // Subtracts from `counts` how many more pixels lie before each pivot, once the windows have left `row`.
  void step_down(const Short* row, const Short* pivots, Short* counts) const;
  i64 cells() const { return std::ssize(outline_.all); }
  Short wanted(i64 x) const { return wanted_by_absent_[Position(absent_[x])]; }
  void see(i64 first, i64 end);
  void settle(i64 first, i64 count, Position* ordinals);

  const Order order_;
  const Layout& layout_;
  const Outline& outline_;
  const RowRuns runs_;
  const Buffer<Places> places_;
  const Buffer<Viewers> viewers_;
  const Buffer<Short> blocks_;  // by position
  const SortedTile<Position>* tile_ = nullptr;
  std::vector<Short> wanted_by_absent_;  // modulo 2^16, as all counts are: only the differences are small
  i64 width_ = 0, ordinal_count_ = 0, block_count_ = 0, row_ = 0;
  std::array<i64, 2> seen_{};  // the range of blocks whose viewers are those of this row
  bool is_cut_ = false;
  // For each column. `rest_` is the wanted rank less the pixels before the pivot; `absent_` counts absent cells.
  Short pivots_[kSide] = {}, rest_[kSide] = {}, absent_[kSide + kGroup] = {}, wanted_[kSide] = {}, ignored_[kSide];
  std::uint8_t columns_[kSide];
};

void Pivots::start(const SortedTile<Position>& tile, i64 width) {
  const std::vector<Position>& sorted = tile.positions;
  tile_ = &tile, width_ = width, is_cut_ = tile.is_cut;
  ordinal_count_ = std::ssize(sorted), block_count_ = ceil_div(ordinal_count_, kBlockPixels);
  Short* const blocks = blocks_.get();
  if (is_cut_) std::fill_n(blocks, layout_.length, kIgnored);
  for (i64 absent = std::ssize(wanted_by_absent_); absent <= (is_cut_ ? cells() : 0); ++absent)
    wanted_by_absent_.push_back(Short(absent < cells() ? order_.among(cells() - absent) : 0));
  // The product gives the quotient exactly, since a position times the stride is below 2^24.
  const std::uint32_t stride = std::uint32_t(layout_.stride[1]), inverse = (1u << 24) / stride + 1;
  for (i64 block = 0; block < block_count_; ++block) {
    const Position* from = &sorted[block * kBlockPixels];
    const i64 count = std::min<i64>(kBlockPixels, ordinal_count_ - block * kBlockPixels);
    Places& to = places_[block];
    for_each_lane<std::uint8_t>(count, [&](i64 i) {
      const std::uint32_t y = from[i] * inverse >> 24;
      to.y[i] = std::uint8_t(y), to.x[i] = std::uint8_t(from[i] - y * stride);
    });
#pragma GCC unroll 8
    for (i64 i = 0; i < count; ++i) blocks[from[i]] = Short(block);
  }
}

void Pivots::find(i64 y, i64 row, Position* ordinals, Position* winners) {
  row_ = y, seen_ = {0, 0};
  y == 0 ? find_first_row(ordinals) : find_next_row(ordinals);
  const Position* const positions = tile_->positions.data();
  for (i64 x = 0; winners && x < width_; ++x) {
    i64 winner = ordinals[x];
    if (winner == ordinal_count_) continue;
    if (const i64 tied = tile_->first_equal[winner]; tied < winner)
      winner = first_from(std::lower_bound(positions + tied, positions + winner, row) - positions, x);
    winners[x] = positions[winner];
  }
}

// The first column counts its pixels in each block. Each other one starts from the one before it.
void Pivots::find_first_row(Position* ordinals) {
  const Short* row = blocks_.get();
  std::vector<i64> counts(block_count_ + 1);
  for (const i64 offset : outline_.all) ++counts[std::min<i64>(row[offset], block_count_)];
  absent_[0] = Short(counts.back()), wanted_[0] = wanted(0), pivots_[0] = 0;
  i64 rest = Position(wanted_[0]);
  while (pivots_[0] + 1 < block_count_ && rest >= counts[pivots_[0]]) rest -= counts[pivots_[0]++];
  rest_[0] = Short(rest);
  settle(0, 1, ordinals);
  for (i64 x = 1; x < width_; ++x) {
    const auto gained = [&](Short pivot) {
      return before(row + x - 1, outline_.right.entering, pivot) - before(row + x - 1, outline_.right.leaving, pivot);
    };
    absent_[x] = Short(is_cut_ ? absent_[x - 1] - gained(kIgnored) : 0);
    wanted_[x] = wanted(x), pivots_[x] = pivots_[x - 1];
    rest_[x] = Short(rest_[x - 1] + wanted_[x] - wanted_[x - 1] - gained(pivots_[x]));
    settle(x, 1, ordinals);
  }
}

void Pivots::find_next_row(Position* ordinals) {
  const Short* above = &blocks_[(row_ - 1) * layout_.stride[1]];
  step_down(above, pivots_, rest_);
  if (is_cut_) {
    step_down(above, ignored_, absent_);
    for (i64 x = 0; x < width_; ++x) rest_[x] = Short(rest_[x] + wanted(x) - wanted_[x]), wanted_[x] = wanted(x);
  }
  for (i64 x = 0; x < width_; x += kGroup) settle(x, std::min(kGroup, width_ - x), ordinals);
}

void Pivots::step_down(const Short* row, const Short* pivots, Short* counts) const {
  constexpr int lanes = kLanes<Short>, vectors = std::min<int>(kGroup / lanes, 4);
  using Counts = Vec<std::uint16_t>;  // the columns beyond the tile may wrap around
  const Step& down = outline_.down;
  for (i64 x = 0; x < width_; x += vectors * lanes) {
    Vec<Short> pivot[vectors];
    Counts count[vectors];
    for (int v = 0; v < vectors; ++v)
      pivot[v] = load(pivots + x + v * lanes), count[v] = load_as<Counts>(counts + x + v * lanes);
    for (const i64 offset : down.entering)
      for (int v = 0; v < vectors; ++v) count[v] += Counts(load(row + x + offset + v * lanes) < pivot[v]);
    for (const i64 offset : down.leaving)
      for (int v = 0; v < vectors; ++v) count[v] -= Counts(load(row + x + offset + v * lanes) < pivot[v]);
    for (int v = 0; v < vectors; ++v) store_as(counts + x + v * lanes, count[v]);
  }
}

void Pivots::see(i64 first, i64 end) {
  first = std::max<i64>(first, 0), end = std::min(end, block_count_);
  if (seen_[0] == seen_[1]) seen_ = {first, first};
  for (const auto& [from, to] : {std::pair{first, seen_[0]}, {seen_[1], end}})
    if (from < to) runs_.find_viewers(&places_[from], to - from, row_, &viewers_[from]);
  if (end == block_count_) viewers_[end - 1].keep_first(ordinal_count_ - (end - 1) * kBlockPixels);
  seen_ = {std::min(first, seen_[0]), std::max(end, seen_[1])};
}

// All columns of a group take a step together, so that few branches depend on the pixels.
void Pivots::settle(i64 first, i64 count, Position* ordinals) {
  // `back` is -1 for a pivot that moves to lower ordinals. It has `left` more pixels to pass before the result.
  alignas(64) Short back[kGroup], left[kGroup], block[kGroup], passed[kGroup] = {};
  alignas(64) std::uint8_t moves[kGroup];
  Members found[kGroup];
  Short *const pivots = pivots_ + first, *const rest = rest_ + first;
  const Viewers* const viewers = viewers_.get();
  const std::uint8_t* const columns = columns_ + first;
  std::fill_n(left, kGroup, -1), std::fill_n(back, kGroup, 0), std::fill_n(block, kGroup, 0);
  for_each_lane<Short>(count, [&](i64 x) {
    back[x] = rest[x] >> 15, left[x] = rest[x] ^ back[x], block[x] = Short(pivots[x] + back[x]);
  });

  Word empty = 0;  // such a window has no pixel before its pivot, which stays
  if (is_cut_) {
    for (i64 x = 0; x < kGroup; ++x) moves[x] = absent_[first + x] == Short(cells());
    empty = packed(moves) & ~Word(0) >> (kGroup - count);
  }
  for (Word each = empty; each; each &= each - 1) {
    const i64 x = std::countr_zero(each);
    back[x] = left[x] = -1, found[x] = {1, 0};
  }

  for (Word moving = ~Word(0) >> (kGroup - count) & ~empty; moving; moving = packed(moves)) {
    Short low = kIgnored, high = 0;
    for (i64 x = 0; x < kGroup; ++x) {
      const Short done = left[x] >> 15;
      low = std::min(low, Short((block[x] | done) & kIgnored)), high = std::max(high, Short(block[x] | done));
    }
    if (low < seen_[0] || high >= seen_[1]) see(low - 1, high + 2);
    for (; moving; moving &= moving - 1) {
      const i64 x = std::countr_zero(moving);
      passed[x] = Short(viewers[block[x]].find_members(columns[x], found[x]));
    }
    for (i64 x = 0; x < kGroup; ++x) {
      left[x] = Short(left[x] - (passed[x] & ~(left[x] >> 15)));
      block[x] = Short(block[x] + ((back[x] | 1) & ~(left[x] >> 15)));
      moves[x] = left[x] >= 0;
    }
  }

  Short nth[kGroup];
  for_each_lane<Short>(count, [&](i64 x) {
    pivots[x] = Short(block[x] + 1 + back[x]), rest[x] = left[x] ^ back[x];
    nth[x] = Short((left[x] ^ back[x]) + (passed[x] & ~back[x]));
  });
  for (i64 x = 0; x < count; ++x) {
    const i64 lower = std::popcount(found[x][0]), upper = nth[x] >= lower;
    ordinals[first + x] =
        Position(block[x] * kBlockPixels + 64 * upper + nth_bit(found[x][upper], nth[x] - (lower & -upper)));
  }
  for (; empty; empty &= empty - 1) ordinals[first + std::countr_zero(empty)] = Position(ordinal_count_);
}

// In a larger tile less is sorted twice, but more of each block lies outside a window.
Tiling tiles_for(const RankJob& job) {
  const i64 height = job.window.size[1], width = job.window.size[2];
  return Tiling(job.image.planes, job.whole(),
                {1, std::min(std::clamp<i64>(3 * height, 64, 128), kSide + 1 - height),
                 std::min(width < 60 ? kGroup : 2 * kGroup, kSide + 1 - width)});
}

}  // namespace

bool suits_pivots(const RankJob& job) {
  const Window& window = job.window;
  if (job.is_mode || window.size[0] > 1 || std::max(window.size[1], window.size[2]) > kSide + 1 - kLeastTile)
    return false;
  const std::vector<Chord> chords = window.chords();
  const auto share_a_row = [](const Chord& a, const Chord& b) { return a.start[1] == b.start[1]; };
  return std::ranges::adjacent_find(chords, share_a_row) == chords.end();
}

bool pivot_rank(const RankJob& job) { return filter_sorted_tiles<Position>(job, tiles_for(job), Pivots::make); }

}  // namespace tmorph
