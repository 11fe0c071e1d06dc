// The ways to compute an extremum; extremum.cpp chooses among them.
#pragma once

#include "kernels.h"

namespace tmorph {

// Whether fetching rows ahead pays: it saves up to a third from 16 MB on, and costs up to a quarter within the caches.
inline bool is_uncached(const Array& image) {
  const i64 bytes = bytes_of(image.dtype);
  return image.size[2] * bytes >= 512 && image.planes * volume(image.size) * bytes >= 1 << 23;
}

// Without winners. `values` may be a part of a larger array, and of another size than the image.
void flat_extremum(const Array& image, const Window& window, bool maximum, const Array& values, bool uncached);

// The same for a 3 x 3 box. Returns false if that does not suit, or if it meets a NaN.
bool box_3x3_extremum(const Array& image, const Window& window, bool maximum, const Array& values, bool uncached);

// Flat, float32 or float64, with winners, at a cost that follows the outline of the window.
void tracked_extremum(const Array& image, const Window& window, bool maximum, const Array& values,
                      const Array& winners);

// Visits every cell. Takes heights or none, and float32, float64 or integers.
void direct_extremum(const Array& image, const Array& heights, const Window& window, bool maximum, const Array& values,
                     const Array& winners);

}  // namespace tmorph
