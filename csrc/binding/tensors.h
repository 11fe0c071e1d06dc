// Tensors arrive by DLPack, so nothing here depends on torch.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/variant.h>
#include <nanobind/stl/vector.h>

#include <numeric>

#include "core/array.h"

namespace tmorph::binding {

namespace nb = nanobind;

// A view of a tensor that the caller keeps alive.
struct Tensor {
  nb::handle object;
  nb::dlpack::dltensor dl;
  i64 bytes = 0, offset = 0;  // DLPack does not tell these: the size of its storage, and the elements before its first

  std::size_t ndim() const { return std::size_t(dl.ndim); }
  i64 shape(std::size_t axis) const { return dl.shape[axis]; }
  i64 size() const { return std::reduce(dl.shape, dl.shape + dl.ndim, i64(1), std::multiplies()); }
  void* data() const { return static_cast<char*>(dl.data) + dl.byte_offset; }
};
using Optional = std::optional<Tensor>;

// Whether the object was a tensor on the CPU. `cleanup` gets what must live as long as the call.
bool read_tensor(nb::handle source, Tensor& tensor, nb::detail::cleanup_list* cleanup) noexcept;

// An uninitialised, contiguous tensor of the same shape and dtype, from torch. It needs the GIL.
struct NewTensor {
  explicit NewTensor(const Tensor& like);

  nb::object owner;
  Tensor tensor;

 private:
  nb::object capsule_;
};

inline Dtype dtype_of(const Tensor& tensor) {
  using Code = nb::dlpack::dtype_code;
  const int bits = tensor.dl.dtype.bits;
  switch (Code(tensor.dl.dtype.code)) {
    case Code::Bool: return Dtype::Bool;
    case Code::Bfloat: return Dtype::BF16;
    case Code::Float: return bits == 16 ? Dtype::F16 : bits == 32 ? Dtype::F32 : Dtype::F64;
    case Code::Int: return bits == 8 ? Dtype::I8 : bits == 16 ? Dtype::I16 : bits == 32 ? Dtype::I32 : Dtype::I64;
    case Code::UInt:
      if (bits <= 16) return bits == 8 ? Dtype::U8 : Dtype::U16;
      [[fallthrough]];
    default: throw std::invalid_argument("unsupported dtype");
  }
}

// A zero tensor has no memory at all, and a storage can be freed or shrunk under a tensor that still has its shape.
inline void require_memory(const Tensor& tensor) {
  require(tensor.dl.data != nullptr, "a tensor has no memory: its data pointer is null");
  double last = double(tensor.offset);
  for (std::size_t axis = 0; axis < tensor.ndim(); ++axis) {
    require(tensor.shape(axis) == 1 || tensor.dl.strides[axis] >= 0, "a tensor has a negative stride");
    last += double(tensor.shape(axis) - 1) * double(tensor.dl.strides[axis]);
  }
  require((last + 1) * (tensor.dl.dtype.bits / 8) <= double(tensor.bytes), "a tensor is larger than its storage");
}

// Views a tensor as planes of its last `ndim` dimensions.
inline Array view(const Optional& tensor, std::size_t ndim) {
  Array array;
  if (!tensor) return array;
  require(ndim <= 3 && tensor->ndim() >= ndim && tensor->size() > 0, "a tensor is empty or has too few dimensions");
  require_memory(*tensor);
  array.present = true, array.data = tensor->data(), array.dtype = dtype_of(*tensor);
  for (std::size_t back = 0; back < tensor->ndim(); ++back) {
    const std::size_t axis = tensor->ndim() - 1 - back;
    const i64 size = tensor->shape(axis), stride = size == 1 ? 1 : tensor->dl.strides[axis];
    if (back < ndim) {
      array.size[2 - back] = size, array.stride[2 - back] = stride;
    } else if (size > 1) {
      array.leading.push_back({size, stride}), array.planes *= size;
    }
  }
  return array;
}

inline Array matching(const Tensor& tensor, std::size_t ndim, const Array& image, Dtype dtype) {
  const Array array = view(tensor, ndim);
  require(array.planes == image.planes && array.size == image.size && array.dtype == dtype,
          "a tensor does not match the image in shape or dtype");
  return array;
}

inline const Array& contiguous(const Array& array) {
  i64 expected = 1;
  for (int axis = 2; axis >= 0; expected *= array.size[axis--])
    require(array.size[axis] == 1 || array.stride[axis] == expected, "a tensor must be contiguous");
  for (const Array::Axis& axis : array.leading) {
    require(axis.stride == expected, "a tensor must be contiguous");
    expected *= axis.size;
  }
  return array;
}

// Defines a function that runs without the GIL.
template <class Function>
void def(nb::module_& module, const char* name, Function function) {
  module.def(name, function, nb::call_guard<nb::gil_scoped_release>());
}

void bind_tensors(nb::module_& module);
void bind_windows(nb::module_& module);
void bind_connected(nb::module_& module);
void bind_masks(nb::module_& module);
void bind_labels(nb::module_& module);
void bind_adaptive(nb::module_& module);
void bind_cascade(nb::module_& module);

}  // namespace tmorph::binding

namespace nanobind::detail {

template <>
struct type_caster<tmorph::binding::Tensor> {
  NB_TYPE_CASTER(tmorph::binding::Tensor, const_name("Tensor"))

  bool from_python(handle source, std::uint32_t, cleanup_list* cleanup) noexcept {
    return tmorph::binding::read_tensor(source, value, cleanup);
  }
};

}  // namespace nanobind::detail
