// Sorts positions by their keys, keeping the order of equal ones. Keys are signed, and positions 16 or 32 bits.
#pragma once

#include "core/array.h"

namespace tmorph {

template <class K, class P>
void radix_sort(const K* keys, std::vector<P>& positions, std::vector<P>& spare);

// The same for all positions below `count`.
template <class K, class P>
void radix_sort(const K* keys, i64 count, std::vector<P>& positions, std::vector<P>& spare);

}  // namespace tmorph
