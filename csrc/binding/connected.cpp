// Binds the kernels of connected operators.
#include "binding/tensors.h"
#include "connected/kernels.h"

namespace tmorph::binding {

void bind_connected(nb::module_& m) {
  using T = const Tensor&;

  def(m, "reconstruct", [](T marker, T mask, bool bright, int connectivity, std::size_t ndim, T result) {
    const Array image = view(marker, ndim);
    reconstruct(image, matching(mask, ndim, image, image.dtype), bright, connectivity,
                contiguous(matching(result, ndim, image, image.dtype)));
  });
  def(m, "area_filter", [](T tensor, i64 area, bool bright, int connectivity, std::size_t ndim, T result) {
    const Array image = view(tensor, ndim);
    require(area > 0, "an area must be positive");
    area_filter(image, area, bright, connectivity, contiguous(matching(result, ndim, image, image.dtype)));
  });
  def(m, "zone_minimum", [](T tensor, T codes, int connectivity, std::size_t ndim, T result) {
    const Array image = view(tensor, ndim);
    zone_minimum(image, contiguous(matching(codes, ndim, image, Dtype::I64)), connectivity,
                 contiguous(matching(result, ndim, image, Dtype::I64)));
  });
}

}  // namespace tmorph::binding
