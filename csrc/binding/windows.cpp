// Binds the kernels of fixed windows.
#include "binding/tensors.h"
#include "kernels.h"

namespace tmorph::binding {
namespace {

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

}  // namespace

void bind_windows(nb::module_& m) {
  using W = const SizedWindow&;
  using T = const Tensor&;
  using O = const Optional&;

  nb::class_<SizedWindow>(m, "Window")
      .def(nb::init<O, const std::vector<i64>&, const std::vector<i64>&, const std::string&,
                    std::variant<i64, double>>());

  def(m, "extremum", [](T image, O heights, W window, bool maximum, T values, O winners) {
    const Call c(image, window);
    extremum(c.image, c.per_cell(heights), window, maximum, c.output(values), contiguous(c.winners(winners)));
  });
  def(m, "rank", [](T image, O heights, W window, i64 order, double quantile, T values, O winners) {
    const Call c(image, window);
    require(quantile <= 1, "a quantile is above 1");
    rank(c.image, c.per_cell(heights), window, {order, quantile}, c.output(values), contiguous(c.winners(winners)));
  });
  def(m, "window_sum", [](T image, W window, T sums) {
    const Call c(image, window);
    window_sum(c.image, window, c.output(sums));
  });
  def(m, "correlate", [](T image, T weights, W window, T sums) {
    const Call c(image, window);
    const Array cells = view(weights, window.ndim);
    require(cells.size == window.size && cells.dtype == c.image.dtype, "the weights do not match the window");
    correlate(c.image, cells, window, c.output(sums));
  });
  def(m, "min_correlate", [](T image, T pattern, W window, T sums) {
    const Call c(image, window);
    min_correlate(c.image, c.per_cell(pattern), window, c.output(sums));
  });
  def(m, "pick", [](T image, O heights, T winners, W window, T values) {
    const Call c(image, window);
    pick(contiguous(c.image), contiguous(c.per_cell(heights)), c.winners(winners), window, c.output(values));
  });
  def(m, "spread", [](T values, T winners, W window, T image, O heights) {
    const Call c(values, window);
    spread(c.image, c.winners(winners), window, c.output(image), contiguous(c.per_cell(heights)));
  });
  def(m, "mrl", [](T image, T heights, T weights, T ranks, T mix, W window, T values, O alpha) {
    const Call c(image, window);
    c.require_full_box();
    mrl(c.image, c.per_cell(heights), c.per_cell(weights), c.per_plane(ranks, Dtype::I64),
        c.per_plane(mix, c.image.dtype), window, c.output(values), c.output(alpha));
  });
  def(m, "mrl_backward",
      [](T grad, T alpha, T image, T heights, T weights, T mix, W window, double sigma, const std::string& impulse,
         O to_image, T to_heights, T to_weights, T to_rho, T to_mix) {
        const Call c(image, window);
        const Dtype dtype = c.image.dtype;
        c.require_full_box();
        mrl_backward(c.like_image(grad), c.like_image(alpha), c.image, c.per_cell(heights), c.per_cell(weights),
                     c.per_plane(mix, dtype), window, sigma, impulse_named(impulse),
                     {c.output(to_image), contiguous(c.per_cell(to_heights)), contiguous(c.per_cell(to_weights)),
                      c.per_plane(to_rho, dtype), c.per_plane(to_mix, dtype)});
      });
  def(m, "lms",
      [](T noisy, T clean, W window, std::array<double, 4> steps, i64 memory, double sigma, const std::string& impulse,
         i64 begin, i64 end, T parameters) {
        const Call c(noisy, window);
        const Array rows = view(parameters, 1);
        c.require_full_box();
        require(contiguous(rows).dtype == c.image.dtype && rows.size[2] == 2 * volume(window.size) + 2 &&
                    c.image.planes % rows.planes == 0 && memory > 0 && 0 <= begin && begin < end,
                "the parameters do not match the image");
        return lms(c.image, c.like_image(clean), window, {steps, memory, sigma, impulse_named(impulse)}, begin, end,
                   rows);
      });
}

}  // namespace tmorph::binding
