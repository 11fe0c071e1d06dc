#pragma once

#include "core/order.h"
#include "window/window.h"

namespace tmorph {

// For the `wanted` pixels only: a rank of the `present` pixels in the window, or without an order their commonest
// value. All arrays are contiguous, and `present` and `winners` are optional.
void tally(const Array& image, const Array& present, const Array& wanted, const Window& window, const Order* order,
           const Array& values, const Array& winners);

}  // namespace tmorph
