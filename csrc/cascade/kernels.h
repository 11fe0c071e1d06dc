// A cascade of adaptive MRL filters. Its twin, in torchmorph.backends.reference, defines it.
#pragma once

#include "core/array.h"

namespace tmorph {

// Each plane of an array is one picture. That of an image has the size (channels, height, width).
struct Cascade {
  Array noisy, estimate, proposal;
  Array hidden;   // optional features to start from, of the size (hidden width, height, width)
  Array weights;  // a row, packed as in torchmorph.backends.cascade
  Array biases;   // (stages, width)
};

// The result is the estimate. With hidden features, the proposal and the features follow it as further channels.
void mrl_cascade(const Cascade& cascade, const Array& result);

// The gradients are contiguous, and zeroed by the caller.
void mrl_cascade_backward(const Array& grad, const Cascade& cascade, const Cascade& gradients);

}  // namespace tmorph
