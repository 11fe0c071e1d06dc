// The ways to compute a rank filter or a mode; rank.cpp chooses among them.
#pragma once

#include "kernels.h"
#include "window/tiles.h"

namespace tmorph {

struct RankJob {
  Array image, present;
  Window window;
  Order order;
  bool is_mode;  // the smallest of the commonest values, in place of the order's
  Array values, winners;

  Region whole() const { return {{0, 0, 0}, image.size}; }

  // Whether a window of the tile may lack a value: that of an ignored border, or of a pixel that is not present.
  bool cuts(const Region& tile) const { return present.present || meets_ignored_border(tile, window, image.size); }

  // Writes -1 where a span of the extended image has a value, and otherwise 0.
  void read_presence(i64 plane, const Span& span, std::int8_t* to) const;
};

// The flat algorithms sort NaN above all numbers, and return whether they met one.
bool median_3x3(const RankJob& job);
bool network_rank(const RankJob& job);  // modes too
bool pivot_rank(const RankJob& job);
bool sliding_rank(const RankJob& job);  // modes too
bool histogram_rank(const RankJob& job);

bool suits_median_3x3(const RankJob& job);
bool suits_small_median(const RankJob& job);
bool suits_pivots(const RankJob& job);
bool suits_histograms(const RankJob& job);

// How many outputs share a network.
i64 shared_outputs(const RankJob& job);

void nonflat_rank(const RankJob& job, const Array& heights);

inline bool is_line(const Window& window) { return volume(window.size) == std::max(window.size[1], window.size[2]); }

}  // namespace tmorph
