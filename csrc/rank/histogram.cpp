// Rank filters for 8-bit images and 2-D boxes, at a cost that does not depend on the box (Perreault
// and Hebert, "Median filtering in constant time"). Each column keeps a histogram, and the window's
// is the sum of those it covers. A key is split into a coarse digit and a fine one, and a fine
// histogram is brought up to date only when the result falls in it.
#include "rank/key_rows.h"

namespace tmorph {
namespace {

constexpr int kDigits = 16;

// Cumulative, so that a search is one comparison: lane i counts the digits up to i.
template <class Count>
struct Histogram {
  typedef Count Part __attribute__((vector_size(std::min<int>({kVectorBytes, 32}))));
  static constexpr int kPartLanes = sizeof(Part) / sizeof(Count), kParts = kDigits / kPartLanes;
  Part parts[kParts];

  TM_INLINE void operator+=(const Histogram& other) {
    for (int p = 0; p < kParts; ++p) parts[p] += other.parts[p];
  }
  TM_INLINE void operator-=(const Histogram& other) {
    for (int p = 0; p < kParts; ++p) parts[p] -= other.parts[p];
  }

  // The digit of the value that has `rank` values before it.
  TM_INLINE int digit_of(Count rank) const {
    int passed = 0;
    for (int p = 0; p < kParts; ++p) {
      const auto is_passed = parts[p] <= rank;
#if defined(__AVX2__)
      using Bytes = char __attribute__((vector_size(32)));
      passed += std::popcount(std::uint32_t(__builtin_ia32_pmovmskb256(Bytes(is_passed)))) / int(sizeof(Count));
#else
      for (int i = 0; i < kPartLanes; ++i) passed -= is_passed[i];
#endif
    }
    return passed;
  }
};

template <class Count>
class Columns {
 public:
  using H = Histogram<Count>;

  // An odd stride spreads the fine histograms over the cache.
  Columns(i64 count, i64 width, Order order)
      : stride_(count | 1),
        width_(width),
        order_(order),
        histograms_((kDigits + 1) * stride_),
        ranks_(count),
        highs_(count) {
    for (int digit = 0; digit < kDigits; ++digit)
      for (int i = 0; i < kDigits; ++i) one_[digit].parts[i / H::kPartLanes][i % H::kPartLanes] = i >= digit;
  }

  void clear() { std::fill_n(histograms_.get(), (kDigits + 1) * stride_, H{}); }

  template <bool Add>
  void update(const std::int8_t* keys, const std::int8_t* present, i64 count) {
    H *const coarse_row = coarse(), *const fine_rows = fine(0);
    const i64 stride = stride_;
    for (i64 x = 0; x < count; ++x) {
      if (present && !present[x]) continue;
      const unsigned key = std::uint8_t(keys[x] + 128), high = key / kDigits, low = key % kDigits;
      Add ? coarse_row[x] += one_[high] : coarse_row[x] -= one_[high];
      Add ? fine_rows[high * stride + x] += one_[low] : fine_rows[high * stride + x] -= one_[low];
    }
  }

  void filter_row(i64 count, std::int8_t empty, std::int8_t* result) {
    find_coarse_digits(count);
    const i64 width = width_;
    const std::uint8_t* const highs = highs_.get();
    const Count* const ranks = ranks_.get();
    H kept[kDigits];
    i64 kept_at[kDigits];  // where the window stood when each fine histogram was last right
    std::fill_n(kept_at, kDigits, -width);
    for (i64 x = 0; x < count;) {
      const int high = highs[x];
      if (high == kDigits) {
        result[x++] = empty;
        continue;
      }
      const H* column = fine(high);
      H sum{}, other{};
      if (2 * (x - kept_at[high]) > width) {
        for (i64 i = x; i + 1 < x + width; i += 2) sum += column[i], other += column[i + 1];
        if (sum += other; width % 2) sum += column[x + width - 1];
      } else {
        sum = kept[high];
        for (i64 i = kept_at[high]; i < x; ++i) sum += column[i + width], other += column[i];
        sum -= other;
      }
      for (;; sum += column[x + width - 1], sum -= column[x - 1]) {
        result[x] = std::int8_t(high * kDigits + sum.digit_of(ranks[x]) - 128);
        if (++x == count || highs[x] != high) break;
      }
      kept[high] = sum, kept_at[high] = x - 1;
    }
  }

 private:
  H* coarse() const { return fine(kDigits); }
  H* fine(int digit) const { return histograms_.get() + digit * stride_; }

  // Leaves each result's coarse digit, or kDigits for an empty window, and its rank among the values that have it.
  void find_coarse_digits(i64 count) {
    const H *const column = coarse(), *const last = column + width_ - 1;
    std::uint8_t* const highs = highs_.get();
    Count *const ranks = ranks_.get(), total = 0, rank = 0;
    alignas(64) Count below[2 * kDigits] = {};
    H window{};
    for (const H* each = column; each < last; ++each) window += *each;
    for (i64 x = 0; x < count; window -= column[x++]) {
      window += last[x];
      for (int p = 0; p < H::kParts; ++p) store_as(below + kDigits + p * H::kPartLanes, window.parts[p]);
      if (below[2 * kDigits - 1] != total)
        total = below[2 * kDigits - 1], rank = total ? Count(order_.among(total)) : 0;
      const int high = window.digit_of(rank);
      highs[x] = std::uint8_t(high), ranks[x] = Count(rank - below[kDigits - 1 + high]);
    }
  }

  const i64 stride_, width_;
  const Order order_;
  const Buffer<H> histograms_;
  const Buffer<Count> ranks_;
  const Buffer<std::uint8_t> highs_;
  H one_[kDigits];
};

template <class Count>
void run(const RankJob& job) {
  const Point& k = job.window.size;
  const KeyRows<std::int8_t> io(job);
  const Tiling tiling(job.image.planes, job.whole(), {1, std::max<i64>(256, 4 * k[1]), std::max<i64>(512, 4 * k[2])});
  const i64 length = tiling.size()[2] + k[2] - 1;

  in_parallel(tiling.count(), [&](Tasks& tasks) {
    Columns<Count> columns(length, k[2], job.order);
    const Buffer<std::int8_t> keys(length), flags(length), result(length);
    for (i64 task; tasks.next(task);) {
      const Tile tile = tiling[task];
      const i64 z = tile.start[0], top = tile.start[1], x = tile.start[2], count = tile.size[2] + k[2] - 1;
      std::int8_t* const present = job.cuts(tile) ? flags.get() : nullptr;
      const auto read_row = [&](i64 y) {
        io.read(tile.plane, {z, y, x, count}, keys.get());
        if (present) job.read_presence(tile.plane, {z, y, x, count}, present);
      };
      columns.clear();
      for (i64 y = top - (k[1] - 1); y < top + tile.size[1]; ++y) {
        read_row(y + k[1] - 1);
        columns.template update<true>(keys.get(), present, count);
        if (y < top) continue;
        columns.filter_row(tile.size[2], io.empty, result.get());
        io.write(tile.plane, {z, y, x, tile.size[2]}, result.get());
        read_row(y);
        columns.template update<false>(keys.get(), present, count);
      }
    }
  });
}

}  // namespace

bool suits_histograms(const RankJob& job) {
  constexpr i64 kWidest = 1 << 14;  // a column's histograms take a kilobyte
  const Window& window = job.window;
  return !job.is_mode && job.image.dtype <= Dtype::I8 && window.is_box() && window.size[0] == 1 &&
         window.size[2] <= kWidest;
}

bool histogram_rank(const RankJob& job) {
  volume(job.window.size) <= kTop<std::uint16_t> ? run<std::uint16_t>(job) : run<std::uint32_t>(job);
  return false;
}

}  // namespace tmorph
