// The smoothed impulses q from which the rank indicator of an MRL filter is made.
#pragma once

#include "kernels.h"

namespace tmorph {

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
class SmoothedImpulse {
 public:
  SmoothedImpulse(double sigma, Impulse shape) : exact_(T(sigma) == 0), gaussian_(shape == Impulse::Gaussian) {
    constexpr double kLog2e = 1.44269504088896341;
    const double scale = exact_ ? 0 : (gaussian_ ? std::sqrt(kLog2e / 2) : 2 * kLog2e) / sigma;
    scale_ = T(std::min<double>(scale, std::numeric_limits<T>::max()));
  }

  // q(alpha - t): 1 where they are equal, infinities included, and 0 where either is NaN.
  TM_INLINE Vec<T> operator()(Vec<T> alpha, Vec<T> t) const {
    Vec<T> q{};
    if (!exact_) {
      const Vec<T> distance = (alpha - t) * scale_;
      q = exp2_negative<T>(gaussian_ ? -distance * distance : vmin(distance, -distance));
      if (!gaussian_) q = 4 * q / ((1 + q) * (1 + q));
    }
    return alpha == t ? splat(T(1)) : q;
  }

 private:
  bool exact_, gaussian_;
  T scale_;
};

}  // namespace tmorph
