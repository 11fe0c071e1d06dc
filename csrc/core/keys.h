// Every dtype as signed integer keys in the same order, so that one kernel over the largest key
// serves minimum and maximum, signed and unsigned, integers and floats, and carries NaN along.
#pragma once

#include <cmath>

#include "core/simd.h"

namespace tmorph {

// A number as Python gave it: int64 and double each hold values that the other cannot.
struct Scalar {
  i64 integer = 0;
  double real = 0;
};

// Both codecs take the bits of a stored value, as a signed integer of the same width.
template <class K>
struct IntegerKeys {
  using Key = K;
  K flip;     // key = bits ^ flip
  K neutral;  // the key of the value that loses to all others
  K fill;     // the key of the constant border

  IntegerKeys(Dtype dtype, bool reversed, Scalar constant) {
    const bool is_unsigned = dtype == Dtype::Bool || dtype == Dtype::U8 || dtype == Dtype::U16;
    flip = K((is_unsigned ? kBottom<K> : 0) ^ (reversed ? -1 : 0));
    neutral = dtype == Dtype::Bool ? encode(reversed) : kBottom<K>;
    fill = encode(K(constant.integer));
  }

  TM_INLINE K encode(K bits) const { return K(bits ^ flip); }
  TM_INLINE K decode(K key) const { return K(key ^ flip); }
  TM_INLINE static bool is_nan(K) { return false; }
};

// Both zeros share a key. NaN has the largest key in either direction.
template <class K>
struct FloatKeys {
  using Key = K;
  static constexpr K kNan = kTop<K> - 1;  // not kTop, whose complement has no magnitude
  K flip, infinity, neutral, fill;

  FloatKeys(Dtype dtype, bool reversed, Scalar constant)
      : flip(reversed ? -1 : 0), infinity(bits_of(dtype, kTop<double>)) {
    neutral = encode(bits_of(dtype, reversed ? kTop<double> : kBottom<double>));
    fill = encode(bits_of(dtype, constant.real));
  }

  TM_INLINE K encode(K bits) const {
    const K magnitude = K(bits & kTop<K>), sign = K(bits >> (8 * sizeof(K) - 1));
    const K key = K(K(K(magnitude ^ sign) - sign) ^ flip);
    return magnitude > infinity ? kNan : key;
  }

  TM_INLINE K decode(K key) const {
    const K value = K(key ^ flip);
    return K(K(value < 0 ? -value : value) | K(value & kBottom<K>));
  }

  TM_INLINE static bool is_nan(K key) { return key == kNan; }

 private:
  // `value` must be representable in `dtype`.
  static K bits_of(Dtype dtype, double value) {
    if (dtype == Dtype::F64) return K(std::bit_cast<i64>(value));
    const auto single = std::bit_cast<std::int32_t>(float(value));
    if (dtype == Dtype::F32) return K(single);
    if (dtype == Dtype::BF16) return K(single >> 16);
    const int sign = single < 0 ? 0x8000 : 0;
    if (!std::isfinite(value)) return K(sign | (std::isnan(value) ? 0x7e00 : 0x7c00));
    if (std::abs(value) < 0x1p-14) return K(sign | int(std::abs(value) * 0x1p24));  // subnormal
    // Scaling by 2^-112 turns the exponent bias of float32 into that of float16.
    return K(sign | std::bit_cast<std::int32_t>(float(std::abs(value) * 0x1p-112)) >> 13);
  }
};

// Calls `f(keys)` with the codec of `dtype`. With `reversed`, smaller values get larger keys.
template <class F>
void visit_keys(Dtype dtype, bool reversed, Scalar fill, F&& f) {
  switch (dtype) {
    case Dtype::F16:
    case Dtype::BF16: return f(FloatKeys<std::int16_t>(dtype, reversed, fill));
    case Dtype::F32: return f(FloatKeys<std::int32_t>(dtype, reversed, fill));
    case Dtype::F64: return f(FloatKeys<i64>(dtype, reversed, fill));
    default: visit_integer(dtype, [&]<class T>(T) { f(IntegerKeys<Bits<T>>(dtype, reversed, fill)); });
  }
}

}  // namespace tmorph
