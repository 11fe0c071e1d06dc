// Binds the kernels between label maps and tables.
#include "binding/tensors.h"
#include "labels/kernels.h"

namespace tmorph::binding {
namespace {

// Each plane is contiguous, but they may lie anywhere, as those of a label map that many channels share.
Array planes(const Tensor& tensor, std::size_t ndim) {
  const Array array = view(tensor, ndim);
  contiguous(array.only(0));
  return array;
}

Array planes_like(const Tensor& tensor, std::size_t ndim, const Array& labels) {
  return matching(tensor, ndim, labels, planes(tensor, ndim).dtype);
}

// The last `ndim` dimensions hold what belongs to one plane of the labels.
Array table(const Tensor& tensor, std::size_t ndim, const Array& labels, Dtype dtype) {
  const Array array = contiguous(view(tensor, ndim));
  require(array.planes == labels.planes && array.dtype == dtype, "a table does not match the labels");
  return array;
}

}  // namespace

void bind_labels(nb::module_& m) {
  using T = const Tensor&;

  def(m, "label_moments", [](T tensor, bool with_euler, std::size_t ndim, T counts, const Optional& scatters) {
    const Array labels = planes(tensor, ndim), whole = table(counts, 2, labels, Dtype::I64);
    const Array real = scatters ? table(*scatters, 3, labels, Dtype::F64) : Array();
    require(whole.size[2] == kCountsInRow && (!scatters || real.size == Point{whole.size[1], 3, 3}),
            "a table has the wrong columns");
    label_moments(labels, whole.size[1], with_euler, static_cast<i64*>(whole.data), static_cast<double*>(real.data));
  });
  def(m, "label_sum", [](T tensor, T image, std::size_t ndim, T result) {
    const Array labels = planes(tensor, ndim), values = planes_like(image, ndim, labels);
    const Array sums = table(result, 1, labels, is_floating(values.dtype) ? values.dtype : Dtype::I64);
    label_sum(labels, values, sums.size[2], sums.data);
  });
  def(m, "label_winners", [](T tensor, T image, bool maximum, std::size_t ndim, T result) {
    const Array labels = planes(tensor, ndim), winners = table(result, 1, labels, Dtype::I64);
    label_winners(labels, planes_like(image, ndim, labels), maximum, winners.size[2], static_cast<i64*>(winners.data));
  });
  def(m, "label_lookup", [](T tensor, T entries, std::size_t ndim, T result) {
    const Array labels = planes(tensor, ndim), painted = contiguous(planes_like(result, ndim, labels));
    label_lookup(labels, table(entries, 1, labels, painted.dtype), painted);
  });
  def(m, "label_overlap", [](T ours, T theirs, std::size_t ndim, T result) {
    const Array first = planes(ours, ndim), counts = table(result, 2, first, Dtype::I64);
    label_overlap(first, planes_like(theirs, ndim, first), counts.size[1], counts.size[2],
                  static_cast<i64*>(counts.data));
  });
  def(m, "renumber", [](T tensor, std::size_t ndim, T result) {
    const Array labels = planes(tensor, ndim);
    renumber(labels, contiguous(matching(result, ndim, labels, labels.dtype)));
  });
}

}  // namespace tmorph::binding
