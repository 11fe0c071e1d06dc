// Binds the kernels of fixed windows.
#include "binding/tensors.h"
#include "connected/kernels.h"
#include "kernels.h"
#include "labels/kernels.h"
#include "masks/kernels.h"

namespace tmorph::binding {
namespace {

template <class Enum>
Enum named(const std::string& name, std::initializer_list<const char*> names) {
  const auto found = std::ranges::find(names, name);
  require(found != names.end(), "unknown option");
  return Enum(found - names.begin());
}

Impulse impulse_named(const std::string& name) { return named<Impulse>(name, {"gaussian", "sech2"}); }

Scalar scalar_of(std::variant<i64, double> number) {
  const i64* integer = std::get_if<i64>(&number);
  return integer ? Scalar{*integer, double(*integer)} : Scalar{0, std::get<double>(number)};
}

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
    fill = scalar_of(constant);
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

  Array per_cell(const Optional& tensor, i64 channels = 1) const {
    require(channels > 0 && image.size[2] % channels == 0, "a row does not hold whole pixels");
    const Dtype dtype = is_floating(image.dtype) ? image.dtype : Dtype::I64;
    return checked(view(tensor, window.ndim), window.size, dtype, channels);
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
  Array checked(const Array& array, const Point& size, Dtype dtype, i64 channels = 1) const {
    require(!array.present || (array.planes == image.planes * channels && array.size == size && array.dtype == dtype),
            "a tensor does not match the image in shape or dtype");
    return array;
  }
};

// A selection allocates its values, which on a small image saves a tenth of the call.
template <class Kernel>
nb::object selected(const Call& c, const Tensor& image, const Optional& winners, Kernel kernel) {
  const NewTensor values(image);
  {
    const nb::gil_scoped_release release;
    kernel(c.output(values.tensor), contiguous(c.winners(winners)));
  }
  return values.owner;
}

// `image` is (..., inputs, *spatial), `heights` (..., outputs, inputs, *size) and `result` (..., outputs, *spatial).
Bank checked_bank(const Call& c, const Tensor& heights, const Optional& parameters, const Optional& present,
                  const std::string& kind, const Array& result) {
  const std::size_t ndim = c.window.ndim;
  require(heights.ndim() >= ndim + 2, "the heights of a bank have too few dimensions");
  const Bank bank{named<Aggregate>(kind, {"max", "soft_rank", "sorted_sum", "gaussian_rank", "sech2_rank", "logsumexp",
                                          "smorph", "lmorph", "pconv"}),
                  i64(heights.shape(heights.ndim() - ndim - 1)),
                  i64(heights.shape(heights.ndim() - ndim - 2)),
                  c.image,
                  view(present, ndim),
                  view(heights, ndim),
                  view(parameters, 1)};
  const i64 planes = c.image.planes / bank.inputs * bank.outputs;
  const Dtype dtype = c.image.dtype;
  require(c.image.planes % bank.inputs == 0 && result.planes == planes && result.size == c.image.size &&
              result.dtype == dtype && bank.heights.planes == planes * bank.inputs &&
              bank.heights.size == c.window.size && bank.heights.dtype == dtype,
          "a bank does not match its image");
  require(!parameters || (bank.parameters.planes == planes && bank.parameters.dtype == dtype),
          "the parameters do not match their bank");
  require(!present || (bank.present.planes == c.image.planes && bank.present.size == c.image.size &&
                       bank.present.dtype == Dtype::Bool),
          "a mask does not match its image");
  require(double(bank.inputs) * double(volume(c.window.size)) < kTop<std::int32_t>, "a bank's window is too large");
  return bank;
}

SoftEllipses checked_ellipses(const Call& c, const Tensor& tensor, double temperature, bool scatter) {
  const Array fields = view(tensor, 2);
  const Window& w = c.window;
  require(c.window.ndim == 2 && w.is_box() && w.border == Border::Ignore && w.size[1] == 2 * w.origin[1] + 1 &&
              w.size[2] == 2 * w.origin[2] + 1,
          "soft ellipses need a centred box that ignores the border");
  const i64 group = kEllipseFields * c.image.planes / fields.planes;
  require(fields.planes % kEllipseFields == 0 && fields.planes * group == kEllipseFields * c.image.planes &&
              (fields.size == c.image.size || volume(fields.size) == 1) && fields.dtype == c.image.dtype &&
              temperature > 0,
          "soft ellipses do not match their image");
  return {c.image, fields, group, temperature, scatter};
}

Array checked_volume(const Tensor& image, std::size_t ndim, i64 iterations) {
  const Array array = view(image, ndim);
  require(iterations >= 0 && volume(array.size) < kTop<std::int32_t>, "a soft skeleton's image is too large");
  return array;
}

Array gradient_of(const Array& original, const Optional& tensor, std::size_t ndim) {
  const Array array = view(tensor, ndim);
  require(array.present == original.present && array.planes == original.planes && array.size == original.size &&
              array.dtype == original.dtype,
          "a gradient does not match its tensor");
  return contiguous(array);
}

}  // namespace

void bind_windows(nb::module_& m) {
  using W = const SizedWindow&;
  using T = const Tensor&;
  using O = const Optional&;

  nb::class_<SizedWindow>(m, "Window")
      .def(nb::init<O, const std::vector<i64>&, const std::vector<i64>&, const std::string&,
                    std::variant<i64, double>>())
      .def("extremum",
           [](W window, T image, O heights, bool maximum, O tracked) {
             const Call c(image, window);
             return selected(c, image, tracked, [&](const Array& values, const Array& winners) {
               extremum(c.image, c.per_cell(heights), window, maximum, values, winners);
             });
           })
      .def("rank",
           [](W window, T image, O heights, i64 order, double quantile, O tracked) {
             const Call c(image, window);
             require(quantile <= 1, "a quantile is above 1");
             return selected(c, image, tracked, [&](const Array& values, const Array& winners) {
               rank(c.image, c.per_cell(heights), window, {order, quantile}, values, winners);
             });
           })
      .def("rank_or_mode", [](W window, T image, O present, std::optional<i64> rank, double quantile, O tracked) {
        const Call c(image, window);
        const Array flags = present ? contiguous(matching(*present, window.ndim, c.image, Dtype::Bool)) : Array();
        const Order order{rank.value_or(0), quantile};
        require(quantile <= 1, "a quantile is above 1");
        return selected(c, image, tracked, [&](const Array& values, const Array& winners) {
          rank_or_mode(contiguous(c.image), flags, window, rank ? &order : nullptr, values, winners);
        });
      });

  def(m, "interleaved_extremum", [](T image, O heights, W window, i64 channels, bool maximum, T values, O winners) {
    const Call c(image, window);
    interleaved_extremum(c.image, c.per_cell(heights, channels), window, channels, maximum, c.output(values),
                         contiguous(c.winners(winners)));
  });
  using Passes = std::vector<std::pair<const SizedWindow*, bool>>;
  def(m, "chain",
      [](T image, const Passes& first, T other, const std::optional<Passes>& second, std::size_t ndim, T values) {
        const Array result = contiguous(view(values, ndim));
        const auto checked = [&](T tensor, const Passes& passes) {
          Chain chain{matching(tensor, ndim, result, result.dtype), {}};
          for (const auto& [window, maximum] : passes) {
            require(window && window->ndim == ndim && window->border != Border::Circular,
                    "a window does not suit a chain");
            chain.passes.push_back({*window, maximum});
          }
          return chain;
        };
        require(second || !first.empty(), "a chain is empty");
        const Chain subtracted = second ? checked(other, *second) : Chain{};
        chain(checked(image, first), second ? &subtracted : nullptr, result);
      });
  def(m, "skeleton", [](T image, W window, T result) {
    const Call c(image, window);
    skeleton(contiguous(c.image), window, contiguous(c.output(result)));
  });
  def(m, "hit_or_miss", [](T mask, W window, T pattern, T result) {
    const Call c(mask, window);
    const Array wanted = contiguous(view(pattern, window.ndim));
    require(c.image.dtype == Dtype::Bool && wanted.dtype == Dtype::Bool && wanted.size == window.size,
            "expected a mask, and a pattern of the window's size");
    hit_or_miss(c.image, window, static_cast<const std::uint8_t*>(wanted.data), c.output(result));
  });
  def(m, "label_dilation", [](T labels, W window, T result) {
    const Call c(labels, window);
    require(window.border == Border::Ignore && !is_floating(c.image.dtype), "expected labels, and no border");
    label_dilation(c.image, window, c.output(result));
  });
  def(m, "label_closing", [](T labels, const Optional& valid, W window, T result) {
    const Call c(labels, window);
    const Array seen = valid ? contiguous(matching(*valid, window.ndim, c.image, Dtype::Bool)) : Array();
    label_closing(contiguous(c.image), seen, window, c.output(result));
  });
  def(m, "wrong_merges", [](T image, T truth, T near, W window, int connectivity, T saddles) {
    const Call c(image, window);
    const auto numbers = [&](T tensor) {
      return Array(contiguous(matching(tensor, window.ndim, c.image, Dtype::I32)));
    };
    wrong_merges(c.image, numbers(truth), numbers(near), window, connectivity, numbers(saddles));
  });
  def(m, "window_sum", [](T image, W window, double divisor, T sums) {
    const Call c(image, window);
    const bool is_narrow = c.image.dtype <= Dtype::U8 || c.image.dtype == Dtype::U16;
    window_sum(c.image, window, divisor,
               contiguous(matching(sums, window.ndim, c.image, is_narrow ? Dtype::F32 : c.image.dtype)));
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
  def(m, "spread_by_cells", [](T values, T winners, W window, i64 channels, T image, O heights) {
    const Call c(values, window);
    spread_by_cells(c.image, c.winners(winners), window, channels, c.output(image),
                    contiguous(c.per_cell(heights, channels)));
  });
  def(m, "copy", [](T from, T to) {
    const Array array = view(from, 0);
    require(std::equal(from.dl.shape, from.dl.shape + from.ndim(), to.dl.shape, to.dl.shape + to.ndim()),
            "a copy has another shape");
    copy(array, matching(to, 0, array, array.dtype));
  });
  def(m, "choose", [](T flags, T yes, T no, T chosen) {
    const Array result = contiguous(view(chosen, 0));
    const auto side = [&](T tensor) {
      const Array array = contiguous(view(tensor, 0));
      require(array.dtype == result.dtype && (array.planes == 1 || array.planes == result.planes),
              "a tensor does not match the result");
      return array;
    };
    choose(contiguous(matching(flags, 0, result, Dtype::Bool)), side(yes), side(no), result);
  });
  def(m, "stands_out", [](T tensor, T usual, std::variant<i64, double> limit, bool dark, bool bright, T result) {
    const Array image = contiguous(view(tensor, 0));
    stands_out(image, contiguous(matching(usual, 0, image, image.dtype)), scalar_of(limit), dark, bright,
               contiguous(matching(result, 0, image, Dtype::Bool)));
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
  def(m, "aggregate", [](T image, T heights, O parameters, O present, const std::string& kind, W window, T values) {
    const Array result = contiguous(view(values, window.ndim));
    aggregate(checked_bank({image, window}, heights, parameters, present, kind, result), window, result);
  });
  def(m, "aggregate_backward",
      [](T grad, O values, T image, T heights, O parameters, O present, const std::string& kind, W window, O to_image,
         T to_heights, O to_parameters) {
        const Call c(image, window);
        const Array grads = view(grad, window.ndim);
        const Bank bank = checked_bank(c, heights, parameters, present, kind, grads);
        aggregate_backward(grads, values ? matching(*values, window.ndim, grads, grads.dtype) : Array(), bank, window,
                           c.output(to_image), gradient_of(bank.heights, to_heights, window.ndim),
                           gradient_of(bank.parameters, to_parameters, 1));
      });
  def(m, "soft_ellipse", [](T image, T fields, double temperature, bool scatter, W window, T values) {
    const Call c(image, window);
    soft_ellipse(checked_ellipses(c, fields, temperature, scatter), window, c.output(values));
  });
  def(m, "soft_ellipse_backward",
      [](T grad, T image, T fields, double temperature, bool scatter, W window, T to_image, T to_fields) {
        const Call c(image, window);
        const SoftEllipses ellipses = checked_ellipses(c, fields, temperature, scatter);
        soft_ellipse_backward(c.like_image(grad), ellipses, window, c.output(to_image),
                              gradient_of(ellipses.fields, to_fields, 2));
      });
  def(m, "soft_skeleton", [](T image, std::size_t ndim, i64 iterations, T skeleton, T rest, O room) {
    const Array array = checked_volume(image, ndim, iterations);
    const auto output = [&](T tensor) { return contiguous(matching(tensor, ndim, array, array.dtype)); };
    soft_skeleton(array, iterations, output(skeleton), output(rest), room ? output(*room) : Array{});
  });
  def(m, "soft_skeleton_backward", [](T grad, T image, T room, std::size_t ndim, i64 iterations, T to_image) {
    const Array array = checked_volume(image, ndim, iterations);
    const auto like = [&](T tensor) { return contiguous(matching(tensor, ndim, array, array.dtype)); };
    soft_skeleton_backward(like(grad), array, like(room), iterations, like(to_image));
  });
  def(m, "sorted_lms", [](T noisy, T clean, W window, double step, i64 memory, i64 begin, i64 end, T weights) {
    const Call c(noisy, window);
    const Array rows = view(weights, 1);
    c.require_full_box();
    require(contiguous(rows).dtype == c.image.dtype && rows.size[2] == volume(window.size) &&
                c.image.planes % rows.planes == 0 && memory > 0 && 0 <= begin && begin < end,
            "the weights do not match the image");
    return sorted_lms(c.image, c.like_image(clean), window, step, memory, begin, end, rows);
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
