// Flat rank filters and modes for large windows of any shape. What a window holds changes only along its outline as
// it slides: a set of distinct ordinals, one bit each, or a count of each value.
#include "rank/ordinals.h"

namespace tmorph {
namespace {

using u32 = std::uint32_t;
using u64 = std::uint64_t;

// Ordinals from `limit` on stand for absent pixels: they may be flipped, but are never counted.
class OrdinalSet {
 public:
  explicit OrdinalSet(i64 capacity) : words_(capacity / 64 + 2) {}

  void clear(u32 limit) {
    std::ranges::fill(words_, 0);
    limit_ = limit, pivot_ = 0, below_ = 0, count_ = 0;
  }

  i64 count() const { return count_; }

  // Adds ordinals[offset] for each of `entering`, and removes it for each of `leaving`, which is as long or empty.
  TM_INLINE void update(const u32* ordinals, const std::vector<i64>& entering, const std::vector<i64>& leaving) {
    u64* const words = words_.data();
    const u32 pivot = 64 * pivot_, limit = limit_;
    i64 below = below_, count = count_;
    for (const i64 offset : entering) {
      const u32 ordinal = ordinals[offset];
      words[ordinal / 64] ^= u64(1) << ordinal % 64;
      below += ordinal < pivot, count += ordinal < limit;
    }
    for (const i64 offset : leaving) {
      const u32 ordinal = ordinals[offset];
      words[ordinal / 64] ^= u64(1) << ordinal % 64;
      below -= ordinal < pivot, count -= ordinal < limit;
    }
    below_ = below, count_ = count;
  }

  // The member with `n` smaller ones, found by walking from the previous answer.
  TM_INLINE u32 nth(i64 n) {
    u32 pivot = pivot_;
    i64 below = below_;
    while (below > n) below -= std::popcount(words_[--pivot]);
    while (below + std::popcount(words_[pivot]) <= n) below += std::popcount(words_[pivot++]);
    pivot_ = pivot, below_ = below;
    return 64 * pivot + u32(nth_bit(words_[pivot], n - below));
  }

  u32 first_from(u32 ordinal) const {
    u32 index = ordinal / 64;
    u64 word = words_[index] & ~u64(0) << ordinal % 64;
    while (word == 0) word = words_[++index];
    return 64 * index + u32(std::countr_zero(word));
  }

 private:
  std::vector<u64> words_;
  u32 limit_ = 0, pivot_ = 0;  // below_ members lie in the words before pivot_
  i64 below_ = 0, count_ = 0;
};

// The window snakes through each slice: right along even rows, back along odd ones.
template <class Contents>
class Snake : public Finder<u32> {
 public:
  Snake(const RankJob& job, const Layout& layout, const Outline& outline)
      : layout_(layout), outline_(outline), contents_(job, layout, outline) {}

  static Finder<u32>* make(const RankJob& job, const Layout& layout, const Outline& outline) {
    return new Snake(job, layout, outline);
  }

  void start(const SortedTile<u32>& tile, i64 width) override { contents_.start(tile), width_ = width; }

  void find(i64 y, i64 row, u32* ordinals, u32* winners) override {
    const Step &right = outline_.right, &down = outline_.down;
    const bool forward = y % 2 == 0;
    const auto &entering = forward ? right.entering : right.leaving,
               &leaving = forward ? right.leaving : right.entering;
    const i64 step = forward ? 1 : -1, last = forward ? width_ - 1 : 0;
    i64 x = width_ - 1 - last;
    y == 0 ? contents_.fill(row) : contents_.update(row - layout_.stride[1] + x, down.entering, down.leaving);
    for (;; x += step) {
      ordinals[x] = contents_.result(row + x);
      if (winners) winners[x] = contents_.winner(ordinals[x], row + x);
      if (x == last) return;
      contents_.update(row + x - !forward, entering, leaving);
    }
  }

 private:
  const Layout& layout_;
  const Outline& outline_;
  Contents contents_;
  i64 width_ = 0;
};

// In all that follows, `at` is the position of the window's first cell.
class Ranks {
 public:
  Ranks(const RankJob& job, const Layout& layout, const Outline& outline)
      : order_(job.order), outline_(outline), length_(layout.length), ordinals_(length_), set_(length_) {}

  void start(const SortedTile<u32>& tile) {
    tile_ = &tile, count_ = u32(tile.positions.size());
    if (tile.is_cut) std::fill_n(ordinals_.get(), length_, u32(length_));
    for (u32 i = 0; i < count_; ++i) ordinals_[tile.positions[i]] = i;
  }

  void fill(i64 at) { set_.clear(count_), update(at, outline_.all, {}); }

  TM_INLINE void update(i64 at, const std::vector<i64>& entering, const std::vector<i64>& leaving) {
    set_.update(&ordinals_[at], entering, leaving);
  }

  TM_INLINE u32 result(i64) {
    if (set_.count() == 0) return count_;
    if (set_.count() != counted_) wanted_ = order_.among(counted_ = set_.count());
    return set_.nth(wanted_);
  }

  u32 winner(u32 ordinal, i64) const {
    return ordinal < count_ ? tile_->positions[set_.first_from(tile_->first_equal[ordinal])] : 0;
  }

 private:
  const Order order_;
  const Outline& outline_;
  const i64 length_;
  const Buffer<u32> ordinals_;
  OrdinalSet set_;
  const SortedTile<u32>* tile_ = nullptr;
  u32 count_ = 0;
  i64 counted_ = -1, wanted_ = 0;
};

// The tile's distinct values are numbered. Each has a score: its count, and below that its number, turned round. The
// leader stays while its score is above a bound on the others'. Only otherwise are they all looked at.
class Modes {
 public:
  Modes(const RankJob&, const Layout& layout, const Outline& outline)
      : outline_(outline), length_(layout.length), numbers_(length_), scores_(length_ + 1) {}

  void start(const SortedTile<u32>& tile) {
    firsts_.assign(1, u32(tile.positions.size()));  // number 0 stands for absent pixels
    if (tile.is_cut) std::fill_n(numbers_.get(), length_, 0);
    for (u32 i = 0; i < tile.positions.size(); ++i) {
      if (tile.first_equal[i] == i) firsts_.push_back(i);
      numbers_[tile.positions[i]] = u32(firsts_.size() - 1);
    }
  }

  void fill(i64 at) {
    for (i64 number = 0; number < std::ssize(firsts_); ++number) scores_[number] = kUnseen + kOne - 1 - number;
    std::fill_n(&scores_[std::ssize(firsts_)], kLanes<i64>, 0);
    scores_[0] = -2 * kUnseen;
    for (const i64 offset : outline_.all) scores_[numbers_[at + offset]] += kOne;
    leader_ = 0, bound_ = 0;
  }

  TM_INLINE void update(i64 at, const std::vector<i64>& entering, const std::vector<i64>& leaving) {
    const u32 *const numbers = &numbers_[at], leader = leader_;
    i64 *const scores = scores_.get(), bound = bound_;
    for (std::size_t i = 0; i < entering.size(); ++i) {
      const u32 in = numbers[entering[i]], out = numbers[leaving[i]];
      if (in == out) continue;
      scores[out] -= kOne, scores[in] += kOne;
      bound = std::max(bound, in == leader ? 0 : scores[in]);
    }
    bound_ = bound;
  }

  TM_INLINE u32 result(i64 at) {
    if (scores_[leader_] <= bound_) elect(at);
    return firsts_[scores_[leader_] < kUnseen + kOne ? 0 : leader_];
  }

  u32 winner(u32, i64 at) const {
    const auto first = std::ranges::find(outline_.all, leader_, [&](i64 offset) { return numbers_[at + offset]; });
    return first == outline_.all.end() ? 0 : u32(at + *first);
  }

 private:
  // Scores are the bits of ordinary doubles, of which vectors have a maximum.
  static constexpr i64 kOne = i64(1) << 31, kUnseen = i64(1) << 61;

  void elect(i64 at) {
    i64 best = 0, second = 0;
    const auto offer = [&](i64 score) {
      second = std::max(second, score == best ? 0 : std::min(score, best)), best = std::max(best, score);
    };
    if (firsts_.size() > kLanes<double> * outline_.all.size()) {
      for (const i64 offset : outline_.all) offer(scores_[numbers_[at + offset]]);
    } else {
      Vec<double> top{}, next{};
      for (i64 number = 1; number < std::ssize(firsts_); number += kLanes<double>) {
        const auto scores = load_as<Vec<double>>(&scores_[number]);
        next = vmax(next, vmin(scores, top)), top = vmax(top, scores);
      }
      for (int i = 0; i < kLanes<double>; ++i) offer(std::bit_cast<i64>(top[i])), offer(std::bit_cast<i64>(next[i]));
    }
    leader_ = best ? u32(kOne - 1 - best % kOne) : 0, bound_ = second;
  }

  const Outline& outline_;
  const i64 length_;
  const Buffer<u32> numbers_;  // by position
  const Buffer<i64> scores_;
  std::vector<u32> firsts_;  // the first ordinal of each number
  u32 leader_ = 0;
  i64 bound_ = 0;
};

}  // namespace

bool sliding_rank(const RankJob& job) {
  return filter_sorted_tiles<u32>(job, Tiling::around(job.window, job.image.planes, job.whole(), 64, 64),
                                  job.is_mode ? Snake<Modes>::make : Snake<Ranks>::make);
}

}  // namespace tmorph
