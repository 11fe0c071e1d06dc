// The smoothed impulses q from which the rank indicator of an MRL filter is made.
#pragma once

#include "core/elementary.h"
#include "kernels.h"

namespace tmorph {

template <class T>
class SmoothedImpulse {
 public:
  SmoothedImpulse(double sigma, Impulse shape) : exact_(T(sigma) == 0), gaussian_(shape == Impulse::Gaussian) {
    const double scale =
        exact_ ? 0 : (gaussian_ ? std::sqrt(std::numbers::log2e / 2) : 2 * std::numbers::log2e) / sigma;
    scale_ = T(std::min<double>(scale, std::numeric_limits<T>::max()));
  }

  // Replaces each t by q(alpha - t): 1 where they are equal, infinities included, and 0 where either is NaN.
  template <int N>
  TM_INLINE void apply(const Vec<T> (&alpha)[N], Vec<T> (&t)[N]) const {
    if (exact_) return each_of<N>([&](int i) { t[i] = only<T>(alpha[i] == t[i], splat(T(1))); });
    each_of<N>([&](int i) { t[i] = only<T>(alpha[i] != t[i], (alpha[i] - t[i]) * scale_); });
    if (gaussian_) {
      each_of<N>([&](int i) { t[i] = -t[i] * t[i]; });
      exp2_negative<T>(t);
    } else {
      each_of<N>([&](int i) { t[i] = -magnitude<T>(t[i]); });
      exp2_negative<T>(t);
      each_of<N>([&](int i) { t[i] = 4 * t[i] / ((1 + t[i]) * (1 + t[i])); });
    }
  }

  TM_INLINE Vec<T> operator()(Vec<T> alpha, Vec<T> t) const {
    Vec<T> one[] = {t};
    apply({alpha}, one);
    return one[0];
  }

 private:
  bool exact_, gaussian_;
  T scale_;
};

}  // namespace tmorph
