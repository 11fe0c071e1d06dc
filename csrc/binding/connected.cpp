// Binds the kernels of connected operators.
#include "binding/tensors.h"
#include "connected/kernels.h"
#include "masks/kernels.h"

namespace tmorph::binding {

void bind_connected(nb::module_& m) {
  using T = const Tensor&;

  def(m, "reconstruct", [](T marker, T mask, bool bright, int connectivity, std::size_t ndim, T result) {
    const Array image = view(marker, ndim), limit = matching(mask, ndim, image, image.dtype);
    const Array grown = contiguous(matching(result, ndim, image, image.dtype));
    if (image.dtype != Dtype::Bool) return reconstruct(image, limit, bright, connectivity, grown);
    reconstruct_mask(contiguous(image), contiguous(limit), bright, connectivity, grown);
  });
  def(m, "area_filter", [](T tensor, i64 area, bool bright, int connectivity, std::size_t ndim, T result) {
    const Array image = view(tensor, ndim);
    require(area > 0, "an area must be positive");
    const Array filtered = contiguous(matching(result, ndim, image, image.dtype));
    if (image.dtype != Dtype::Bool) return area_filter(image, area, bright, connectivity, filtered);
    area_filter_mask(contiguous(image), area, bright, connectivity, filtered);
  });
  def(m, "persistence", [](T tensor, const Optional& flooded, int connectivity, std::size_t ndim, T saddles) {
    const Array image = view(tensor, ndim);
    persistence(image, flooded ? contiguous(matching(*flooded, ndim, image, Dtype::Bool)) : Array(), connectivity,
                contiguous(matching(saddles, ndim, image, Dtype::I32)));
  });
  def(m, "zone_minimum", [](T tensor, T codes, int connectivity, std::size_t ndim, T result) {
    const Array image = view(tensor, ndim);
    zone_minimum(image, contiguous(matching(codes, ndim, image, Dtype::I64)), connectivity,
                 contiguous(matching(result, ndim, image, Dtype::I64)));
  });
}

}  // namespace tmorph::binding
