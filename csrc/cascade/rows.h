// Rows of many planes, and the matrix products over their planes. Vectors run along the rows.
#pragma once

#include "core/elementary.h"

namespace tmorph::cascade {

// The outputs that a product holds in registers: so many planes, by so many vectors.
constexpr int kPlaneBlock = 4, kVectorBlock = 3;

template <class T>
struct Extent {
  i64 height, width;

  i64 length() const { return round_up(width, kVectorBlock * kLanes<T>); }
  // An odd number of vectors keeps the planes from sharing a set of the cache. At least one lies between two rows.
  i64 pitch() const { return ((length() / kLanes<T> + 1) | 1) * kLanes<T>; }
  TM_INLINE Vec<T> inside(i64 x, Vec<T> v) const { return only<T>(lane_numbers<T>() < Bits<T>(width - x), v); }
};

// Keeps the latest `kept` rows, or all of them. Columns just before and after a row hold zeros unless they are written.
template <class T>
class Rows {
 public:
  Rows(Extent<T> extent, i64 planes, i64 kept)
      : height_(extent.height),
        pitch_(extent.pitch()),
        kept_(std::min(kept, extent.height)),
        stride_(round_up(planes, kPlaneBlock) * pitch_),
        buffer_((kept_ + 2) * stride_ + kLanes<T>) {}

  // Rows outside the picture read as zeros, and what is written to them is lost.
  const T* read(i64 y, i64 plane = 0) const { return at(y < 0 || y >= height_ ? kept_ : y % kept_, plane); }
  T* write(i64 y, i64 plane = 0) const { return at(y < 0 || y >= height_ ? kept_ + 1 : y % kept_, plane); }
  T* nearest(i64 y, i64 plane = 0) const { return write(std::clamp<i64>(y, 0, height_ - 1), plane); }
  i64 stride() const { return stride_; }
  void clear() const { std::fill_n(buffer_.get(), kept_ * stride_ + kLanes<T>, T(0)); }

 private:
  T* at(i64 slot, i64 plane) const { return buffer_.get() + kLanes<T> + slot * stride_ + plane * pitch_; }

  i64 height_, pitch_, kept_, stride_;
  Buffer<T> buffer_;
};

template <class T>
TM_INLINE Vec<T> rectified(Vec<T> v) {
  return v < 0 ? Vec<T>{} : v;
}

template <class T>
TM_INLINE void add_to(T* to, Vec<T> v) {
  store(to, load(to) + v);
}

// out[o][x] = sum of weight(o, i, tap) * in[i][x + (tap - Taps / 2) * step].
template <class T, int Taps>
class Matrix {
 public:
  Matrix(i64 outputs, i64 inputs)
      : outputs_(outputs), inputs_(inputs), weights_(round_up(outputs, kPlaneBlock) * inputs * Taps) {}

  template <class Weight>
  void fill(Weight weight) {
    for (i64 o = 0; o < outputs_; ++o)
      for (i64 i = 0; i < inputs_; ++i)
        for (int tap = 0; tap < Taps; ++tap)
          weights_[((o / kPlaneBlock * Taps + tap) * inputs_ + i) * kPlaneBlock + o % kPlaneBlock] = weight(o, i, tap);
  }

  __attribute__((noinline)) void apply(Extent<T> extent, const T* in, T* out, i64 step = 0) const {
    constexpr int lanes = kLanes<T>;
    const i64 pitch = extent.pitch(), length = extent.length();
    for (i64 x = 0; x < length; x += kVectorBlock * lanes) {
      const T* weight = weights_.get();
      for (i64 first = 0; first < outputs_; first += kPlaneBlock) {
        Vec<T> sums[kPlaneBlock][kVectorBlock] = {};
        for (int tap = 0; tap < Taps; ++tap) {
          const T *from = in + x + (tap - Taps / 2) * step, *end = from + inputs_ * pitch;
#pragma GCC unroll 1  // or else AVX2 runs out of registers
          for (; from != end; from += pitch, weight += kPlaneBlock) {
            Vec<T> values[kVectorBlock];
            for (int k = 0; k < kVectorBlock; ++k) values[k] = load_once(from + k * lanes);
            for (int o = 0; o < kPlaneBlock; ++o)
              for (int k = 0; k < kVectorBlock; ++k) sums[o][k] += weight[o] * values[k];
          }
        }
        for (int o = 0; o < kPlaneBlock; ++o)
          for (int k = 0; k < kVectorBlock; ++k) store(out + (first + o) * pitch + x + k * lanes, sums[o][k]);
      }
    }
  }

 private:
  i64 outputs_, inputs_;
  Buffer<T> weights_;
};

// Some rows of some planes.
template <class T>
struct Block {
  const T* first;
  i64 planes, stride;
};

// Calls `add(o, i, sum)` with parts of the sum of a[o] * b[i] over `rows` rows.
template <class T, class Add>
void outer_products(Extent<T> extent, i64 rows, Block<T> a, Block<T> b, Add add) {
  constexpr int kOuter = kPlaneBlock, kInner = 3;  // sums with planes beyond the last are dropped
  const i64 pitch = extent.pitch(), length = round_up(extent.width, kLanes<T>), cached = ceil_div(1024, length);
  for (i64 top = 0; top < rows; top += cached) {
    for (i64 o = 0; o < a.planes; o += kOuter) {
      for (i64 i = 0; i < b.planes; i += kInner) {
        Vec<T> sums[kOuter][kInner] = {};
        for (i64 y = top; y < std::min(top + cached, rows); ++y) {
          const T *left = a.first + y * a.stride + o * pitch, *right = b.first + y * b.stride + i * pitch;
          for (i64 x = 0; x < length; x += kLanes<T>) {
            Vec<T> values[kInner];
            for (int k = 0; k < kInner; ++k) values[k] = load_once(right + k * pitch + x);
            for (int j = 0; j < kOuter; ++j) {
              const Vec<T> factor = load_once(left + j * pitch + x);
              for (int k = 0; k < kInner; ++k) sums[j][k] += factor * values[k];
            }
          }
        }
        T totals[kOuter][kInner];
        for (int j = 0; j < kOuter; ++j)
          for (int k = 0; k < kInner; ++k) totals[j][k] = lane_sum<T>(sums[j][k])[0];
        for (int j = 0; j < kOuter && o + j < a.planes; ++j)
          for (int k = 0; k < kInner && i + k < b.planes; ++k) add(o + j, i + k, totals[j][k]);
      }
    }
  }
}

// Adds each plane's sum to `sums`.
template <class T>
void add_sums(Extent<T> extent, const Rows<T>& rows, i64 planes, T* sums) {
  for (i64 plane = 0; plane < planes; ++plane) {
    Vec<T> sum{};
    for (i64 y = 0; y < extent.height; ++y) {
      const T* row = rows.read(y, plane);
      for (i64 x = 0; x < extent.width; x += kLanes<T>) sum += load(row + x);
    }
    sums[plane] += lane_sum<T>(sum)[0];
  }
}

}  // namespace tmorph::cascade
