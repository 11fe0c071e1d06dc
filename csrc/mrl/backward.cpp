// All five gradients of the MRL filter in one pass. The rank indicator c = q / sum(q) is made again
// from the saved alpha, for a few vectors of a row at a time.
#include "mrl/impulse.h"
#include "window/bands.h"
#include "window/numbers.h"

namespace tmorph {
namespace {

template <class T>
class Backward {
 public:
  static constexpr int kBlock = 4, kLength = kBlock * kLanes<T>;

  Backward(const std::vector<i64>& offsets, i64 columns, i64 width, const SmoothedImpulse<T>& impulse)
      : heights(std::ssize(offsets)),
        weights(std::ssize(offsets)),
        grad(width),
        alpha(width),
        offsets_(offsets),
        n_(std::ssize(offsets)),
        impulse_(impulse),
        q_(n_ * kLength),
        sums_((2 * n_ + 2) * kLanes<T>) {
    for (i64 first = 0; first < columns; ++first)
      for (i64 c = first; c < n_; c += columns) by_columns_.push_back(c);
  }

  // Inputs: the plane's parameters, and the current row of the incoming gradient and of alpha.
  const Buffer<T> heights, weights, grad, alpha;
  T mix = 0;

  // Adds a row to the parameters' sums, and to `image_grad` unless that is null.
  void add_row(const T* pixels, i64 count, T* image_grad) {
    i64 x = 0;
    for (; x + kLength <= count; x += kLength) add_block(pixels, x, image_grad, [](int, Vec<T> v) { return v; });
    // Lanes past the end of the row may hold anything, so they are masked rather than multiplied by 0.
    const auto keep = [&](int b, Vec<T> v) {
      return only<T>(lane_numbers<T>() < Bits<T>(count - x - b * kLanes<T>), v);
    };
    if (x < count) add_block(pixels, x, image_grad, keep);
  }

  // Moves the sums, for heights, weights, rho and mix in that order, into double precision.
  void flush(double* totals) {
    for (i64 column = 0; column < 2 * n_ + 2; ++column)
      for (int lane = 0; lane < kLanes<T>; ++lane) totals[column] += std::exchange(sums_[column * kLanes<T> + lane], 0);
  }

 private:
  template <class Keep>
  TM_INLINE void add_block(const T* pixels, i64 x, T* image_grad, Keep keep) {
    constexpr int lanes = kLanes<T>;
    const T *h = heights.get(), *w = weights.get(), m = mix;
    const i64 *offsets = offsets_.data(), n = n_;
    T *const q = q_.get(), *const sums = sums_.get();
    const SmoothedImpulse<T> impulse = impulse_;
    const auto add_to_sum = [=](i64 column, auto term) __attribute__((always_inline)) {
      store(sums + column * lanes, load(sums + column * lanes) + ((term(0) + term(1)) + (term(2) + term(3))));
    };
    Vec<T> selected[kBlock], total[kBlock] = {}, share[kBlock], g[kBlock], beta[kBlock] = {};
    for (i64 c = 0; c < n; ++c) {
      Vec<T> t[kBlock];
      const T* from = pixels + x + offsets[c];
      each_of<kBlock>([&](int b) { selected[b] = load(&alpha[x + b * lanes]), t[b] = load(from + b * lanes) + h[c]; });
      impulse.apply(selected, t);
      each_of<kBlock>([&](int b) { store(q + c * kLength + b * lanes, t[b]), total[b] += t[b]; });
    }
    each_of<kBlock>([&](int b) { g[b] = load(&grad[x + b * lanes]), share[b] = keep(b, g[b] * m / total[b]); });
    add_to_sum(2 * n, [&](int b) { return keep(b, g[b] * m * ((T(n) - total[b]) * (1 / T(n)))); });
    each_of<kBlock>([&](int b) { g[b] = keep(b, g[b] * (1 - m)); });
    // Down the columns, since adding to a vector that overlaps the last one stored has to wait for it.
    for (const i64 c : by_columns_) {
      Vec<T> pixel[kBlock], by_rank[kBlock];
      const i64 at = x + offsets[c];
      each_of<kBlock>([&](int b) { pixel[b] = load(pixels + at + b * lanes), beta[b] += pixel[b] * w[c]; });
      add_to_sum(n + c, [&](int b) { return keep(b, g[b] * pixel[b]); });
      each_of<kBlock>([&](int b) { by_rank[b] = share[b] * load(q + c * kLength + b * lanes); });
      add_to_sum(c, [&](int b) { return by_rank[b]; });
      if (!image_grad) continue;
      T* const to = image_grad + at;
      each_of<kBlock>([&, weight = w[c]](int b) {
        store(to + b * lanes, load(to + b * lanes) + keep(b, by_rank[b] + g[b] * weight));
      });
    }
    add_to_sum(2 * n + 1,
               [&](int b) { return keep(b, load(&grad[x + b * lanes]) * (load(&alpha[x + b * lanes]) - beta[b])); });
  }

  const std::vector<i64>& offsets_;
  const i64 n_;
  const SmoothedImpulse<T> impulse_;
  const Buffer<T> q_;     // q[cell * kLength + x]
  const Buffer<T> sums_;  // a vector for each parameter
  std::vector<i64> by_columns_;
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
      Backward<T> backward(offsets, window.size[2], tile_size[2], SmoothedImpulse<T>(sigma, impulse));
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
