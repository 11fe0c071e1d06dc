// Compiler vector types as wide as the instruction set that this build targets.
#pragma once

#include <algorithm>
#include <bit>
#include <cstring>
#include <limits>
#include <memory>
#include <new>
#include <utility>

#include "core/array.h"

#define TM_INLINE inline __attribute__((always_inline))
#if defined(__clang__)
#define TM_VECTORIZE _Pragma("clang loop vectorize(assume_safety) interleave_count(1) unroll(disable)")
#else
#define TM_VECTORIZE _Pragma("GCC ivdep") _Pragma("GCC unroll 1")
#endif

namespace tmorph {

__extension__ using i128 = __int128;

constexpr int kVectorBytes = TM_VECTOR_BYTES;

template <class T>
struct VectorOf {
  typedef T type __attribute__((vector_size(kVectorBytes)));
};
template <>
struct VectorOf<i128> {
  using type = i128;
};
template <class T>
using Vec = typename VectorOf<T>::type;
template <class T>
constexpr int kLanes = sizeof(Vec<T>) / sizeof(T);

// The signed integer as wide as T: the lane of a comparison's result.
template <class T>
using Bits = std::conditional_t<
    sizeof(T) == 8, i64,
    std::conditional_t<sizeof(T) == 4, std::int32_t, std::conditional_t<sizeof(T) == 2, std::int16_t, std::int8_t>>>;

template <class V>
TM_INLINE V load_as(const void* from) {
  V v;
  std::memcpy(&v, from, sizeof v);
  return v;
}

template <class V>
TM_INLINE void store_as(void* to, V v) {
  std::memcpy(to, &v, sizeof v);
}

template <class T>
TM_INLINE Vec<T> load(const T* from) {
  return load_as<Vec<T>>(from);
}

// For a value that is used more than once: GCC would otherwise read it from memory at each use.
template <class T>
TM_INLINE Vec<T> load_once(const T* from) {
  Vec<T> v = load(from);
#if defined(__x86_64__)
  asm("" : "+v"(v));
#endif
  return v;
}

template <class T>
TM_INLINE void store(T* to, Vec<T> v) {
  store_as(to, v);
}

// The same for the first `count` lanes. The others read as 0.
template <class T>
TM_INLINE Vec<T> load_first(const T* from, i64 count) {
  if (count == kLanes<T>) return load(from);
  Vec<T> v{};
  std::memcpy(&v, from, count * sizeof(T));
  return v;
}

template <class T>
TM_INLINE void store_first(T* to, Vec<T> v, i64 count) {
  if (count == kLanes<T>) return store(to, v);
  const Vec<T> copy = v;  // so that only this branch needs it in memory
  std::memcpy(to, &copy, count * sizeof(T));
}

template <class T>
TM_INLINE Vec<T> splat(T value) {
  return value - Vec<T>{};  // unlike an addition, this keeps -0.0, so that it compiles to nothing
}

// Where `a` is NaN, both give `b`.
template <class V>
TM_INLINE V vmax(V a, V b) {
  return a > b ? a : b;
}

template <class V>
TM_INLINE V vmin(V a, V b) {
  return a < b ? a : b;
}

// 0, 1, 2, ... in lanes as wide as T.
template <class T>
TM_INLINE Vec<Bits<T>> lane_numbers() {
  return []<int... I>(std::integer_sequence<int, I...>) {
    return Vec<Bits<T>>{I...};
  }(std::make_integer_sequence<int, kLanes<T>>{});
}

// Combines all lanes with `f`, and leaves the result in every lane.
template <class T, int Step = kLanes<T> / 2, class F>
TM_INLINE Vec<T> across_lanes(Vec<T> v, F f) {
  const Vec<T> partner = [v]<int... I>(std::integer_sequence<int, I...>) {
    return __builtin_shufflevector(v, v, (I ^ Step)...);
  }(std::make_integer_sequence<int, kLanes<T>>{});
  if constexpr (Step == 1) {
    return f(v, partner);
  } else {
    return across_lanes<T, Step / 2>(f(v, partner), f);
  }
}

template <class T>
TM_INLINE Vec<T> lane_sum(Vec<T> v) {
  return across_lanes<T>(v, [](Vec<T> a, Vec<T> b) { return a + b; });
}

template <class T>
TM_INLINE bool any_lane(Vec<T> mask) {
  using Words = Vec<i64>;
#if defined(__x86_64__) && TM_VECTOR_BYTES == 32
  using Quad = long long __attribute__((vector_size(32)));
  return !__builtin_ia32_ptestz256(std::bit_cast<Quad>(mask), std::bit_cast<Quad>(mask));
#endif
  return across_lanes<i64>(std::bit_cast<Words>(mask), [](Words a, Words b) { return a | b; })[0] != 0;
}

// The values beyond which a type has no others: infinities, or the integer limits.
template <class T>
constexpr T kTop =
    std::numeric_limits<T>::has_infinity ? std::numeric_limits<T>::infinity() : std::numeric_limits<T>::max();
template <class T>
constexpr T kBottom = std::numeric_limits<T>::has_infinity ? -kTop<T> : std::numeric_limits<T>::lowest();

// Calls `f(i)` for every i below `count`, in a loop that the compiler vectorises even where `f`
// changes type. A ragged end is covered by one overlapping vector of T, so `f` may run twice for an i.
template <class T, class F>
TM_INLINE void for_each_lane(i64 count, F f) {
  constexpr i64 lanes = kLanes<T>;
  if (count < lanes) {
    for (i64 i = 0; i < count; ++i) f(i);
    return;
  }
  const i64 whole = count & -lanes;
  TM_VECTORIZE
  for (i64 i = 0; i < whole; ++i) f(i);
  if (whole < count) {
    TM_VECTORIZE
    for (i64 i = 0; i < lanes; ++i) f(count - lanes + i);
  }
}

// Aligned scratch memory, zeroed, with slack at the end so that loops may finish their last vectors.
template <class T>
class Buffer {
 public:
  static constexpr std::size_t kSlackBytes = 8 * kVectorBytes;

  explicit Buffer(i64 count) {
    const std::size_t bytes = static_cast<std::size_t>(count) * sizeof(T) + kSlackBytes;
    data_.reset(static_cast<T*>(std::memset(::operator new(bytes, kAlignment), 0, bytes)));
  }

  T* get() const { return data_.get(); }
  T& operator[](i64 i) const { return data_.get()[i]; }

 private:
  static constexpr std::align_val_t kAlignment{64};
  struct Free {
    void operator()(T* p) const { ::operator delete(p, kAlignment); }
  };
  std::unique_ptr<T, Free> data_;
};

}  // namespace tmorph
