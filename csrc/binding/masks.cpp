// Binds the kernels for masks and label maps that take no window.
#include "binding/tensors.h"
#include "masks/kernels.h"

namespace tmorph::binding {
namespace {

Array bools(const Tensor& tensor, std::size_t ndim) {
  const Array mask = contiguous(view(tensor, ndim));
  require(mask.dtype == Dtype::Bool, "a mask must be bool");
  return mask;
}

}  // namespace

void bind_masks(nb::module_& m) {
  using T = const Tensor&;

  def(m, "holds_only_0_and_1", [](T mask) {
    return holds_only_0_and_1(static_cast<const std::uint8_t*>(bools(mask, 0).data), mask.size());
  });
  def(m, "distance",
      [](T tensor, std::array<double, 3> spacing, int metric, std::size_t ndim, T distances, const Optional& nearest) {
        const Array mask = bools(tensor, ndim);
        require(metric >= 0 && metric <= int(Metric::Chessboard), "unknown metric");
        distance(mask, spacing, Metric(metric), contiguous(matching(distances, ndim, mask, Dtype::F32)),
                 nearest ? contiguous(matching(*nearest, ndim, mask, Dtype::I32)) : Array());
      });
  def(m, "label", [](T tensor, int connectivity, std::size_t ndim, T labels) {
    const Array image = contiguous(view(tensor, ndim));
    label(image, connectivity, contiguous(matching(labels, ndim, image, Dtype::I32)));
  });
  def(m, "sift", [](T tensor, i64 area, i64 count, bool per_value, int connectivity, std::size_t ndim, T kept) {
    const Array image = contiguous(view(tensor, ndim));
    require(count > 0, "a count must be positive");
    sift(image, area, count, per_value, connectivity, contiguous(matching(kept, ndim, image, Dtype::Bool)));
  });
  def(m, "watershed", [](T tensor, bool lines, int connectivity, std::size_t ndim, T labels) {
    const Array image = view(tensor, ndim);
    watershed(image, lines, connectivity, contiguous(matching(labels, ndim, image, Dtype::I32)));
  });
  def(m, "thin", [](T mask, i64 rounds, std::size_t ndim) { thin(bools(mask, ndim), rounds, int(ndim)); });
}

}  // namespace tmorph::binding
