// A 3 x 3 convolution with zero padding. Down the columns it is Winograd's F(4, 3), as in Lavin and Gray, "Fast
// Algorithms for Convolutional Neural Networks": six products give a group of four rows, for which twelve are usual.
#pragma once

#include "cascade/rows.h"

namespace tmorph::cascade {

// The rows that are computed at once: two groups, which interleave if the dilation is 2.
constexpr int kBand = 8;

template <class T>
class Convolution {
 public:
  Convolution(i64 width, i64 dilation) : width_(width), dilation_(dilation) {
    for (int m = 0; m < 6; ++m) matrices_.emplace_back(width, width);
  }

  // Takes weights of shape (width, width, 3, 3). Transposed, it maps gradients of outputs to those of inputs.
  void set(const T* weights, bool transposed) {
    for (int m = 0; m < 6; ++m) {
      matrices_[m].fill([&](i64 o, i64 i, int tap) {
        const T* cells = weights + 9 * (transposed ? i * width_ + o : o * width_ + i);
        T sum = 0;
        for (int row = 0; row < 3; ++row)
          sum += kSpread[m][row] * cells[transposed ? 8 - 3 * row - tap : 3 * row + tap];
        return sum;
      });
    }
  }

  // For the band from row `top` on, sets `out` to `finish(sum, the same place in other, plane)`.
  // `scratch` has 12 rows. With `Rectify`, negative inputs count as 0.
  template <bool Rectify, class Finish>
  void apply(Extent<T> extent, i64 top, const Rows<T>& in, const Rows<T>& other, const Rows<T>& out,
             const Rows<T>& scratch, Finish finish) const {
    for (int group = 0; group < 2; ++group) {
      const i64 start = start_of(top, group), pitch = extent.pitch();
      if (start >= extent.height || start + 3 * dilation_ < 0) continue;
      transform_inputs<Rectify>(extent, start, in, scratch.write(0), scratch.stride());
      for (int m = 0; m < 6; ++m) matrices_[m].apply(extent, scratch.read(m), scratch.write(6 + m), dilation_);
      const T *products = scratch.read(6), *others[4];
      T* outputs[4];
      for (int r = 0; r < 4; ++r)
        others[r] = other.read(start + r * dilation_), outputs[r] = out.write(start + r * dilation_);
      for (i64 plane = 0, stride = scratch.stride(); plane < width_; ++plane) {
        for (i64 x = 0, at = plane * pitch; x < extent.length(); x += kLanes<T>, at += kLanes<T>) {
          Vec<T> p[6];
          for (int m = 0; m < 6; ++m) p[m] = load(products + m * stride + at);
          const Vec<T> a = p[1] + p[2], b = p[1] - p[2], c = p[3] + p[4], d = p[3] - p[4];
          const Vec<T> sums[4] = {p[0] + a + c, b + 2 * d, a + 4 * c, b + 8 * d + p[5]};
          for (int r = 0; r < 4; ++r)
            store(outputs[r] + at, extent.inside(x, finish(sums[r], load(others[r] + at), plane)));
        }
      }
    }
  }

  // Adds the gradient of the weights, for rectified inputs. `inputs` and `grads` are scratch of `scratch_rows` rows.
  void add_gradient(Extent<T> extent, const Rows<T>& in, const Rows<T>& grad, const Rows<T>& inputs,
                    const Rows<T>& grads, T* to_weights) const {
    const i64 groups = scratch_rows(extent) / 6, stride = inputs.stride();
    for (i64 group = 0; group < groups; ++group) {
      const i64 start = start_of(group / 2 * kBand, group % 2);
      transform_inputs<true>(extent, start, in, inputs.write(6 * group), stride);
      const T* from[4];
      for (int r = 0; r < 4; ++r) from[r] = grad.read(start + r * dilation_);
      T* to = grads.write(6 * group);
      for (i64 at = 0; at < width_ * extent.pitch(); at += kLanes<T>) {
        const Vec<T> g[4] = {load(from[0] + at), load(from[1] + at), load(from[2] + at), load(from[3] + at)};
        const Vec<T> a = g[0] + g[2], b = g[1] + g[3], c = g[0] + 4 * g[2], d = 2 * g[1] + 8 * g[3];
        const Vec<T> spread[6] = {g[0], a + b, a - b, c + d, c - d, g[3]};
        for (int m = 0; m < 6; ++m) store(to + m * stride + at, spread[m]);
      }
    }
    for (int m = 0; m < 6; ++m) {
      for (int tap = 0; tap < 3; ++tap) {
        outer_products<T>(extent, groups, {grads.read(m), width_, 6 * stride},
                          {inputs.read(m) + (tap - 1) * dilation_, width_, 6 * stride}, [&](i64 o, i64 i, T sum) {
                            for (int row = 0; row < 3; ++row)
                              to_weights[9 * (o * width_ + i) + 3 * row + tap] += kSpread[m][row] * sum;
                          });
      }
    }
  }

  static i64 scratch_rows(Extent<T> extent) { return 12 * ceil_div(extent.height, kBand); }

 private:
  static constexpr T kSpread[6][3] = {{T(1) / 4, 0, 0},
                                      {T(-1) / 6, T(-1) / 6, T(-1) / 6},
                                      {T(-1) / 6, T(1) / 6, T(-1) / 6},
                                      {T(1) / 24, T(1) / 12, T(1) / 6},
                                      {T(1) / 24, T(-1) / 12, T(1) / 6},
                                      {0, 0, 1}};

  i64 start_of(i64 top, i64 group) const { return top + group * (dilation_ == 1 ? 4 : 1); }

  template <bool Rectify>
  void transform_inputs(Extent<T> extent, i64 start, const Rows<T>& in, T* to, i64 stride) const {
    const T* from[6];
    for (int r = 0; r < 6; ++r) from[r] = in.read(start + (r - 1) * dilation_);
    for (i64 at = 0; at < width_ * extent.pitch(); at += kLanes<T>) {
      Vec<T> v[6];
      for (int r = 0; r < 6; ++r) v[r] = Rectify ? rectified<T>(load(from[r] + at)) : load(from[r] + at);
      const Vec<T> a = v[4] - 4 * v[2], b = v[3] - 4 * v[1], c = v[4] - v[2], d = 2 * (v[3] - v[1]);
      const Vec<T> mixed[6] = {4 * v[0] - 5 * v[2] + v[4], a + b, a - b, c + d, c - d, 4 * v[1] - 5 * v[3] + v[5]};
      for (int m = 0; m < 6; ++m) store(to + m * stride + at, mixed[m]);
    }
  }

  i64 width_, dilation_;
  std::vector<Matrix<T, 3>> matrices_;
};

}  // namespace tmorph::cascade
