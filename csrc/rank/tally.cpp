// Selections that look at each window on its own. They mend the few pixels that a faster filter cannot get right.
#include "rank/tally.h"

#include "core/parallel.h"

namespace tmorph {
namespace {

// The smallest of the commonest keys, by a hash table.
class Counter {
 public:
  explicit Counter(i64 most)
      : slots_(std::bit_ceil(std::size_t(2 * most))), shift_(64 - std::countr_zero(slots_.size())) {}

  i64 commonest(const std::vector<i64>& keys) {
    Slot best{0, 0};
    for (const i64 key : keys) {
      std::size_t i = std::uint64_t(key) * 0x9e3779b97f4a7c15 >> shift_;
      while (slots_[i].count && slots_[i].key != key) i = (i + 1) & (slots_.size() - 1);
      if (!slots_[i].count++) slots_[i].key = key, used_.push_back(i);
    }
    for (const std::size_t i : used_) {
      if (slots_[i].count > best.count || (slots_[i].count == best.count && slots_[i].key < best.key)) best = slots_[i];
      slots_[i].count = 0;
    }
    used_.clear();
    return best.key;
  }

 private:
  struct Slot {
    i64 key, count;
  };
  std::vector<Slot> slots_;
  std::vector<std::size_t> used_;
  int shift_;
};

}  // namespace

void tally(const Array& image, const Array& present, const Array& wanted, const Window& window, const Order* order,
           const Array& values, const Array& winners) {
  const Point& size = image.size;
  const std::vector<Cell> cells = window.cells();
  const auto* counts = static_cast<const std::uint8_t*>(present.data);
  constexpr i64 kStretch = 256;
  const i64 stretches = ceil_div(size[2], kStretch), height = size[0] * size[1];
  visit_keys(image.dtype, false, window.fill, [&]<class Keys>(Keys codec) {
    using K = typename Keys::Key;
    const K* pixels = static_cast<const K*>(image.data);
    const K highest = K(Keys(image.dtype, true, {}).neutral ^ -1);
    in_parallel(image.planes * height * stretches, [&](Tasks& tasks) {
      Counter counter(order ? 1 : std::ssize(cells));
      std::vector<i64> lines(cells.size()), keys, spare, numbers;
      for (i64 task; tasks.next(task);) {
        const i64 row = task / stretches, begin = task % stretches * kStretch,
                  end = std::min(begin + kStretch, size[2]);
        const std::uint8_t* is_wanted = static_cast<const std::uint8_t*>(wanted.data) + row * size[2];
        if (!std::memchr(is_wanted + begin, 1, end - begin)) continue;
        for (std::size_t c = 0; c < cells.size(); ++c) {
          const i64 z = window.source(0, row % height / size[1] + cells[c].at[0], size[0]);
          const i64 y = window.source(1, row % size[1] + cells[c].at[1], size[1]);
          lines[c] = z < 0 || y < 0 ? -1 : (row - row % height + z * size[1] + y) * size[2];
        }
        for (i64 x = begin; x < end; ++x) {
          if (!is_wanted[x]) continue;
          keys.resize(cells.size()), numbers.resize(cells.size());
          std::size_t n = 0;
          bool has_nan = false;
          for (std::size_t c = 0; c < cells.size(); ++c) {
            const i64 column = source_of(x + cells[c].at[2] - window.origin[2], size[2], window.border);
            const bool is_inside = lines[c] >= 0 && column >= 0;
            const K key = is_inside ? codec.encode(pixels[lines[c] + column]) : codec.fill;
            const bool has = is_inside ? !counts || counts[lines[c] + column] : window.border == Border::Constant;
            keys[n] = key, numbers[n] = cells[c].number, n += has, has_nan |= has && codec.is_nan(key);
          }
          keys.resize(n);
          i64 chosen = order && order->from_top() ? codec.neutral : highest;
          if (has_nan) {
            chosen = *std::ranges::max_element(keys);
          } else if (n && order) {
            spare = keys;
            const auto nth = spare.begin() + order->among(i64(n));
            std::ranges::nth_element(spare, nth), chosen = *nth;
          } else if (n) {
            chosen = counter.commonest(keys);
          }
          static_cast<K*>(values.data)[row * size[2] + x] = codec.decode(K(chosen));
          if (!winners.present) continue;
          const i64 winner = n ? numbers[std::ranges::find(keys, chosen) - keys.begin()] : window.no_cell();
          visit_integer(winners.dtype,
                        [&]<class W>(W) { static_cast<W*>(winners.data)[row * size[2] + x] = W(winner); });
        }
      }
    });
  });
}

}  // namespace tmorph
