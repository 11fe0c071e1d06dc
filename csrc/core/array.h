// A view of a strided array as a stack of planes, each of depth x height x width.
#pragma once

#include <array>
#include <cstdint>
#include <stdexcept>
#include <type_traits>
#include <vector>

namespace tmorph {

using i64 = std::int64_t;
using Point = std::array<i64, 3>;  // (z, y, x); 1-D and 2-D data have leading sizes of 1

inline i64 volume(const Point& size) { return size[0] * size[1] * size[2]; }
inline i64 ceil_div(i64 a, i64 b) { return (a + b - 1) / b; }
inline i64 round_up(i64 a, i64 multiple) { return ceil_div(a, multiple) * multiple; }

// Python checks what users pass. This guards memory against a mistake in a launcher.
inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

enum class Dtype { Bool, U8, I8, U16, I16, I32, I64, F16, BF16, F32, F64 };

inline int bytes_of(Dtype dtype) { return std::array{1, 1, 1, 2, 2, 4, 8, 2, 2, 4, 8}[int(dtype)]; }

template <class T>
struct Plane {
  T* data;
  Point size, stride;

  T* row(i64 z, i64 y) const { return data + z * stride[0] + y * stride[1]; }
  T& at(const Point& p) const { return row(p[0], p[1])[p[2] * stride[2]]; }
};

struct Array {
  struct Axis {
    i64 size, stride;
  };

  void* data = nullptr;
  Dtype dtype = Dtype::U8;
  Point size{1, 1, 1}, stride{0, 0, 1};  // strides count elements
  std::vector<Axis> leading;             // innermost first
  i64 planes = 1;
  bool present = false;  // false for an optional argument that was left out

  template <class T>
  Plane<T> plane(i64 index) const {
    return {static_cast<T*>(data) + offset(index), size, stride};
  }

  // One plane, which is then found without a division.
  Array only(i64 index) const {
    return {static_cast<char*>(data) + offset(index) * bytes_of(dtype), dtype, size, stride, {}, 1, present};
  }

 private:
  i64 offset(i64 index) const {
    i64 sum = 0;
    for (const Axis& axis : leading) sum += index % axis.size * axis.stride, index /= axis.size;
    return sum;
  }
};

// Calls `f(T{})` with the C++ type of a float32 or float64 array.
template <class F>
void visit_real(Dtype dtype, F&& f) {
  require(dtype == Dtype::F32 || dtype == Dtype::F64, "expected float32 or float64");
  dtype == Dtype::F32 ? f(float{}) : f(double{});
}

// Calls `f(T{})` with the C++ type that stores a bool or integer array.
template <class F>
void visit_integer(Dtype dtype, F&& f) {
  switch (dtype) {
    case Dtype::Bool:
    case Dtype::U8: return f(std::uint8_t{});
    case Dtype::I8: return f(std::int8_t{});
    case Dtype::U16: return f(std::uint16_t{});
    case Dtype::I16: return f(std::int16_t{});
    case Dtype::I32: return f(std::int32_t{});
    case Dtype::I64: return f(i64{});
    default: require(false, "expected an integer dtype");
  }
}

// Calls `f(T{})` with an integer of this width, for kernels that only move values.
template <class F>
void visit_bits(int bytes, F&& f) {
  switch (bytes) {
    case 1: return f(std::int8_t{});
    case 2: return f(std::int16_t{});
    case 4: return f(std::int32_t{});
    default: return f(i64{});
  }
}

template <class F>
void visit_bits(Dtype dtype, F&& f) {
  visit_bits(bytes_of(dtype), f);
}

inline bool is_floating(Dtype dtype) { return dtype >= Dtype::F16; }

}  // namespace tmorph
