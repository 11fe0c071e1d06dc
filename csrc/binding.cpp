// The Python module. It is built once for each instruction set, under the name TM_MODULE.
// Tensors arrive as DLPack capsules, so nothing here depends on torch.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/variant.h>
#include <nanobind/stl/vector.h>

#if defined(__linux__)
#include <sys/mman.h>
#endif

#include "core/parallel.h"
#include "kernels.h"

namespace nb = nanobind;
using namespace tmorph;

namespace {

using Tensor = nb::ndarray<nb::device::cpu>;
using Optional = std::optional<Tensor>;

Dtype dtype_of(const Tensor& tensor) {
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
Array view(const Optional& tensor, std::size_t ndim) {
  Array array;
  if (!tensor) return array;
  require(tensor->ndim() >= ndim && tensor->size() > 0, "a tensor is empty or has too few dimensions");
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

const Array& contiguous(const Array& array) {
  i64 expected = 1;
  for (int axis = 2; axis >= 0; expected *= array.size[axis--])
    require(array.size[axis] == 1 || array.stride[axis] == expected, "a tensor must be contiguous");
  for (const Array::Axis& axis : array.leading) {
    require(axis.stride == expected, "a tensor must be contiguous");
    expected *= axis.size;
  }
  return array;
}

template <class Enum>
Enum named(const std::string& name, std::initializer_list<const char*> names) {
  const auto found = std::ranges::find(names, name);
  require(found != names.end(), "unknown option");
  return Enum(found - names.begin());
}

Impulse impulse_named(const std::string& name) { return named<Impulse>(name, {"gaussian", "sech2"}); }

struct SizedWindow : Window {
  std::size_t ndim;

  SizedWindow(const Optional& footprint, const std::vector<i64>& sizes, const std::vector<i64>& origins,
              const std::string& border_name, std::variant<i64, double> constant)
      : Window{{1, 1, 1}, {0, 0, 0}, {}, {}, {}}, ndim(sizes.size()) {
    require(ndim >= 1 && ndim <= 3 && origins.size() == ndim, "a window has 1 to 3 dimensions");
    require(std::ranges::min(sizes) > 0, "a window is empty");
    std::ranges::copy(sizes, size.end() - ndim);
    std::ranges::copy(origins, origin.end() - ndim);
    require(double(size[0]) * double(size[1]) * double(size[2]) < kTop<std::int32_t>, "a window is too large");
    border = named<Border>(border_name, {"ignore", "constant", "replicate", "reflect", "symmetric", "circular"});
    const i64* integer = std::get_if<i64>(&constant);
    fill = integer ? Scalar{*integer, double(*integer)} : Scalar{0, std::get<double>(constant)};
    if (!footprint) return;
    const Array cells = view(footprint, ndim);
    require(contiguous(cells).dtype == Dtype::Bool && cells.size == size, "a footprint does not fit its window");
    const auto* first = static_cast<const std::uint8_t*>(cells.data);
    std::transform(first, first + volume(size), std::back_inserter(mask), [](std::uint8_t cell) { return cell != 0; });
    require(count() > 0, "a footprint is empty");
    if (count() == volume(size)) mask.clear();
  }
};

// The tensors of one call, each checked against the image and the window.
struct Call {
  const SizedWindow& window;
  const Array image;

  Call(const Tensor& tensor, const SizedWindow& w) : window(w), image(view(tensor, w.ndim)) {}

  Array like_image(const Optional& tensor) const { return checked(view(tensor, window.ndim), image.size, image.dtype); }
  Array output(const Optional& tensor) const { return contiguous(like_image(tensor)); }
  Array per_plane(const Tensor& tensor, Dtype dtype) const { return checked(view(tensor, 0), {1, 1, 1}, dtype); }

  Array per_cell(const Optional& tensor) const {
    return checked(view(tensor, window.ndim), window.size, is_floating(image.dtype) ? image.dtype : Dtype::I64);
  }

  Array winners(const Optional& tensor) const {
    const Array array = view(tensor, window.ndim);
    require(!array.present || image.dtype >= Dtype::F32, "winners need a float32 or float64 image");
    return checked(array, image.size, array.dtype);
  }

  void require_full_box() const {
    require(window.is_box() && window.border != Border::Ignore, "an MRL filter needs a value for every cell");
  }

 private:
  Array checked(const Array& array, const Point& size, Dtype dtype) const {
    require(!array.present || (array.planes == image.planes && array.size == size && array.dtype == dtype),
            "a tensor does not match the image in shape or dtype");
    return array;
  }
};

// The instruction sets that this CPU and its operating system can run, the best first.
std::vector<std::string> instruction_sets() {
  std::vector<std::string> names;
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && __builtin_cpu_supports("bmi2")) {
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl"))
      names.push_back("avx512");
    names.push_back("avx2");
  }
#endif
  names.push_back("baseline");
  return names;
}

// Asks for huge pages behind memory that is yet to be touched, as NumPy does. It is only a hint.
void advise_huge_pages([[maybe_unused]] std::uintptr_t address, [[maybe_unused]] std::size_t bytes) {
#if defined(MADV_HUGEPAGE)
  constexpr std::uintptr_t kHugePage = 2 << 20;
  const std::uintptr_t first = (address + kHugePage - 1) & -kHugePage, last = (address + bytes) & -kHugePage;
  if (first < last) madvise(reinterpret_cast<void*>(first), last - first, MADV_HUGEPAGE);
#endif
}

}  // namespace

#define TM_DEFINE_MODULE(name) NB_MODULE(name, m)
TM_DEFINE_MODULE(TM_MODULE) {
  using W = const SizedWindow&;
  using T = const Tensor&;
  using O = const Optional&;
  const auto def = [&](const char* name, auto function) {
    m.def(name, function, nb::call_guard<nb::gil_scoped_release>());
  };

  m.def("instruction_sets", instruction_sets);
  m.def("advise_huge_pages", advise_huge_pages);
  m.def("use_threads", [](std::uintptr_t parallel_for, std::uintptr_t get_num_threads) {
    thread_pool.parallel_for = reinterpret_cast<decltype(thread_pool.parallel_for)>(parallel_for);
    thread_pool.get_num_threads = reinterpret_cast<decltype(thread_pool.get_num_threads)>(get_num_threads);
  });
  nb::class_<SizedWindow>(m, "Window")
      .def(nb::init<O, const std::vector<i64>&, const std::vector<i64>&, const std::string&,
                    std::variant<i64, double>>());

  def("extremum", [](T image, O heights, W window, bool maximum, T values, O winners) {
    const Call c(image, window);
    extremum(c.image, c.per_cell(heights), window, maximum, c.output(values), contiguous(c.winners(winners)));
  });
  def("rank", [](T image, O heights, W window, i64 order, double quantile, T values, O winners) {
    const Call c(image, window);
    require(quantile <= 1, "a quantile is above 1");
    rank(c.image, c.per_cell(heights), window, {order, quantile}, c.output(values), contiguous(c.winners(winners)));
  });
  def("window_sum", [](T image, W window, T sums) {
    const Call c(image, window);
    window_sum(c.image, window, c.output(sums));
  });
  def("pick", [](T image, O heights, T winners, W window, T values) {
    const Call c(image, window);
    pick(contiguous(c.image), contiguous(c.per_cell(heights)), c.winners(winners), window, c.output(values));
  });
  def("spread", [](T values, T winners, W window, T image, O heights) {
    const Call c(values, window);
    spread(c.image, c.winners(winners), window, c.output(image), contiguous(c.per_cell(heights)));
  });
  def("mrl", [](T image, T heights, T weights, T ranks, T mix, W window, T values, O alpha) {
    const Call c(image, window);
    c.require_full_box();
    mrl(c.image, c.per_cell(heights), c.per_cell(weights), c.per_plane(ranks, Dtype::I64),
        c.per_plane(mix, c.image.dtype), window, c.output(values), c.output(alpha));
  });
  def("mrl_backward", [](T grad, T alpha, T image, T heights, T weights, T mix, W window, double sigma,
                         const std::string& impulse, O to_image, T to_heights, T to_weights, T to_rho, T to_mix) {
    const Call c(image, window);
    const Dtype dtype = c.image.dtype;
    c.require_full_box();
    mrl_backward(c.like_image(grad), c.like_image(alpha), c.image, c.per_cell(heights), c.per_cell(weights),
                 c.per_plane(mix, dtype), window, sigma, impulse_named(impulse),
                 {c.output(to_image), contiguous(c.per_cell(to_heights)), contiguous(c.per_cell(to_weights)),
                  c.per_plane(to_rho, dtype), c.per_plane(to_mix, dtype)});
  });
  def("lms", [](T noisy, T clean, W window, std::array<double, 4> steps, i64 memory, double sigma,
                const std::string& impulse, i64 begin, i64 end, T parameters) {
    const Call c(noisy, window);
    const Array rows = view(parameters, 1);
    c.require_full_box();
    require(contiguous(rows).dtype == c.image.dtype && rows.size[2] == 2 * volume(window.size) + 2 &&
                c.image.planes % rows.planes == 0 && memory > 0 && 0 <= begin && begin < end,
            "the parameters do not match the image");
    return lms(c.image, c.like_image(clean), window, {steps, memory, sigma, impulse_named(impulse)}, begin, end, rows);
  });
}
