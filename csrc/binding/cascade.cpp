// Binds the kernels of the MRL cascade.
#include "binding/tensors.h"
#include "cascade/kernels.h"

namespace tmorph::binding {
namespace {

using T = const Tensor&;

Cascade cascade_of(T noisy, T estimate, T proposal, T weights, T biases) {
  const Array image = view(noisy, 3);
  const Cascade cascade{image, matching(estimate, 3, image, image.dtype), matching(proposal, 3, image, image.dtype),
                        view(weights, 1), view(biases, 2)};
  for (const Array* rows : {&cascade.weights, &cascade.biases})
    require(rows->planes == image.planes && rows->dtype == image.dtype && rows->stride[2] == 1,
            "each picture needs weights and biases of its dtype, in contiguous rows");
  return cascade;
}

}  // namespace

void bind_cascade(nb::module_& m) {
  def(m, "mrl_cascade", [](T noisy, T estimate, T proposal, T weights, T biases, T result) {
    const Cascade cascade = cascade_of(noisy, estimate, proposal, weights, biases);
    mrl_cascade(cascade, contiguous(matching(result, 3, cascade.noisy, cascade.noisy.dtype)));
  });
  def(m, "mrl_cascade_backward",
      [](T grad, T noisy, T estimate, T proposal, T weights, T biases, T to_noisy, T to_estimate, T to_proposal,
         T to_weights, T to_biases) {
        const Cascade cascade = cascade_of(noisy, estimate, proposal, weights, biases);
        const Cascade gradients = cascade_of(to_noisy, to_estimate, to_proposal, to_weights, to_biases);
        const Dtype dtype = cascade.noisy.dtype;
        for (const Tensor* to : {&to_noisy, &to_estimate, &to_proposal})
          contiguous(matching(*to, 3, cascade.noisy, dtype));
        contiguous(matching(to_weights, 1, cascade.weights, dtype));
        contiguous(matching(to_biases, 2, cascade.biases, dtype));
        mrl_cascade_backward(matching(grad, 3, cascade.noisy, dtype), cascade, gradients);
      });
}

}  // namespace tmorph::binding
