// Only the bits in which keys differ are looked at, and at first only the highest of them.
#include "core/radix_sort.h"

#include "core/simd.h"

namespace tmorph {
namespace {

constexpr int kMostBits = 11, kMostSortedBits = 3 * kMostBits;

// Neighbours tend to share a digit, and would wait for each other's counter, so several parts take turns.
template <int Parts, class P, class From, class Digit>
TM_INLINE void distribute(From from, i64 count, Digit digit, std::uint32_t digits, P* to) {
  std::uint32_t next[1 << kMostBits][Parts], total = 0;
  std::fill_n(next[0], Parts * digits, 0);
  const auto for_each = [share = count / Parts, count, from](auto f) {
    for (i64 i = 0; i < share; ++i)
      for (int part = 0; part < Parts; ++part) f(part, from(part * share + i));
    for (i64 i = Parts * share; i < count; ++i) f(Parts - 1, from(i));
  };
  for_each([&](int part, i64 at) { ++next[digit(at)][part]; });
  for (std::uint32_t d = 0; d < digits; ++d)
    for (std::uint32_t& start : next[d]) total += std::exchange(start, total);
  for_each([&](int part, i64 at) { to[next[digit(at)][part]++] = P(at); });
}

// Sorts the runs of positions whose keys differ only in their `rest` lowest bits above `low`. Most are short.
template <class K, class P>
void finish(const K* keys, K low, int rest, std::vector<P>& positions) {
  constexpr i64 kMostInserted = 48;
  const auto high_bits = [&](i64 i) { return (std::uint64_t(keys[positions[i]]) - std::uint64_t(low)) >> rest; };
  const i64 count = std::ssize(positions);
  std::vector<P> run, spare;
  for (i64 i = 1; i < count; ++i) {
    if (keys[positions[i - 1]] <= keys[positions[i]]) continue;
    i64 begin = i - 1, end = i + 1;
    while (begin > 0 && high_bits(begin - 1) == high_bits(i)) --begin;
    while (end < count && high_bits(end) == high_bits(i)) ++end;
    if (end - begin > kMostInserted) {
      run.assign(&positions[begin], positions.data() + end);
      radix_sort(keys, run, spare), std::ranges::copy(run, &positions[begin]);
    } else {
      for (; i < end; ++i)
        for (i64 j = i; j > begin && keys[positions[j]] < keys[positions[j - 1]]; --j)
          std::swap(positions[j], positions[j - 1]);
    }
    i = end;
  }
}

// `given(i)` is the i-th position before the sort.
template <class K, class P, class Given>
void sort(const K* keys, Given given, std::vector<P>& positions, std::vector<P>& spare) {
  using U = std::make_unsigned_t<K>;
  const i64 count = std::ssize(positions);
  if (count == 0) return;
  spare.resize(count);
  if constexpr (sizeof(K) == 1) {
    distribute<6>(given, count, [keys](i64 at) { return keys[at] + i64(128); }, 256, spare.data());
    positions.swap(spare);
  } else {
    K low = kTop<K>, high = kBottom<K>;
    for (i64 i = 0; i < count; ++i) low = std::min(low, keys[given(i)]), high = std::max(high, keys[given(i)]);
    const int bits = std::max(int(std::bit_width(U(U(high) - U(low)))), 1);
    const int rest = std::max(bits - kMostSortedBits, 0);
    const int width = int(ceil_div(bits - rest, ceil_div(bits - rest, count < 1024 ? 8 : kMostBits)));
    const std::uint32_t digits = 1u << width;
    using Wide = std::common_type_t<U, std::uint32_t>;
    const auto digit = [=](int shift) {
      return [=](i64 at) { return (Wide(keys[at]) - Wide(low)) >> shift & (digits - 1); };
    };
    distribute<4>(given, count, digit(sizeof(K) == 8 ? rest : 0), digits, spare.data());
    positions.swap(spare);
    for (int shift = rest + width; shift < bits; shift += width, positions.swap(spare))
      distribute<4>([from = positions.data()](i64 i) { return from[i]; }, count, digit(shift), digits, spare.data());
    if constexpr (sizeof(K) == 8)
      if (rest) finish(keys, low, rest, positions);
  }
}

}  // namespace

template <class K, class P>
void radix_sort(const K* keys, std::vector<P>& positions, std::vector<P>& spare) {
  sort(keys, [from = positions.data()](i64 i) { return from[i]; }, positions, spare);
}

template <class K, class P>
void radix_sort(const K* keys, i64 count, std::vector<P>& positions, std::vector<P>& spare) {
  positions.resize(count);
  sort(keys, [](i64 i) { return i; }, positions, spare);
}

#define TM_SORTS(K, P)                                                  \
  template void radix_sort(const K*, std::vector<P>&, std::vector<P>&); \
  template void radix_sort(const K*, i64, std::vector<P>&, std::vector<P>&);
#define TM_SORTS_OF(P) TM_SORTS(std::int8_t, P) TM_SORTS(std::int16_t, P) TM_SORTS(std::int32_t, P) TM_SORTS(i64, P)
TM_SORTS_OF(std::uint16_t)
TM_SORTS_OF(std::uint32_t)

}  // namespace tmorph
