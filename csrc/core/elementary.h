// Elementary functions of vectors of floats.
#pragma once

#include <numbers>

#include "core/simd.h"

namespace tmorph {

template <class T>
using Mask = Vec<Bits<T>>;

template <class T>
TM_INLINE Vec<T> only(Mask<T> mask, Vec<T> v) {
  return std::bit_cast<Vec<T>>(mask & std::bit_cast<Mask<T>>(v));
}

// a - b, but 0 for equal infinities.
template <class T>
TM_INLINE Vec<T> difference(Vec<T> a, Vec<T> b) {
  return only<T>(a != b, a - b);
}

template <class T>
TM_INLINE Vec<T> magnitude(Vec<T> v) {
  return only<T>(splat(kTop<Bits<T>>), v);
}

// Calls `f(0)` to `f(N - 1)` in straight code.
template <int N, class F>
TM_INLINE void each_of(F f) {
  [&]<int... I>(std::integer_sequence<int, I...>) __attribute__((always_inline)) { (f(I), ...); }
  (std::make_integer_sequence<int, N>{});
}

// Replaces each x <= 0 by 2^x, to the precision of T. Results below 2^-60 are 0, which keeps subnormals out of the
// sums. The steps of several vectors alternate, since one alone would wait for itself most of the time.
template <class T, int N>
TM_INLINE void exp2_negative(Vec<T> (&x)[N]) {
  constexpr int kMantissa = std::numeric_limits<T>::digits - 1, kTerms = sizeof(T) == 4 ? 6 : 14;
  constexpr T kRounder = T(3) * T(i64(1) << (kMantissa - 1)), kFloor = -60;
  constexpr auto terms = [] {
    // For float, the polynomial of the least relative error from -1/2 to 1/2. For double, Taylor's.
    constexpr double fitted[] = {1, 0.693147004, 0.240222424, 0.0555073358, 0.00967151299, 0.00132647273};
    std::array<T, kTerms> terms{};
    double term = 1;
    for (int k = 0; k < kTerms; ++k)
      terms[k] = T(sizeof(T) == 4 ? fitted[k] : term), term *= std::numbers::ln2 / (k + 1);
    return terms;
  }();
  using Unsigned = Vec<std::make_unsigned_t<Bits<T>>>;
  Vec<T> rounded[N], fraction[N], power[N];
  each_of<N>([&](int i) { rounded[i] = x[i] + kRounder; });  // the nearest integer, in the low bits of the mantissa
  each_of<N>([&](int i) { fraction[i] = x[i] - (rounded[i] - kRounder), power[i] = splat(terms[kTerms - 1]); });
  if constexpr (N > 1) {
    each_of<kTerms - 1>([&](int k) __attribute__((always_inline)) {
      each_of<N>([&](int i) { power[i] = power[i] * fraction[i] + terms[kTerms - 2 - k]; });
    });
  } else {  // two terms at a time, which halves the wait
    const Vec<T> f = fraction[0], square = f * f;
    power[0] = power[0] * f + terms[kTerms - 2];
    for (int k = kTerms - 4; k >= 0; k -= 2) power[0] = power[0] * square + (terms[k + 1] * f + terms[k]);
  }
  each_of<N>([&](int i) {
    const Unsigned scaled = std::bit_cast<Unsigned>(power[i]) + (std::bit_cast<Unsigned>(rounded[i]) << kMantissa);
    x[i] = only<T>(x[i] > kFloor, std::bit_cast<Vec<T>>(scaled));
  });
}

template <class T>
TM_INLINE Vec<T> exp2_negative(Vec<T> x) {
  Vec<T> one[] = {x};
  exp2_negative<T>(one);
  return one[0];
}

template <class T>
TM_INLINE Vec<T> exp_negative(Vec<T> x) {
  return exp2_negative<T>(x * std::numbers::log2e_v<T>);
}

// The natural logarithm of normal positive numbers, and of infinity.
template <class T>
TM_INLINE Vec<T> log_positive(Vec<T> x) {
  constexpr int kMantissa = std::numeric_limits<T>::digits - 1, kTerms = sizeof(T) == 4 ? 5 : 11;
  constexpr T kRounder = T(i64(1) << kMantissa);
  using Word = std::make_unsigned_t<Bits<T>>;
  constexpr Word kOne = std::bit_cast<Word>(T(1)), kLowest = std::bit_cast<Word>(std::numbers::sqrt2_v<T> / 2);
  // x = m * 2^e with m within a factor of sqrt(2) of 1, and log(m) = 2 atanh((m - 1) / (m + 1)).
  const Vec<Word> bits = std::bit_cast<Vec<Word>>(x), biased = (bits + (kOne - kLowest)) >> kMantissa;
  const Vec<T> m = std::bit_cast<Vec<T>>(bits - (biased << kMantissa) + kOne);
  const Vec<T> e = std::bit_cast<Vec<T>>(biased | std::bit_cast<Word>(kRounder)) - (kRounder + T(kOne >> kMantissa));
  const Vec<T> s = (m - 1) / (m + 1), square = s * s;
  Vec<T> series = splat(T(2) / (2 * kTerms - 1));
  for (int k = kTerms - 2; k >= 0; --k) series = series * square + T(2) / T(2 * k + 1);
  return x < kTop<T> ? e * std::numbers::ln2_v<T> + s * series : x;
}

}  // namespace tmorph
