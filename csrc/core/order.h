#pragma once

#include <algorithm>

#include "core/array.h"

namespace tmorph {

// Which of a window's sorted values is wanted. Windows that an ignored border cuts have fewer values.
struct Order {
  i64 rank;         // ascending from 0, or descending from -1
  double quantile;  // used instead of `rank` unless negative

  i64 among(i64 count) const {
    const i64 wanted = quantile >= 0 ? i64(quantile * double(count) + 1e-9) : rank < 0 ? count + rank : rank;
    return std::clamp<i64>(wanted, 0, count - 1);
  }

  // An empty window gives the neutral value of the minimum, or that of the maximum.
  bool from_top() const { return quantile >= 0 ? quantile > 0.5 : rank < 0; }
};

}  // namespace tmorph
