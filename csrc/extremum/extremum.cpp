// Erosion and dilation: the choice of algorithm.
#include "extremum/algorithms.h"
#include "masks/kernels.h"
#include "window/chords.h"
#include "window/key_io.h"
#include "window/small_planes.h"

namespace tmorph {

// With winners, visiting every cell is the faster way up to here: on 1024 x 1024 both take 2.5 ms at 7 x 7.
constexpr i64 kMostDirectCells = 45;
constexpr i64 kLeastPackedCells = 90;  // for fewer, packing a mask into bits takes longer than it saves

void flat_extremum(const Array& image, const Window& window, bool maximum, const Array& values, bool uncached) {
  if (box_3x3_extremum(image, window, maximum, values, uncached)) return;
  visit_keys(image.dtype, !maximum, window.fill, [&]<class Keys>(Keys keys) {
    reduce_flat(KeyIo<Keys>{keys, image, values, window}, values, window);
  });
}

void extremum(const Array& image, const Array& heights, const Window& window, bool maximum, const Array& values,
              const Array& winners) {
  if (heights.present || (winners.present && window.count() <= kMostDirectCells)) {
    direct_extremum(image, heights, window, maximum, values, winners);
  } else if (winners.present) {
    tracked_extremum(image, window, maximum, values, winners);
  } else if (is_small_plane(image, window)) {
    visit_keys(image.dtype, !maximum, window.fill, [&](auto keys) { small_extremum(keys, image, window, values); });
  } else if (image.dtype == Dtype::Bool && !window.is_box() && window.count() >= kLeastPackedCells) {
    mask_extremum(image, window, maximum, values);
  } else {
    flat_extremum(image, window, maximum, values, is_uncached(image));
  }
}

}  // namespace tmorph
