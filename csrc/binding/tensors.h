// Tensors arrive as DLPack capsules, so nothing here depends on torch.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/variant.h>
#include <nanobind/stl/vector.h>

#include "core/array.h"

namespace tmorph::binding {

namespace nb = nanobind;

using Tensor = nb::ndarray<nb::device::cpu>;
using Optional = std::optional<Tensor>;

inline Dtype dtype_of(const Tensor& tensor) {
  using Code = nb::dlpack::dtype_code;
  const int bits = tensor.dtype().bits;
  switch (Code(tensor.dtype().code)) {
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

// Views a tensor as planes of its last `ndim` dimensions.
inline Array view(const Optional& tensor, std::size_t ndim) {
  Array array;
  if (!tensor) return array;
  require(ndim <= 3 && tensor->ndim() >= ndim && tensor->size() > 0, "a tensor is empty or has too few dimensions");
  array.present = true, array.data = tensor->data(), array.dtype = dtype_of(*tensor);
  for (std::size_t back = 0; back < tensor->ndim(); ++back) {
    const std::size_t axis = tensor->ndim() - 1 - back;
    const i64 size = i64(tensor->shape(axis)), stride = size == 1 ? 1 : tensor->stride(axis);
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

void bind_windows(nb::module_& module);
void bind_connected(nb::module_& module);
void bind_adaptive(nb::module_& module);
void bind_cascade(nb::module_& module);

}  // namespace tmorph::binding
