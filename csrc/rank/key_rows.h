// Rows of keys for the rank filters, which are then compiled once for each width of key, and not for each dtype.
#pragma once

#include <functional>

#include "rank/algorithms.h"

namespace tmorph {

template <class K>
struct KeyRows {
  explicit KeyRows(const RankJob& job);

  std::function<void(i64 plane, const Span& span, K* to)> read;           // of the extended image
  std::function<void(i64 plane, const Span& span, const K* from)> write;  // of the values
  K empty;                                                                // for a window with no pixel in it
};

}  // namespace tmorph
