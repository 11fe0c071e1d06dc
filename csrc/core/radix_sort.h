#pragma once

#include "core/simd.h"

namespace tmorph {

// Sorts `positions` by their keys, keeping the order of equal ones, a byte at a time.
template <class K>
void radix_sort(const K* keys, std::vector<std::uint32_t>& positions, std::vector<std::uint32_t>& spare) {
  using U = std::make_unsigned_t<K>;
  spare.resize(positions.size());
  const auto digit = [keys](std::uint32_t at, std::size_t byte) {
    return U(keys[at] ^ kBottom<K>) >> (8 * byte) & 255;
  };
  std::uint32_t starts[sizeof(K)][256] = {};
  for (const std::uint32_t at : positions)
    for (std::size_t byte = 0; byte < sizeof(K); ++byte) ++starts[byte][digit(at, byte)];
  for (std::size_t byte = 0; byte < sizeof(K); ++byte) {
    if (std::ranges::count(starts[byte], 0u) >= 255) continue;
    std::uint32_t total = 0;
    for (std::uint32_t& start : starts[byte]) total += std::exchange(start, total);
    for (const std::uint32_t at : positions) spare[starts[byte][digit(at, byte)]++] = at;
    positions.swap(spare);
  }
}

}  // namespace tmorph
