// The ways to compute an extremum; extremum.cpp chooses among them.
#pragma once

#include "kernels.h"

namespace tmorph {

// Without winners. `values` may be a part of a larger array, and of another size than the image.
void flat_extremum(const Array& image, const Window& window, bool maximum, const Array& values);

// The same for a 3 x 3 box. Returns false if that does not suit, or if it meets a NaN.
bool box_3x3_extremum(const Array& image, const Window& window, bool maximum, const Array& values);

// Flat, float32 or float64, with winners, at a cost that follows the outline of the window.
void tracked_extremum(const Array& image, const Window& window, bool maximum, const Array& values,
                      const Array& winners);

// Visits every cell. Takes heights or none, and float32, float64 or integers.
void direct_extremum(const Array& image, const Array& heights, const Window& window, bool maximum, const Array& values,
                     const Array& winners);

}  // namespace tmorph
