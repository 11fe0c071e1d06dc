// What torch does one pixel at a time, in vectors.
#include "core/parallel.h"
#include "kernels.h"

namespace tmorph {
namespace {

constexpr i64 kStretch = 1 << 11, kTask = 1 << 16;

// Calls `f(first, count)` for stretches of the pixels.
template <class F>
void in_stretches(i64 pixels, F f) {
  in_parallel(ceil_div(pixels, kTask), [&](Tasks& tasks) {
    for (i64 task; tasks.next(task);)
      for (i64 first = task * kTask, end = std::min(first + kTask, pixels); first < end; first += kStretch)
        f(first, std::min(kStretch, end - first));
  });
}

}  // namespace

void choose(const Array& condition, const Array& a, const Array& b, const Array& result) {
  visit_bits(result.dtype, [&]<class T>(T) {
    T repeated[2][kStretch];
    const auto source = [&](const Array& x, T* row) {
      if (x.planes == result.planes) return std::pair(static_cast<const T*>(x.data), 1);
      std::fill_n(row, kStretch, *static_cast<const T*>(x.data));
      return std::pair<const T*, int>(row, 0);
    };
    const auto yes = source(a, repeated[0]), no = source(b, repeated[1]);
    in_stretches(result.planes, [&](i64 first, i64 count) {
      const T *left = yes.first + yes.second * first, *right = no.first + no.second * first;
      const std::int8_t* holds = static_cast<const std::int8_t*>(condition.data) + first;
      T* to = static_cast<T*>(result.data) + first;
      TM_VECTORIZE
      for (i64 i = 0; i < count; ++i) to[i] = T(right[i] ^ ((left[i] ^ right[i]) & -T(holds[i])));
    });
  });
}

void stands_out(const Array& image, const Array& usual, Scalar limit, bool dark, bool bright, const Array& result) {
  const auto run = [&]<class T>(T) {
    in_stretches(result.planes, [&](i64 first, i64 count) {
      const T *own = static_cast<const T*>(image.data) + first, *other = static_cast<const T*>(usual.data) + first;
      std::uint8_t* to = static_cast<std::uint8_t*>(result.data) + first;
      if constexpr (std::is_floating_point_v<T>) {
        const T above = bright ? T(limit.real) : kTop<T>, below = dark ? T(limit.real) : kTop<T>;
        TM_VECTORIZE
        for (i64 i = 0; i < count; ++i)
          to[i] = !(std::abs(own[i]) < kTop<T>) | (own[i] - other[i] > above) | (other[i] - own[i] > below);
      } else {
        using U = std::make_unsigned_t<T>;
        const U most = U(std::min<std::uint64_t>(limit.integer, kTop<U>));
        const U above = bright ? most : kTop<U>, below = dark ? most : kTop<U>;
        TM_VECTORIZE
        for (i64 i = 0; i < count; ++i) {
          const T a = own[i], b = other[i];
          const U top = U(vmax(a, b));
          to[i] = (U(top - U(b)) > above) | (U(top - U(a)) > below);
        }
      }
    });
  };
  is_floating(image.dtype) ? visit_real(image.dtype, run) : visit_integer(image.dtype, run);
}

}  // namespace tmorph
