// The ways to compute a rank filter; rank.cpp chooses among them.
#pragma once

#include "kernels.h"
#include "window/tiles.h"

namespace tmorph {

struct RankJob {
  const Array& image;
  const Window& window;
  Order order;
  const Array &values, &winners;
};

// The flat algorithms fill `region` of every plane. They sort NaN above all numbers and return
// whether they met one. The networks take no window that an ignored border cuts.
bool median_3x3(const RankJob& job);  // the whole image
bool small_median_rank(const RankJob& job, const Region& region);
bool network_rank(const RankJob& job, const Region& region, i64 rows);
bool pivot_rank(const RankJob& job, const Region& region);
bool sliding_rank(const RankJob& job, const Region& region);
bool histogram_rank(const RankJob& job, const Region& region);

bool suits_median_3x3(const RankJob& job);
bool suits_small_median(const RankJob& job);
bool suits_pivots(const RankJob& job);
bool suits_histograms(const RankJob& job);

void nonflat_rank(const RankJob& job, const Array& heights);

inline i64 lanes_of(Dtype dtype) {
  i64 lanes = 0;
  visit_keys(dtype, false, {}, [&]<class Keys>(Keys) { lanes = kLanes<typename Keys::Key>; });
  return lanes;
}

// The key of the result for a window with no pixel in it.
template <class Keys>
typename Keys::Key empty_key(const RankJob& job, const Keys& keys) {
  const Keys reversed(job.image.dtype, true, {});
  return job.order.from_top() ? keys.neutral : keys.encode(reversed.decode(reversed.neutral));
}

}  // namespace tmorph
