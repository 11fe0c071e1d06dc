// What turns the values under a window into one, for a block of neighbouring outputs, and back into gradients.
#pragma once

#include "core/elementary.h"
#include "kernels.h"
#include "rank/network.h"

namespace tmorph {

// The windows of kLength outputs. None is empty or holds NaN.
template <class T>
struct Windows {
  static constexpr i64 kLength = kSlotLength<T>;

  explicit Windows(i64 cells) : n(cells), t(n * kLength), present(n * kLength), counts(kLength) {}

  const i64 n;
  const Buffer<T> t;  // t[cell * kLength + x]; 0 in a cell that is absent
  bool partial = false;
  const Buffer<Bits<T>> present, counts;  // set only if partial

  TM_INLINE Vec<T> value(i64 cell, i64 x) const { return load(&t[cell * kLength + x]); }
  TM_INLINE Mask<T> has(i64 cell, i64 x) const { return partial ? load(&present[cell * kLength + x]) : ~Mask<T>{}; }
  i64 count(i64 x) const { return partial ? counts[x] : n; }
};

// Where a reducer leaves the gradients of a block.
template <class T>
struct Slopes {
  const T* grad;  // of the outputs
  T* cells;       // receives those of the values, laid out like them
  T* parameters;  // a vector of running sums for each

  TM_INLINE T* at(i64 cell, i64 x) const { return cells + cell * kSlotLength<T> + x; }
  TM_INLINE void add(i64 parameter, Vec<T> v) const {
    store(parameters + parameter * kLanes<T>, load(parameters + parameter * kLanes<T>) + v);
  }
};

template <class T>
class Reducer {
 public:
  virtual ~Reducer() = default;

  // Takes the parameters of an output plane, which stay where they are until the next call.
  virtual void choose(const T* parameters) = 0;
  virtual T of_nothing() const = 0;
  virtual void forward(const Windows<T>& windows, T* values) = 0;
  virtual void backward(const Windows<T>& windows, const Slopes<T>& slopes) = 0;
};

// The parameters of each kind, for windows of n cells:
//   Max                           none
//   SoftRank                      quantile, temperature
//   SortedSum                     n weights, from the smallest value up
//   GaussianRank, Sech2Rank       the rho and sigma of an MRL filter
//   LogSumExp, SMorph, LMorph     alpha, or the power
//   PConv                         the power, and the logarithms of n weights
inline i64 parameter_count(Aggregate kind, i64 n) {
  switch (kind) {
    case Aggregate::Max: return 0;
    case Aggregate::SortedSum: return n;
    case Aggregate::PConv: return n + 1;
    default: return kind < Aggregate::LogSumExp ? 2 : 1;
  }
}

template <class T>
std::unique_ptr<Reducer<T>> ranking_reducer(Aggregate kind, i64 n);
template <class T>
std::unique_ptr<Reducer<T>> smooth_reducer(Aggregate kind, i64 n);

template <class T>
std::unique_ptr<Reducer<T>> make_reducer(Aggregate kind, i64 n) {
  return kind < Aggregate::LogSumExp ? ranking_reducer<T>(kind, n) : smooth_reducer<T>(kind, n);
}

}  // namespace tmorph
