// All five gradients of the MRL filter in one pass. The rank indicator c = q / sum(q) is made again
// from the saved alpha, for one row of a tile at a time.
#include "mrl/impulse.h"
#include "window/bands.h"
#include "window/numbers.h"

namespace tmorph {
namespace {

template <class T>
class Backward {
 public:
  Backward(const std::vector<i64>& offsets, i64 width, const SmoothedImpulse<T>& impulse)
      : heights(std::ssize(offsets)),
        weights(std::ssize(offsets)),
        grad(width),
        alpha(width),
        offsets_(offsets),
        n_(std::ssize(offsets)),
        stride_(round_up(width, kLanes<T>)),
        impulse_(impulse),
        q_(n_ * stride_),
        share_(width),
        sums_((2 * n_ + 2) * kLanes<T>) {}

  // Inputs: the plane's parameters, and the current row of the incoming gradient and of alpha.
  const Buffer<T> heights, weights, grad, alpha;
  T mix = 0;

  // Adds a row to the parameters' sums, and to `image_grad` unless that is null.
  void add_row(const T* pixels, i64 count, T* image_grad) {
    constexpr int lanes = kLanes<T>;
    const i64 whole = count / lanes * lanes;
    const auto in_tail = lane_numbers<T>() < Bits<T>(count - whole);
    // Lanes past the end of the row may hold anything, so they are masked rather than multiplied by 0.
    const auto along_row = [&](auto f) __attribute__((always_inline)) {
      for (i64 x = 0; x < whole; x += lanes) f(x, [](Vec<T> v) { return v; });
      if (whole < count) f(whole, [&](Vec<T> v) { return in_tail ? v : Vec<T>{}; });
    };
    const auto add_to_sum = [&](i64 column, Vec<T> v) {
      store(&sums_[column * lanes], load(&sums_[column * lanes]) + v);
    };
    const T *g = grad.get(), *a = alpha.get(), *h = heights.get(), *w = weights.get();
    const i64* offsets = offsets_.data();
    T *q = q_.get(), *share = share_.get();
    const i64 n = n_, stride = stride_;
    const T m = mix;
    const SmoothedImpulse<T> impulse = impulse_;

    Vec<T> rho_sum{}, mix_sum{};
    along_row([&](i64 x, auto keep) {
      const Vec<T> selected = load(a + x);
      Vec<T> total{}, beta{};
      for (i64 c = 0; c < n; ++c) {
        const Vec<T> pixel = load(pixels + x + offsets[c]), value = impulse(selected, pixel + h[c]);
        store(q + c * stride + x, value);
        total += value, beta += pixel * w[c];
      }
      store(share + x, load(g + x) * m / total);
      rho_sum += keep(load(g + x) * m * (1 - total / T(n)));
      mix_sum += keep(load(g + x) * (selected - beta));
    });
    add_to_sum(2 * n, rho_sum);
    add_to_sum(2 * n + 1, mix_sum);

    for (i64 c = 0; c < n; ++c) {
      const T *from = pixels + offsets[c], *indicator = q + c * stride;
      T* to = image_grad ? image_grad + offsets[c] : nullptr;
      const T linear = (1 - m) * w[c];
      Vec<T> height_sum{}, weight_sum{};
      along_row([&](i64 x, auto keep) {
        const Vec<T> by_rank = keep(load(share + x) * load(indicator + x));
        height_sum += by_rank;
        weight_sum += keep(load(g + x) * load(from + x));
        if (to) store(to + x, load(to + x) + by_rank + keep(load(g + x) * linear));
      });
      add_to_sum(c, height_sum);
      add_to_sum(n + c, (1 - m) * weight_sum);
    }
  }

  // Moves the sums, for heights, weights, rho and mix in that order, into double precision.
  void flush(double* totals) {
    for (i64 column = 0; column < 2 * n_ + 2; ++column)
      for (int lane = 0; lane < kLanes<T>; ++lane) totals[column] += std::exchange(sums_[column * kLanes<T> + lane], 0);
  }

 private:
  const std::vector<i64>& offsets_;
  const i64 n_, stride_;
  const SmoothedImpulse<T> impulse_;
  const Buffer<T> q_;      // q[cell * stride + x]
  const Buffer<T> share_;  // grad * mix / sum(q)
  const Buffer<T> sums_;   // a vector for each parameter
};

}  // namespace

void mrl_backward(const Array& grad, const Array& alpha, const Array& image, const Array& heights, const Array& weights,
                  const Array& mix, const Window& window, double sigma, Impulse impulse,
                  const MrlGradients& gradients) {
  const Bands bands(image, window);
  const std::vector<Cell> cells = window.cells();
  const i64 n = std::ssize(cells), columns = 2 * n + 2;
  const Point tile_size = Tiling::around(window, 1, bands[0], 64, 256).size();
  std::vector<double> partial(bands.count() * columns);

  visit_real(image.dtype, [&]<class T>(T) {
    const Layout layout(tile_size, window.size, kLanes<T>);
    const std::vector<i64> offsets = layout.offsets(cells);
    bands.run([&](auto next) {
      Backward<T> backward(offsets, tile_size[2], SmoothedImpulse<T>(sigma, impulse));
      const Buffer<T> pixels(layout.length), image_grad(layout.length);
      for (i64 index; next(index);) {
        const Tile band = bands[index];
        const i64 plane = band.plane;
        const Plane<T> grads = grad.plane<T>(plane), alphas = alpha.plane<T>(plane);
        read_cells(heights, plane, cells, backward.heights.get());
        read_cells(weights, plane, cells, backward.weights.get());
        backward.mix = *mix.plane<T>(plane).data;
        const Tiling tiling(1, band, tile_size);
        for (i64 i = 0; i < tiling.count(); ++i) {
          const Tile tile{tiling[i], plane};
          read_numbers(image, window, layout, tile, pixels.get());
          layout.for_each_output(tile, [&](const Span& span, i64 at) {
            copy_span(grads, span, backward.grad.get());
            copy_span(alphas, span, backward.alpha.get());
            backward.add_row(&pixels[at], span.count, gradients.image.present ? &image_grad[at] : nullptr);
          });
          backward.flush(&partial[index * columns]);
          if (!gradients.image.present) continue;
          const Plane<T> to = gradients.image.plane<T>(plane);
          layout.for_each_input(tile, [&](const Span& span, i64 at) {
            add_span(to, window, span, &image_grad[at]);
            std::fill_n(&image_grad[at], span.count, T(0));
          });
        }
      }
    });
    for (i64 plane = 0; plane < image.planes; ++plane) {
      const auto total = [&](i64 column) { return T(bands.total(partial, columns, plane, column)); };
      for (i64 c = 0; c < n; ++c) {
        gradients.heights.plane<T>(plane).data[c] = total(c);
        gradients.weights.plane<T>(plane).data[c] = total(n + c);
      }
      *gradients.rho.plane<T>(plane).data = total(2 * n);
      *gradients.mix.plane<T>(plane).data = total(2 * n + 1);
    }
  });
}

}  // namespace tmorph
