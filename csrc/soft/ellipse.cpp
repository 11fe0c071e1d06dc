// The soft maximum over per-pixel ellipses: top + temperature * log(mass / weight), where over a pixel's window
//   weight = sum of w,   mass = sum of w * exp((f - top) / temperature),   top = the largest f with w > 0.
//
// A weight ties an owner to one of its members, and is the same at opposite offsets. So an output gathers, reading the
// fields either at its own pixel or at the other one. The weights of a vector of outputs are made once for all planes
// that share them, and those of ellipses that are all alike once for a tile.
#include <span>

#include "core/elementary.h"
#include "kernels.h"
#include "window/bands.h"
#include "window/numbers.h"

namespace tmorph {
namespace {

// w = E^2 + k (A B)^2, where each of E, A and B is 1 - (a quadratic form of the offset), and at least 0.
template <class T>
struct Weight {
  Vec<T> k, v, c, e, a, b, w;
  T x, y;

  TM_INLINE Weight(const T* fields, i64 stride, T dx, T dy) : x(dx), y(dy) {
    const auto field = [=](int i) { return load(fields + i * stride); };
    k = field(7), v = field(3) * x + field(4) * y, c = field(5) * x + field(6) * y;
    e = vmax(1 - (field(0) * (x * x) + field(1) * (x * y) + field(2) * (y * y)), Vec<T>{});
    a = vmax(1 - v * v, Vec<T>{}), b = vmax(1 - c * c, Vec<T>{});
    w = e * e + k * (a * b) * (a * b);
  }

  // Lanes without a gradient add nothing, whatever their fields hold.
  TM_INLINE void add_slopes(Vec<T> to_weight, T* to_fields, i64 stride) const {
    const Vec<T> to_form = -2 * e * to_weight, both = a * b * to_weight;
    const Vec<T> to_v = -4 * k * both * b * v, to_c = -4 * k * both * a * c;
    const Vec<T> slopes[] = {to_form * (x * x), to_form * (x * y), to_form * (y * y), to_v * x,
                             to_v * y,          to_c * x,          to_c * y,          both * a * b};
    for (int i = 0; i < kEllipseFields; ++i)
      store(to_fields + i * stride, load(to_fields + i * stride) + only<T>(to_weight != 0, slopes[i]));
  }
};

// One thread's view of a tile, for a few of the planes of one group.
template <class T>
class Sweep {
 public:
  static constexpr i64 kVector = kLanes<T>, kMostPlanes = 16;

  Sweep(const SoftEllipses& ellipses, const Window& window, const Layout& layout, bool with_gradients)
      : ellipses_(ellipses),
        window_(window),
        layout_(layout),
        is_uniform_(volume(ellipses.fields.size) == 1),
        stride_(layout.length),
        field_stride_(is_uniform_ ? kVector : stride_),
        most_planes_(volume(window.size) > 1024 ? 1 : std::min(ellipses.group, kMostPlanes)),
        temperature_(T(ellipses.temperature)),
        rate_(T(std::min<double>(std::numbers::log2e / ellipses.temperature, std::numeric_limits<T>::max()))),
        fields_(kEllipseFields * field_stride_),
        inside_(stride_),
        pixels_(most_planes_ * stride_),
        to_fields_(with_gradients * kEllipseFields * field_stride_),
        to_pixels_(with_gradients * most_planes_ * stride_),
        weights_(volume(window.size) * kVector),
        pairs_(volume(window.size)) {}

  void forward(const Tile& tile, const Array& values) {
    for_each_part(tile, [&](i64 first, i64 count) {
      const std::vector<Plane<T>> outputs = planes_of(values, first, count);
      for_each_vector(tile, [&](const Span& span, i64 at) {
        for (i64 i = 0; i < count; ++i) {
          const Sums sums = sum(&pixels_[i * stride_ + at]);
          const Vec<T> value = sums.top + temperature_ * log_positive<T>(sums.mass / weight_);
          store_first(&outputs[i].at({0, span.y, span.x}), value, span.count);
        }
      });
    });
  }

  // Adds to both gradients, or for ellipses that are all alike to `totals` in place of the second.
  void backward(const Tile& tile, const Array& grad, const Array& to_image, const Array& to_fields, double* totals) {
    for_each_part(tile, [&](i64 first, i64 count) {
      const std::vector<Plane<T>> grads = planes_of(grad, first, count);
      for_each_vector(tile, [&](const Span& span, i64 at) {
        for (i64 i = 0; i < count; ++i) {
          T given[kVector] = {};
          const T* from = &grads[i].at({0, span.y, span.x});
          const bool is_whole = span.count == kVector && grad.stride[2] == 1;
          if (!is_whole) copy_span(grads[i], span, given);
          pull(i * stride_ + at, load(is_whole ? from : given));
        }
        if (!is_uniform_) credit(at);
      });
      for (i64 i = 0; i < count; ++i) hand_over(tile, &to_pixels_[i * stride_], to_image.plane<T>(first + i));
      if (is_uniform_) credit(0);
    });
    for (int i = 0; i < kEllipseFields; ++i) {
      T* sums = &to_fields_[i * field_stride_];
      if (!is_uniform_) hand_over(tile, sums, to_fields.plane<T>(tile.plane * kEllipseFields + i));
      for (i64 lane = 0; is_uniform_ && lane < kVector; ++lane) totals[i] += std::exchange(sums[lane], 0);
    }
  }

 private:
  // An offset at which some lane has a weight.
  struct Pair {
    Vec<T> unmasked, w;  // `w` is 0 where either pixel is beyond the image
    Vec<T> hidden;       // -infinity where `w` is 0, and otherwise infinity
    Mask<T> counts;
    Vec<T> share, to_weight;  // the second is 0 unless it waits for `credit`
    i64 offset;
    T x, y;
  };

  struct Sums {
    Vec<T> top, mass;
  };

  static std::vector<Plane<T>> planes_of(const Array& array, i64 first, i64 count) {
    std::vector<Plane<T>> planes;
    for (i64 i = 0; i < count; ++i) planes.push_back(array.plane<T>(first + i));
    return planes;
  }

  // Calls `f(first, count)` for runs of the group's planes, once it has read them.
  template <class F>
  void for_each_part(const Tile& tile, F f) {
    for (int i = 0; i < kEllipseFields; ++i) {
      const i64 plane = tile.plane * kEllipseFields + i;
      if (is_uniform_) store(&fields_[i * kVector], splat(*ellipses_.fields.plane<T>(plane).data));
      if (!is_uniform_) read_numbers(ellipses_.fields, window_, layout_, {tile, plane}, &fields_[i * stride_]);
    }
    layout_.for_each_input(
        tile, [&](const Span& span, i64 at) { read_presence(ellipses_.image.size, window_, span, &inside_[at]); });
    if (is_uniform_) find_pairs(0);
    for (i64 done = 0; done < ellipses_.group; done += most_planes_) {
      const i64 first = tile.plane * ellipses_.group + done, count = std::min(most_planes_, ellipses_.group - done);
      for (i64 i = 0; i < count; ++i)
        read_numbers(ellipses_.image, window_, layout_, {tile, first + i}, &pixels_[i * stride_]);
      f(first, count);
    }
  }

  // Calls `f(span, at)` for each vector of outputs, once it has their weights.
  template <class F>
  TM_INLINE void for_each_vector(const Tile& tile, F f) {
    const Point& size = ellipses_.image.size;
    bool were_whole = false;
    layout_.for_each_output(tile, [&](const Span& row, i64 start) {
      for (i64 x = 0; x < row.count; x += kVector) {
        const Span span{0, row.y, row.x + x, std::min(row.count - x, kVector)};
        const i64 at = start + x + layout_.offset(window_.origin);
        if (!is_uniform_) find_pairs(at);
        const bool are_whole = is_uniform_ && span.count == kVector &&
                               !meets_ignored_border({{0, span.y, span.x}, {1, 1, kVector}}, window_, size);
        if (!(std::exchange(were_whole, are_whole) && are_whole)) mask_pairs(at, span.count);
        f(span, at);
      }
    });
  }

  TM_INLINE i64 owner(i64 at, i64 offset) const { return is_uniform_ ? 0 : ellipses_.scatter ? at + offset : at; }

  void find_pairs(i64 at) {
    const i64 rows = window_.origin[1], columns = window_.origin[2], pitch = layout_.stride[1], stride = field_stride_;
    const i64 moves = !is_uniform_ && ellipses_.scatter, first = owner(at, 0);
    const T* const fields = fields_.get();
    T* weight = weights_.get();
    // Down the columns, since adding to a vector that overlaps the last one stored has to wait for it.
    for (i64 x = -columns; x <= columns; ++x) {
      T dy = T(-rows);
      for (i64 y = -rows; y <= rows; ++y, ++dy, weight += kVector)
        store(weight, Weight<T>(fields + first + moves * (y * pitch + x), stride, T(x), dy).w);
    }
    Pair* pair = pairs_.get();
    weight = weights_.get();
    for (i64 x = -columns; x <= columns; ++x) {
      for (i64 y = -rows; y <= rows; ++y, weight += kVector) {
        pair->unmasked = load(weight), pair->offset = y * pitch + x, pair->x = T(x), pair->y = T(y);
        pair += any_lane<Bits<T>>(load(weight) != 0);
      }
    }
    live_ = {pairs_.get(), pair};
  }

  void mask_pairs(i64 at, i64 count) {
    const Mask<T> exists = lane_numbers<T>() < Bits<T>(count);
    Vec<T> weight{};
    for (Pair& pair : live_) {
      pair.w = only<T>(exists & load(&inside_[at + pair.offset]), pair.unmasked);
      pair.counts = pair.w > 0, pair.hidden = pair.counts ? splat(kTop<T>) : splat(kBottom<T>);
      weight += pair.w;
    }
    weight_ = weight;
  }

  // A NaN among the members makes `top` NaN. Each pair is left with its exponential.
  TM_INLINE Sums sum(const T* pixels) const {
    Vec<T> top = splat(kBottom<T>), mass{};
    Mask<T> nan{};
    for (const Pair& pair : live_) {
      const Vec<T> f = load(pixels + pair.offset);
      top = vmax(top, vmin(f, pair.hidden)), nan |= (f != f) & pair.counts;
    }
    const T rate = rate_;
    Pair *pair = live_.data(), *const end = pair + live_.size();
    const auto weigh = [&]<int N>(Vec<T>(&&x)[N]) __attribute__((always_inline)) {
      for (; end - pair >= N; pair += N) {
        // Equal infinities give NaN, which the minimum turns into 0.
        each_of<N>([&](int i) { x[i] = vmin((load(pixels + pair[i].offset) - top) * rate, Vec<T>{}); });
        exp2_negative<T>(x);
        each_of<N>([&](int i) { pair[i].share = x[i], mass += pair[i].w * x[i]; });
      }
    };
    weigh.template operator()<4>({}), weigh.template operator()<1>({});
    return {nan ? splat(std::numeric_limits<T>::quiet_NaN()) : top, mass};
  }

  // Sends the gradient of a vector of outputs to their members, and to the weights. An output that is NaN passes none.
  TM_INLINE void pull(i64 at, Vec<T> grad) const {
    const Sums sums = sum(&pixels_[at]);
    const Mask<T> is_number = sums.top == sums.top;
    const Vec<T> per_mass = only<T>(is_number, grad / sums.mass), per_weight = only<T>(is_number, grad / weight_);
    T* const to = &to_pixels_[at];
    for (Pair& pair : live_) {
      const Mask<T> counts = pair.counts;
      const Vec<T> pulled = pair.share * per_mass;
      store(to + pair.offset, load(to + pair.offset) + only<T>(counts, pair.w * pulled));
      pair.to_weight += only<T>(counts, pulled - per_weight);
    }
  }

  // Turns the gradients of the weights into those of the fields.
  void credit(i64 at) const {
    for (Pair& pair : live_) {
      const i64 place = owner(at, pair.offset);
      const Weight<T> weight(&fields_[place], field_stride_, pair.x, pair.y);
      weight.add_slopes(temperature_ * std::exchange(pair.to_weight, Vec<T>{}), &to_fields_[place], field_stride_);
    }
  }

  void hand_over(const Tile& tile, T* sums, const Plane<T>& to) const {
    layout_.for_each_input(tile, [&](const Span& span, i64 at) { add_span(to, window_, span, sums + at); });
    std::fill_n(sums, stride_, T(0));
  }

  const SoftEllipses& ellipses_;
  const Window& window_;
  const Layout& layout_;
  const bool is_uniform_;
  const i64 stride_, field_stride_, most_planes_;
  const T temperature_, rate_;
  const Buffer<T> fields_;
  const Buffer<Bits<T>> inside_;
  const Buffer<T> pixels_, to_fields_, to_pixels_, weights_;
  const Buffer<Pair> pairs_;
  std::span<Pair> live_;
  Vec<T> weight_{};
};

Tiling tiles_of(const SoftEllipses& ellipses, const Window& window, i64 groups, const Region& region) {
  return Tiling::around(window, groups, region, ellipses.group > 4 ? 16 : 64, 128);
}

}  // namespace

void soft_ellipse(const SoftEllipses& ellipses, const Window& window, const Array& values) {
  const Tiling tiling = tiles_of(ellipses, window, values.planes / ellipses.group, {{0, 0, 0}, values.size});
  visit_real(values.dtype, [&]<class T>(T) {
    const Layout layout(tiling.size(), window.size, kLanes<T>);
    in_parallel(tiling.count(), [&](Tasks& tasks) {
      Sweep<T> sweep(ellipses, window, layout, false);
      for (i64 task; tasks.next(task);) sweep.forward(tiling[task], values);
    });
  });
}

void soft_ellipse_backward(const Array& grad, const SoftEllipses& ellipses, const Window& window, const Array& to_image,
                           const Array& to_fields) {
  Array groups = grad;
  groups.planes /= ellipses.group;
  const Bands bands(groups, window);
  const Point tile_size = tiles_of(ellipses, window, 1, bands[0]).size();
  std::vector<double> partial(bands.count() * kEllipseFields);
  visit_real(grad.dtype, [&]<class T>(T) {
    const Layout layout(tile_size, window.size, kLanes<T>);
    bands.run([&](auto next) {
      Sweep<T> sweep(ellipses, window, layout, true);
      for (i64 index; next(index);) {
        const Tile band = bands[index];
        const Tiling tiling(1, band, tile_size);
        for (i64 i = 0; i < tiling.count(); ++i)
          sweep.backward({tiling[i], band.plane}, grad, to_image, to_fields, &partial[index * kEllipseFields]);
      }
    });
    for (i64 i = 0; volume(to_fields.size) == 1 && i < to_fields.planes; ++i)
      *to_fields.plane<T>(i).data = T(bands.total(partial, kEllipseFields, i / kEllipseFields, i % kEllipseFields));
  });
}

}  // namespace tmorph
