// Looks into torch's tensors through DLPack's table of C functions, or through a capsule where torch has no such table.
#include "binding/tensors.h"

namespace tmorph::binding {
namespace {

// DLPackExchangeAPI of DLPack 1.3.
struct Exchange {
  std::uint32_t major, minor;
  void *earlier, *allocate, *export_owned, *import_owned;
  int (*view)(void* object, nb::dlpack::dltensor* to);
};

// Set once, and never released, since they must outlive the interpreter's last call.
const Exchange* exchange = nullptr;
PyObject *to_dlpack, *empty_like, *new_output, *untyped_storage, *nbytes, *storage_offset;

nb::object called(PyObject* method, nb::handle object) {
  PyObject* const result = PyObject_CallMethodObjArgs(object.ptr(), method, nullptr);
  if (!result) throw nb::python_error();
  return nb::steal(result);
}

// Returns the capsule that owns the view, if there is one.
nb::object look_into(nb::handle source, Tensor& tensor) {
  tensor.object = source;
  if (exchange) {
    if (exchange->view(source.ptr(), &tensor.dl) != 0) throw nb::python_error();
    return {};
  }
  nb::object capsule = nb::handle(to_dlpack)(source);
  const void* const exported = PyCapsule_GetPointer(capsule.ptr(), "dltensor");
  if (!exported) throw nb::python_error();
  tensor.dl = *static_cast<const nb::dlpack::dltensor*>(exported);
  return capsule;
}

}  // namespace

bool read_tensor(nb::handle source, Tensor& tensor, nb::detail::cleanup_list* cleanup) noexcept {
  if (source.is_none() || !to_dlpack || !cleanup) return false;
  try {
    if (nb::object capsule = look_into(source, tensor)) cleanup->append(capsule.release().ptr());
    tensor.bytes = nb::cast<i64>(called(nbytes, called(untyped_storage, source)));
    tensor.offset = nb::cast<i64>(called(storage_offset, source));
  } catch (const std::exception&) {
    return false;
  }
  return tensor.dl.device.device_type == nb::device::cpu::value && (tensor.dl.strides || tensor.dl.ndim == 0);
}

NewTensor::NewTensor(const Tensor& like) {
  constexpr i64 kMostPlainElements = 1 << 20;  // too few to want huge pages
  bool is_plain = like.size() <= kMostPlainElements;
  for (i64 axis = like.dl.ndim - 1, dense = 1; axis >= 0; dense *= like.dl.shape[axis--])
    is_plain &= like.dl.strides[axis] == dense;
  owner = nb::handle(is_plain ? empty_like : new_output)(like.object);
  capsule_ = look_into(owner, tensor);
  tensor.bytes = tensor.size() * (tensor.dl.dtype.bits / 8);
}

void bind_tensors(nb::module_& m) {
  untyped_storage = PyUnicode_InternFromString("untyped_storage"), nbytes = PyUnicode_InternFromString("nbytes");
  storage_offset = PyUnicode_InternFromString("storage_offset");
  m.def(
      "use_torch",
      [](nb::handle table, nb::callable exporter, nb::callable quick_allocator, nb::callable allocator) {
        constexpr const char* kName = "dlpack_exchange_api";
        const bool is_table = PyCapsule_IsValid(table.ptr(), kName);
        exchange = is_table ? static_cast<const Exchange*>(PyCapsule_GetPointer(table.ptr(), kName)) : nullptr;
        if (exchange && (exchange->major != 1 || !exchange->view)) exchange = nullptr;
        to_dlpack = exporter.release().ptr();
        empty_like = quick_allocator.release().ptr(), new_output = allocator.release().ptr();
      },
      nb::arg().none(), nb::arg(), nb::arg(), nb::arg());
}

}  // namespace tmorph::binding
