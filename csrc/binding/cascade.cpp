// Binds the kernels of the MRL cascade.
#include "binding/tensors.h"
#include "cascade/kernels.h"

namespace tmorph::binding {
namespace {

using T = const Tensor&;

// The shape of some channels of the pictures.
Array with_channels(Array image, i64 channels) {
  image.size[0] = channels;
  return image;
}

Cascade cascade_of(T noisy, T estimate, T proposal, const Optional& hidden, T weights, T biases) {
  const Array image = view(noisy, 3), bias = view(biases, 2);
  const Array features = hidden ? matching(*hidden, 3, with_channels(image, bias.size[2]), image.dtype) : Array();
  const Cascade cascade{image,    matching(estimate, 3, image, image.dtype), matching(proposal, 3, image, image.dtype),
                        features, view(weights, 1),                          bias};
  require(features.stride[2] == 1, "hidden features need contiguous rows");
  for (const Array* rows : {&cascade.weights, &cascade.biases})
    require(rows->planes == image.planes && rows->dtype == image.dtype && rows->stride[2] == 1,
            "each picture needs weights and biases of its dtype, in contiguous rows");
  return cascade;
}

Array like_result(T tensor, const Cascade& c) {
  const i64 channels = c.hidden.present ? 2 * c.noisy.size[0] + c.hidden.size[0] : c.noisy.size[0];
  return contiguous(matching(tensor, 3, with_channels(c.noisy, channels), c.noisy.dtype));
}

}  // namespace

void bind_cascade(nb::module_& m) {
  def(m, "mrl_cascade", [](T noisy, T estimate, T proposal, const Optional& hidden, T weights, T biases, T result) {
    const Cascade cascade = cascade_of(noisy, estimate, proposal, hidden, weights, biases);
    mrl_cascade(cascade, like_result(result, cascade));
  });
  def(m, "mrl_cascade_backward",
      [](T grad, T noisy, T estimate, T proposal, const Optional& hidden, T weights, T biases, T to_noisy,
         T to_estimate, T to_proposal, const Optional& to_hidden, T to_weights, T to_biases) {
        const Cascade cascade = cascade_of(noisy, estimate, proposal, hidden, weights, biases);
        const Cascade gradients = cascade_of(to_noisy, to_estimate, to_proposal, to_hidden, to_weights, to_biases);
        const Dtype dtype = cascade.noisy.dtype;
        require(hidden.has_value() == to_hidden.has_value(), "hidden features need room for their gradient");
        for (const Tensor* to : {&to_noisy, &to_estimate, &to_proposal})
          contiguous(matching(*to, 3, cascade.noisy, dtype));
        contiguous(matching(to_weights, 1, cascade.weights, dtype));
        contiguous(matching(to_biases, 2, cascade.biases, dtype));
        mrl_cascade_backward(like_result(grad, cascade), cascade, gradients);
      });
}

}  // namespace tmorph::binding
