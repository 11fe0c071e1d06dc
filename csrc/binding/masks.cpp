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

  def(m, "holds_only_0_and_1",
      [](T mask) { return holds_only_0_and_1(static_cast<const std::uint8_t*>(bools(mask, 0).data), mask.size()); });
  def(m, "distance",
      [](T tensor, std::array<double, 3> spacing, int metric, std::size_t ndim, T distances, const Optional& nearest) {
        const Array mask = contiguous(view(tensor, ndim));
        require(metric >= 0 && metric <= int(Metric::Chessboard), "unknown metric");
        require(mask.dtype == Dtype::Bool || (Metric(metric) == Metric::Euclidean && !nearest),
                "label maps get only Euclidean distances");
        distance(mask, spacing, Metric(metric), contiguous(matching(distances, ndim, mask, Dtype::F32)),
                 nearest ? contiguous(matching(*nearest, ndim, mask, Dtype::I32)) : Array());
      });
  def(m, "surface_scores", [](T first, T second, T spacing, T tolerance, double quantile, std::size_t ndim, T result) {
    const Array mask = bools(first, ndim);
    const auto rows = [&](T tensor, std::size_t length, Dtype dtype) {
      const Array array = contiguous(view(tensor, 1));
      require(array.planes == mask.planes && array.size[2] == i64(length) && array.dtype == dtype,
              "a table does not match the masks");
      return array.data;
    };
    require(quantile >= 0 && quantile <= 1, "a quantile is out of range");
    const auto* sizes = static_cast<const double*>(rows(spacing, ndim, Dtype::F64));
    require(std::all_of(sizes, sizes + spacing.size(), [](double x) { return float(x) > 0 && x < 1e18; }),
            "a spacing is out of range");
    surface_scores({mask, contiguous(matching(second, ndim, mask, Dtype::Bool))}, sizes,
                   static_cast<const double*>(rows(tolerance, 1, Dtype::F64)), quantile, int(ndim),
                   static_cast<float*>(rows(result, 2, Dtype::F32)));
  });
  def(m, "label", [](T tensor, int connectivity, std::size_t ndim, T labels) {
    const Array image = contiguous(view(tensor, ndim));
    label(image, connectivity, contiguous(matching(labels, ndim, image, Dtype::I32)));
  });
  def(m, "keep_components", [](T tensor, i64 area, i64 count, bool per_value, int connectivity, std::size_t ndim, T kept) {
    const Array image = contiguous(view(tensor, ndim));
    require(count > 0, "a count must be positive");
    keep_components(image, area, count, per_value, connectivity, contiguous(matching(kept, ndim, image, Dtype::Bool)));
  });
  def(m, "fill_label_holes", [](T background, int connectivity, std::size_t ndim, T labels) {
    const Array mask = bools(background, ndim);
    fill_label_holes(mask, connectivity, int(ndim), contiguous(matching(labels, ndim, mask, dtype_of(labels))));
  });
  def(m, "fill_mask_holes", [](T tensor, int connectivity, std::size_t ndim, T result) {
    const Array mask = bools(tensor, ndim);
    fill_mask_holes(mask, connectivity, int(ndim), contiguous(matching(result, ndim, mask, Dtype::Bool)));
  });
  def(m, "clear_label_border", [](T labels, int connectivity, std::size_t ndim) {
    clear_label_border(contiguous(view(labels, ndim)), connectivity, int(ndim));
  });
  def(m, "spread_out", [](T mask, Point distance, std::size_t ndim) {
    require(std::ranges::min(distance) >= 0 && std::ranges::max(distance) <= kTop<std::int32_t>,
            "a distance is out of range");
    spread_out(bools(mask, ndim), distance);
  });
  def(m, "watershed", [](T tensor, bool lines, int connectivity, std::size_t ndim, T labels) {
    const Array image = view(tensor, ndim);
    watershed(image, lines, connectivity, contiguous(matching(labels, ndim, image, Dtype::I32)));
  });
  def(m, "thin", [](T tensor, i64 rounds, std::size_t ndim) {
    const Array labels = contiguous(view(tensor, ndim));
    require(labels.dtype == Dtype::Bool || labels.dtype == Dtype::I32, "expected a mask, or int32 labels");
    thin(labels, rounds, int(ndim));
  });
}

}  // namespace tmorph::binding
