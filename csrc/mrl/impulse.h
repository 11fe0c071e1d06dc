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
