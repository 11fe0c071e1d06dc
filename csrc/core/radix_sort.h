// Sorts positions by their keys, keeping the order of equal ones. Only the bits in which keys differ are looked at.
#pragma once

#include "core/simd.h"

namespace tmorph {
namespace radix {

constexpr int kMostBits = 11;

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

// `given(i)` is the i-th position before the sort.
template <class K, class P, class Given>
void sort(const K* keys, Given given, std::vector<P>& positions, std::vector<P>& spare) {
  using U = std::make_unsigned_t<K>;
  const i64 count = std::ssize(positions);
  if (count == 0) return;
  spare.resize(count);
  if constexpr (sizeof(K) == 1) {
    distribute<6>(
        given, count, [keys](i64 at) { return keys[at] + i64(128); }, 256, spare.data());
    positions.swap(spare);
  } else {
    K low = kTop<K>, high = kBottom<K>;
    for (i64 i = 0; i < count; ++i) low = std::min(low, keys[given(i)]), high = std::max(high, keys[given(i)]);
    const int bits = std::max(int(std::bit_width(U(U(high) - U(low)))), 1);
    const int width = int(ceil_div(bits, ceil_div(bits, count < 1024 ? 8 : kMostBits)));
    const std::uint32_t digits = 1u << width;
    using Wide = std::common_type_t<U, std::uint32_t>;
    distribute<4>(
        given, count, [=](i64 at) { return (Wide(keys[at]) - Wide(low)) & (digits - 1); }, digits, spare.data());
    positions.swap(spare);
    for (int shift = width; shift < bits; shift += width, positions.swap(spare))
      distribute<4>([from = positions.data()](i64 i) { return from[i]; }, count,
                    [=](i64 at) { return (Wide(keys[at]) - Wide(low)) >> shift & (digits - 1); }, digits, spare.data());
  }
}

}  // namespace radix

template <class K, class P>
void radix_sort(const K* keys, std::vector<P>& positions, std::vector<P>& spare) {
  radix::sort(
      keys, [from = positions.data()](i64 i) { return from[i]; }, positions, spare);
}

// The same for all positions below `count`.
template <class K, class P>
void radix_sort(const K* keys, i64 count, std::vector<P>& positions, std::vector<P>& spare) {
  positions.resize(count);
  radix::sort(
      keys, [](i64 i) { return i; }, positions, spare);
}

}  // namespace tmorph
