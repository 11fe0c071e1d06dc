// A fixed number of the lanes of one pixel, in as many registers as they need.
#pragma once

#include "core/simd.h"

namespace tmorph {

template <int Count>
struct Doubles {
  typedef double type __attribute__((vector_size(Count * sizeof(double))));
};
template <>
struct Doubles<1> {
  using type = double;
};

template <int Width>
struct Lanes {
  static constexpr int kWidth = Width, kEach = std::min(Width, kLanes<double>), kParts = Width / kEach;
  using Part = typename Doubles<kEach>::type;
  static_assert(kParts * sizeof(Part) == Width * sizeof(double));

  Part parts[kParts];

  // The lanes whose parts are `f(0)`, `f(1)` and so on. GCC would leave a loop's results in memory.
  template <class F>
  TM_INLINE static Lanes of(F f) {
    return [&]<int... I>(std::integer_sequence<int, I...>) __attribute__((always_inline)) { return Lanes{{f(I)...}}; }
    (std::make_integer_sequence<int, kParts>{});
  }

  TM_INLINE static Lanes at(const double* from) {
    return of([=](int i) { return load_as<Part>(from + i * kEach); });
  }

  TM_INLINE void put(double* to) const {
    of([&](int i) { return store_as(to + i * kEach, parts[i]), Part{}; });
  }

  template <class Op>
  TM_INLINE Lanes with(const Lanes& other) const {
    return of([&](int i) { return Op::combine(parts[i], other.parts[i]); });
  }

  template <class Op>
  TM_INLINE void join(double* to) const {
    with<Op>(at(to)).put(to);
  }
};

// Covers `count` lanes by calls of `f(Lanes<Width>{}, first)`, the widest first.
template <class F>
TM_INLINE void for_each_width(i64 count, F f) {
  i64 first = 0;
  const auto cover = [&]<int Width>(Lanes<Width> zeros) __attribute__((always_inline)) {
    for (; first + Width <= count; first += Width) f(zeros, first);
  };
  cover(Lanes<8 * kLanes<double>>{}), cover(Lanes<8>{}), cover(Lanes<2>{}), cover(Lanes<1>{});
}

}  // namespace tmorph
