// Medians of 3 x 3, 5 x 5 and 7 x 7 boxes, by networks that the compiler unrolls and prunes.
//
// A column of outputs is made two at a time. Each row of the window is sorted once and each pair of
// rows merged once. The rows that both outputs have are then merged, and each adds its own last row.
#pragma once

#include "core/simd.h"

namespace tmorph {
namespace small_median {

// Ascending in every lane. It is no std::array, since inlining thousands of its operator[] took most of the build.
template <class V, std::size_t N>
struct Run {
  V at[N ? N : 1];
};

template <std::size_t N, class F>
TM_INLINE void unrolled(F f) {
  [&]<std::size_t... I>(std::index_sequence<I...>) __attribute__((always_inline)) {
    (f(std::integral_constant<std::size_t, I>{}), ...);
  }
  (std::make_index_sequence<N>{});
}

template <std::size_t First, std::size_t Step, class V, std::size_t N, std::size_t... I>
TM_INLINE Run<V, sizeof...(I)> picked([[maybe_unused]] const Run<V, N>& run, std::index_sequence<I...>) {
  return {{run.at[First + I * Step]...}};
}

template <std::size_t First, std::size_t Count, std::size_t Step = 1, class V, std::size_t N>
TM_INLINE Run<V, Count> part(const Run<V, N>& run) {
  return picked<First, Step>(run, std::make_index_sequence<Count>{});
}

// The last step of a merge: odd[i] is compared with even[i + 1], for each of the pairs I.
template <class V, std::size_t Evens, std::size_t Odds, std::size_t... I>
TM_INLINE Run<V, Evens + Odds> interleaved(const Run<V, Evens>& even, const Run<V, Odds>& odd,
                                           std::index_sequence<I...>) {
  Run<V, Evens + Odds> merged;
  merged.at[0] = even.at[0];
  ((merged.at[2 * I + 1] = vmin(odd.at[I], even.at[I + 1]), merged.at[2 * I + 2] = vmax(odd.at[I], even.at[I + 1])),
   ...);
  if constexpr (Evens == Odds) merged.at[Evens + Odds - 1] = odd.at[Odds - 1];
  if constexpr (Evens == Odds + 2) merged.at[Evens + Odds - 1] = even.at[Evens - 1];
  return merged;
}

// Batcher's odd-even merge.
template <class V, std::size_t A, std::size_t B>
TM_INLINE Run<V, A + B> merge(const Run<V, A>& a, const Run<V, B>& b) {
  if constexpr (A == 0) {
    return b;
  } else if constexpr (B == 0) {
    return a;
  } else if constexpr (A == 1 && B == 1) {
    return {{vmin(a.at[0], b.at[0]), vmax(a.at[0], b.at[0])}};
  } else {
    constexpr std::size_t evens = (A + 1) / 2 + (B + 1) / 2, odds = A / 2 + B / 2;
    const auto even = merge(part<0, (A + 1) / 2, 2>(a), part<0, (B + 1) / 2, 2>(b));
    const auto odd = merge(part<1, A / 2, 2>(a), part<1, B / 2, 2>(b));
    return interleaved(even, odd, std::make_index_sequence<std::min(odds, evens - 1)>{});
  }
}

template <std::size_t N, class K>
TM_INLINE Run<Vec<K>, N> sorted_row(const K* from) {
  if constexpr (N == 1) {
    return {{load_once(from)}};
  } else {
    return merge(sorted_row<N / 2>(from), sorted_row<N - N / 2>(from + N / 2));
  }
}

// The median of two runs together.
template <class V, std::size_t N>
TM_INLINE V median_with(const Run<V, N + 1>& longer, const Run<V, N>& shorter) {
  V median = longer.at[N];
  unrolled<N>([&](auto i)
                  __attribute__((always_inline)) { median = vmin(median, vmax(longer.at[i], shorter.at[N - 1 - i])); });
  return median;
}

// Filters `height` rows, rounded up to even, of one vector of columns.
template <std::size_t Size, class K>
void filter_column(const K* pixels, i64 stride, i64 height, K* result) {
  using V = Vec<K>;
  constexpr std::size_t kPairs = Size / 2, kLowest = Size * Size / 2 - Size;
  // The window of the upper output is tops[0] and all pairs. tops[i] is the row just above pairs[i].
  Run<V, Size> tops[kPairs + 1];
  Run<V, 2 * Size> pairs[kPairs];
  const auto take_pair = [&](auto i) __attribute__((always_inline)) {
    tops[i + 1] = sorted_row<Size>(pixels + 2 * stride);
    pairs[i] = merge(sorted_row<Size>(pixels + stride), tops[i + 1]);
    pixels += 2 * stride;
  };
  tops[0] = sorted_row<Size>(pixels);
  unrolled<kPairs - 1>(take_pair);
  Run<V, Size> bottom = sorted_row<Size>(pixels + stride);
  for (i64 y = 0; y < height; y += 2, result += 2 * stride) {
    tops[kPairs] = sorted_row<Size>(pixels + 2 * stride);
    pairs[kPairs - 1] = merge(bottom, tops[kPairs]);
    pixels += 2 * stride;
    bottom = sorted_row<Size>(pixels + stride);
    // Of the shared rows, only the Size + 1 middle values can be a median.
    Run<V, Size + 1> shared;
    if constexpr (Size == 3) shared = part<kLowest, Size + 1>(pairs[0]);
    if constexpr (Size == 5) shared = part<kLowest, Size + 1>(merge(pairs[0], pairs[1]));
    if constexpr (Size == 7)
      shared = part<kLowest - 3, Size + 1>(merge(part<3, 22>(merge(pairs[0], pairs[1])), pairs[2]));
    store(result, median_with(shared, tops[0]));
    store(result + stride, median_with(shared, bottom));
    unrolled<kPairs>([&](auto i) __attribute__((always_inline)) { tops[i] = part<0, Size>(tops[i + 1]); });
    unrolled<kPairs - 1>([&](auto i) __attribute__((always_inline)) { pairs[i] = part<0, 2 * Size>(pairs[i + 1]); });
  }
}

}  // namespace small_median
}  // namespace tmorph
