// Flat rank filters for large windows of any shape. The window is a set of distinct ordinals, one bit each, that
// changes only along its outline as it slides.
#include "rank/ordinals.h"

namespace tmorph {
namespace {

using u32 = std::uint32_t;
using u64 = std::uint64_t;

// Ordinals from `limit` on stand for an ignored border: they may be flipped, but are never counted.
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

template <class Keys>
bool run(const RankJob& job, const Region& region, Keys keys) {
  using K = typename Keys::Key;
  const Window& window = job.window;
  const KeyIo<Keys> io{keys, job.image, job.values, window};
  const K empty = empty_key(job, keys);
  const Tiling tiling = Tiling::around(window, job.image.planes, region, 64, 64);
  const Layout layout(tiling.size(), window.size, 1);
  require(layout.length < kTop<std::int32_t>, "the window is too large");
  const Outline outline(window, layout);
  const Step &right = outline.right, &down = outline.down;
  std::atomic<bool> nan{false};

  in_parallel(tiling.count(), [&](Tasks& tasks) {
    SortedTile<Keys, u32> sorted(job, io, layout);
    const Buffer<K> result(tiling.size()[2]);
    const Buffer<u32> ordinals(layout.length), winners(tiling.size()[2]);
    OrdinalSet set(layout.length);
    for (i64 task; tasks.next(task);) {
      const Tile tile = tiling[task];
      const auto write = io.writer(tile.plane);
      if (sorted.read(tile)) nan = true;
      const std::vector<u32>& positions = sorted.positions;
      if (sorted.is_cut) std::fill_n(ordinals.get(), layout.length, u32(layout.length));
      for (u32 i = 0; i < positions.size(); ++i) ordinals[positions[i]] = i;

      // The window snakes through each slice: right along even rows, back along odd ones.
      i64 x = 0, counted = -1, wanted = 0;
      layout.for_each_output(tile, [&](const Span& span, i64 row) {
        if (span.y == tile.start[1]) {
          set.clear(u32(positions.size()));
          set.update(&ordinals[row], outline.all, {});
          x = 0;
        } else {
          set.update(&ordinals[row - layout.stride[1] + x], down.entering, down.leaving);
        }
        const bool forward = x == 0;
        for (i64 remaining = span.count;;) {
          if (set.count() == 0) {
            result[x] = empty, winners[x] = u32(window.no_cell());
          } else {
            if (set.count() != counted) wanted = job.order.among(counted = set.count());
            const u32 ordinal = set.nth(wanted);
            result[x] = sorted.key(ordinal);
            if (job.winners.present) winners[x] = sorted.cell(set.first_from(sorted.first_equal[ordinal]), row + x);
          }
          if (--remaining == 0) break;
          if (forward) {
            set.update(&ordinals[row + x++], right.entering, right.leaving);
          } else {
            set.update(&ordinals[row + --x], right.leaving, right.entering);
          }
        }
        write(span, [from = result.get()](i64 i) { return from[i]; });
        if (job.winners.present)
          write_winners(job.winners, tile.plane, span, [from = winners.get()](i64 i) { return from[i]; });
      });
    }
  });
  return nan;
}

}  // namespace

bool sliding_rank(const RankJob& job, const Region& region) {
  bool nan = false;
  visit_keys(job.image.dtype, false, job.window.fill, [&](auto keys) { nan = run(job, region, keys); });
  return nan;
}

}  // namespace tmorph
