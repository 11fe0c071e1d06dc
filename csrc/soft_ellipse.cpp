// The soft maximum over per-pixel ellipses: top + temperature * log(mass / weight), where over a pixel's window
//   weight = sum of w,   mass = sum of w * exp((f - top) / temperature),   top = the largest f with w > 0.
//
// A weight ties an owner to one of its members, and is the same at opposite offsets. So every pass can gather,
// reading the fields either at its own pixel or at the other one, and no two threads write to one place.
#include "core/elementary.h"
#include "kernels.h"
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

  TM_INLINE void add_slopes(Vec<T> to_weight, Vec<T>* sums) const {
    const Vec<T> to_form = -2 * e * to_weight, both = a * b * to_weight;
    const Vec<T> to_v = -4 * k * both * b * v, to_c = -4 * k * both * a * c;
    sums[0] += to_form * (x * x), sums[1] += to_form * (x * y), sums[2] += to_form * (y * y);
    sums[3] += to_v * x, sums[4] += to_v * y, sums[5] += to_c * x, sums[6] += to_c * y;
    sums[7] += both * a * b;
  }
};

// The planes of a tile. The backward pass adds, for each output: top, grad / mass and grad / weight.
enum Layer { kImage = kEllipseFields, kInside, kTops, kPerMass, kPerWeight, kLayers };

template <class T>
class Sweep {
 public:
  Sweep(const SoftEllipses& ellipses, const Window& window, const Layout& layout)
      : ellipses_(ellipses),
        window_(window),
        layout_(layout),
        stride_(layout.length),
        centre_(layout.offset(window.origin)),
        temperature_(T(ellipses.temperature)),
        rate_(T(std::min<double>(std::numbers::log2e / ellipses.temperature, std::numeric_limits<T>::max()))),
        layers_(kLayers * stride_),
        weights_(volume(window.size) * kLanes<T>),
        members_(volume(window.size)) {}

  // Calls `f(at, put)` for each vector of outputs, where `put(i, v)` stores a vector of the i-th of `outputs`.
  template <class F>
  void run(const Tile& tile, const Array* notes, const std::vector<Plane<T>>& outputs, F f) {
    const auto read = [&](const Array& array, i64 plane, int layer) {
      read_numbers(array, window_, layout_, {tile, plane}, &layers_[layer * stride_]);
    };
    for (int i = 0; i < kEllipseFields; ++i) read(ellipses_.fields, tile.plane * kEllipseFields + i, i);
    read(ellipses_.image, tile.plane, kImage);
    for (int i = 0; notes && i < 3; ++i) read(*notes, 3 * tile.plane + i, kTops + i);
    layout_.for_each_input(tile, [&](const Span& span, i64 at) {
      read_span(ellipses_.image.plane<T>(tile.plane), window_, span, &layers_[kInside * stride_ + at], T(0),
                [](T) { return T(1); });
    });
    layout_.for_each_output(tile, [&](const Span& span, i64 at) {
      for (i64 x = 0; x < span.count; x += kLanes<T>)
        f(at + x + centre_, [&](int i, Vec<T> v) {
          std::memcpy(outputs[i].row(0, span.y) + span.x + x, &v, std::min<i64>(span.count - x, kLanes<T>) * sizeof(T));
        });
    });
  }

  struct Sums {
    Vec<T> top, mass, weight;
  };

  // A NaN among the members makes `top` NaN.
  Sums sums(i64 at) {
    Sums sums{splat(kBottom<T>), {}, {}};
    Mask<T> nan{};
    i64 count = 0;
    pairs(at, ellipses_.scatter, [&](i64 other, const Weight<T>&, Vec<T> w) {
      const Vec<T> f = layer(kImage, other);
      sums.top = w > 0 ? vmax(sums.top, f) : sums.top;
      sums.weight += w, nan |= (w > 0) & (f != f);
      store(&weights_[count * kLanes<T>], w);
      members_[count++] = other;
    });
    for (i64 i = 0; i < count; ++i)
      sums.mass += load(&weights_[i * kLanes<T>]) * boltzmann(layer(kImage, members_[i]), sums.top);
    sums.top = nan ? splat(std::numeric_limits<T>::quiet_NaN()) : sums.top;
    return sums;
  }

  Vec<T> value(const Sums& sums) const { return sums.top + temperature_ * log_positive<T>(sums.mass / sums.weight); }

  // The gradient of a pixel, from every output that reads it.
  Vec<T> to_pixel(i64 at) const {
    Vec<T> sum{};
    pairs(at, !ellipses_.scatter, [&](i64 output, const Weight<T>&, Vec<T> w) {
      sum += only<T>(w > 0, w * boltzmann(layer(kImage, at), layer(kTops, output)) * layer(kPerMass, output));
    });
    return sum;
  }

  // The gradients of an owner's fields, from all its members.
  void to_fields(i64 at, Vec<T>* sums) const {
    pairs(at, false, [&](i64 member, const Weight<T>& weight, Vec<T> w) {
      const i64 output = ellipses_.scatter ? member : at, input = ellipses_.scatter ? at : member;
      const Vec<T> pull = boltzmann(layer(kImage, input), layer(kTops, output)) * layer(kPerMass, output);
      weight.add_slopes(only<T>(w > 0, temperature_ * (pull - layer(kPerWeight, output))), sums);
    });
  }

 private:
  TM_INLINE Vec<T> layer(int number, i64 at) const { return load(&layers_[number * stride_ + at]); }

  TM_INLINE Vec<T> boltzmann(Vec<T> f, Vec<T> top) const {
    return exp2_negative<T>(-magnitude<T>(difference<T>(f, top)) * rate_);
  }

  // Calls `f(other, weight, w)` for each offset at which some lane has a weight; `w` is 0 beyond the image.
  template <class F>
  TM_INLINE void pairs(i64 at, bool other_owns, F f) const {
    for (i64 y = -window_.origin[1]; y <= window_.origin[1]; ++y) {
      for (i64 x = -window_.origin[2]; x <= window_.origin[2]; ++x) {
        const i64 other = at + y * layout_.stride[1] + x;
        const Weight<T> weight(&layers_[other_owns ? other : at], stride_, T(x), T(y));
        const Vec<T> w = weight.w * layer(kInside, other);
        if (any_lane<Bits<T>>(w > 0)) f(other, weight, w);
      }
    }
  }

  const SoftEllipses& ellipses_;
  const Window& window_;
  const Layout& layout_;
  const i64 stride_, centre_;
  const T temperature_, rate_;
  const Buffer<T> layers_, weights_;
  std::vector<i64> members_;
};

// Calls `f(sweep, tile)` for every tile.
template <class T, class F>
void for_each_tile(const SoftEllipses& ellipses, const Window& window, F f) {
  const Tiling tiling = Tiling::around(window, ellipses.image.planes, {{0, 0, 0}, ellipses.image.size}, 32, 128);
  const Layout layout(tiling.size(), window.size, kLanes<T>);
  in_parallel(tiling.count(), [&](Tasks& tasks) {
    Sweep<T> sweep(ellipses, window, layout);
    for (i64 task; tasks.next(task);) f(sweep, tiling[task]);
  });
}

template <class T>
void backward(const Array& grad, const SoftEllipses& ellipses, const Window& window, const Array& to_image,
              const Array& to_fields) {
  const i64 pixels = volume(to_image.size);
  const Buffer<T> storage(3 * to_image.planes * pixels);
  Array notes = to_image;
  notes.data = storage.get(), notes.planes *= 3, notes.leading = {{notes.planes, pixels}};

  for_each_tile<T>(ellipses, window, [&](Sweep<T>& sweep, const Tile& tile) {
    const auto note = [&](int i) { return notes.plane<T>(3 * tile.plane + i); };
    const std::vector<Plane<T>> planes{note(0), note(1), note(2)};
    sweep.run(tile, nullptr, planes, [&](i64 at, auto put) {
      const auto sums = sweep.sums(at);
      const Mask<T> is_number = sums.top == sums.top;
      put(0, sums.top), put(1, only<T>(is_number, 1 / sums.mass)), put(2, only<T>(is_number, 1 / sums.weight));
    });
    const Plane<T> grads = grad.plane<T>(tile.plane);
    for (i64 y = tile.start[1]; y < tile.start[1] + tile.size[1]; ++y)
      for (i64 x = tile.start[2]; x < tile.start[2] + tile.size[2]; ++x)
        for (const int i : {1, 2}) planes[i].at({0, y, x}) *= grads.at({0, y, x});
  });

  for_each_tile<T>(ellipses, window, [&](Sweep<T>& sweep, const Tile& tile) {
    std::vector<Plane<T>> planes;
    for (int i = 0; i < kEllipseFields; ++i) planes.push_back(to_fields.plane<T>(tile.plane * kEllipseFields + i));
    planes.push_back(to_image.plane<T>(tile.plane));
    sweep.run(tile, &notes, planes, [&](i64 at, auto put) {
      Vec<T> sums[kEllipseFields] = {};
      sweep.to_fields(at, sums);
      for (int i = 0; i < kEllipseFields; ++i) put(i, sums[i]);
      put(kEllipseFields, sweep.to_pixel(at));
    });
  });
}

}  // namespace

void soft_ellipse(const SoftEllipses& ellipses, const Window& window, const Array& values) {
  visit_real(values.dtype, [&]<class T>(T) {
    for_each_tile<T>(ellipses, window, [&](Sweep<T>& sweep, const Tile& tile) {
      sweep.run(tile, nullptr, {values.plane<T>(tile.plane)},
                [&](i64 at, auto put) { put(0, sweep.value(sweep.sums(at))); });
    });
  });
}

void soft_ellipse_backward(const Array& grad, const SoftEllipses& ellipses, const Window& window, const Array& to_image,
                           const Array& to_fields) {
  visit_real(grad.dtype, [&]<class T>(T) { backward<T>(grad, ellipses, window, to_image, to_fields); });
}

}  // namespace tmorph
