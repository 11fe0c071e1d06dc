// Rank filters for 8-bit images and 2-D boxes, at a cost that does not depend on the box (Perreault
// and Hebert, "Median filtering in constant time"). Each column keeps a histogram, and the window's
// is the sum of those it covers. A key is split into a coarse digit and a fine one, and a fine
// histogram is brought up to date only when the result falls in it.
#include "rank/algorithms.h"
#include "window/key_io.h"

namespace tmorph {
namespace {

using Count = std::int16_t;
constexpr int kDigits = 16;

// Cumulative, so that a search is one comparison: lane i counts the digits up to i.
struct Histogram {
  using Part = Count __attribute__((vector_size(std::min<int>(kVectorBytes, kDigits * sizeof(Count)))));
  static constexpr int kPartLanes = sizeof(Part) / sizeof(Count), kParts = kDigits / kPartLanes;
  Part parts[kParts];

  TM_INLINE void operator+=(const Histogram& other) {
    for (int p = 0; p < kParts; ++p) parts[p] += other.parts[p];
  }
  TM_INLINE void operator-=(const Histogram& other) {
    for (int p = 0; p < kParts; ++p) parts[p] -= other.parts[p];
  }
  TM_INLINE Count up_to(int digit) const { return reinterpret_cast<const Count*>(parts)[digit]; }

  // The digit of the value that has `rank` values before it.
  TM_INLINE int digit_of(Count rank) const {
    Part passed{};
    for (int p = 0; p < kParts; ++p) passed -= parts[p] <= rank;
    std::uint64_t sum = 0;
    for (const std::uint64_t word : std::bit_cast<std::array<std::uint64_t, sizeof(Part) / 8>>(passed)) sum += word;
    return int(sum * 0x0001000100010001 >> 48);
  }
};

class Columns {
 public:
  explicit Columns(i64 count) : count_(count), histograms_((kDigits + 1) * count) {
    for (int digit = 0; digit < kDigits; ++digit)
      for (int i = 0; i < kDigits; ++i)
        one_[digit].parts[i / Histogram::kPartLanes][i % Histogram::kPartLanes] = i >= digit;
  }

  void clear() { std::fill_n(histograms_.get(), (kDigits + 1) * count_, Histogram{}); }
  Histogram* coarse() const { return fine(kDigits); }
  Histogram* fine(int digit) const { return histograms_.get() + digit * count_; }

  template <bool Add>
  void update(const std::int8_t* keys, const std::int8_t* present, i64 count) {
    Histogram *const coarse_row = coarse(), *const fine_rows = fine(0);
    const i64 stride = count_;
    for (i64 x = 0; x < count; ++x) {
      if (!present[x]) continue;
      const int high = (keys[x] + 128) / kDigits, low = (keys[x] + 128) % kDigits;
      Add ? coarse_row[x] += one_[high] : coarse_row[x] -= one_[high];
      Add ? fine_rows[high * stride + x] += one_[low] : fine_rows[high * stride + x] -= one_[low];
    }
  }

 private:
  const i64 count_;
  const Buffer<Histogram> histograms_;
  Histogram one_[kDigits];
};

void filter_row(const Columns& columns, i64 width, i64 count, Order order, std::int8_t empty, std::int8_t* result) {
  const Histogram* coarse = columns.coarse();
  Histogram window{}, fine[kDigits];
  i64 fine_at[kDigits];  // where the window stood when each fine histogram was last right
  std::fill_n(fine_at, kDigits, -width);
  for (i64 x = 0; x < width - 1; ++x) window += coarse[x];
  Count total = 0, rank = 0;
  for (i64 x = 0; x < count; window -= coarse[x++]) {
    window += coarse[x + width - 1];
    const Histogram counted = window;
    if (counted.up_to(kDigits - 1) == 0) {
      result[x] = empty;
      continue;
    }
    if (counted.up_to(kDigits - 1) != total) rank = Count(order.among(total = counted.up_to(kDigits - 1)));
    const int high = window.digit_of(rank);
    const Histogram* column = columns.fine(high);
    Histogram sum{};
    if (2 * (x - fine_at[high]) > width) {
      for (i64 i = x; i < x + width; ++i) sum += column[i];
    } else {
      sum = fine[high];
      for (i64 i = fine_at[high]; i < x; ++i) sum += column[i + width], sum -= column[i];
    }
    fine[high] = sum, fine_at[high] = x;
    result[x] = std::int8_t(high * kDigits + sum.digit_of(Count(rank - (high ? counted.up_to(high - 1) : 0))) - 128);
  }
}

}  // namespace

bool suits_histograms(const RankJob& job) {
  return job.image.dtype <= Dtype::I8 && job.window.is_box() && job.window.size[0] == 1 &&
         volume(job.window.size) <= kTop<Count>;
}

bool histogram_rank(const RankJob& job, const Region& region) {
  using Keys = IntegerKeys<std::int8_t>;
  const Window& window = job.window;
  const KeyIo<Keys> io{Keys(job.image.dtype, false, window.fill), job.image, job.values, window};
  const Tiling tiling(job.image.planes, region,
                      {1, std::max<i64>(256, 4 * window.size[1]), std::max<i64>(512, 4 * window.size[2])});
  const i64 length = tiling.size()[2] + window.size[2] - 1;

  in_parallel(tiling.count(), [&](Tasks& tasks) {
    Columns columns(length | 1);  // an odd stride spreads the fine histograms over the cache
    const Buffer<std::int8_t> keys(length), present(length), result(length);
    for (i64 task; tasks.next(task);) {
      const Tile tile = tiling[task];
      const auto read = io.reader(tile.plane);
      const auto write = io.writer(tile.plane);
      const i64 z = tile.start[0], top = tile.start[1], x = tile.start[2], count = tile.size[2] + window.size[2] - 1;
      const auto read_row = [&](i64 y) {
        read(Span{z, y, x, count}, keys.get());
        read_presence(job.image.size, window, Span{z, y, x, count}, present.get());
      };
      columns.clear();
      for (i64 y = top - (window.size[1] - 1); y < top + tile.size[1]; ++y) {
        read_row(y + window.size[1] - 1);
        columns.update<true>(keys.get(), present.get(), count);
        if (y < top) continue;
        filter_row(columns, window.size[2], tile.size[2], job.order, empty_key(job, io.keys), result.get());
        write(Span{z, y, x, tile.size[2]}, [row = result.get()](i64 i) { return row[i]; });
        read_row(y);
        columns.update<false>(keys.get(), present.get(), count);
      }
    }
  });
  return false;
}

}  // namespace tmorph
