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

// 2^x for x <= 0, to the precision of T. Results below 2^-60 are 0, which keeps subnormals out of the sums.
template <class T>
TM_INLINE Vec<T> exp2_negative(Vec<T> x) {
  constexpr int kMantissa = std::numeric_limits<T>::digits - 1, kTerms = sizeof(T) == 4 ? 8 : 14;
  constexpr T kRounder = T(3) * T(i64(1) << (kMantissa - 1)), kFloor = -60;
  constexpr auto taylor = [] {
    std::array<T, kTerms> terms{};
    double term = 1;
    for (int k = 0; k < kTerms; ++k) terms[k] = T(term), term *= 0.693147180559945309 / (k + 1);
    return terms;
  }();
  const Vec<T> rounded = x + kRounder;  // the nearest integer, in the low bits of the mantissa
  const Vec<T> fraction = x - (rounded - kRounder), square = fraction * fraction;
  Vec<T> power = taylor[kTerms - 1] * fraction + taylor[kTerms - 2];
  for (int k = kTerms - 4; k >= 0; k -= 2) power = power * square + (taylor[k + 1] * fraction + taylor[k]);
  using Unsigned = Vec<std::make_unsigned_t<Bits<T>>>;
  const Unsigned scaled = std::bit_cast<Unsigned>(power) + (std::bit_cast<Unsigned>(rounded) << kMantissa);
  return x > kFloor ? std::bit_cast<Vec<T>>(scaled) : Vec<T>{};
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
