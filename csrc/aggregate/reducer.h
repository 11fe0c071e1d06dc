// What turns the values under a window into one, for a block of neighbouring outputs, and back into gradients.
#pragma once

#include "core/elementary.h"
#include "kernels.h"
#include "rank/network.h"

namespace tmorph {

// Below this size, no difference, and no product of two numbers, overflows.
template <class T>
constexpr T kTame = sizeof(T) == 4 ? T(1e18) : T(1e150);

// The windows of kLength outputs. None is empty. It is passed by value, so that no store makes the compiler read it
// again.
template <class T>
struct Windows {
  static constexpr i64 kLength = kSlotLength<T>;

  i64 n;
  const T* t;             // t[cell * kLength + x]. NaN stands for a cell that is absent, and for nothing else
  const Bits<T>* counts;  // null if none is absent
  bool is_tame;           // whether all are smaller than kTame

  TM_INLINE Vec<T> value(i64 cell, i64 x) const { return load(t + cell * kLength + x); }
};

// Where a reducer leaves the gradients of a block.
template <class T>
struct Slopes {
  const T* grad;    // of the outputs
  const T* values;  // the outputs themselves, or null
  T* cells;         // receives those of the values, laid out like them
  T* parameters;    // a vector of running sums for each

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
  virtual void forward(Windows<T> windows, T* values) = 0;
  virtual void backward(Windows<T> windows, Slopes<T> slopes) = 0;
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
