// Sums over a flat window, where an ignored border adds nothing.
#include "kernels.h"
#include "window/chords.h"

namespace tmorph {
namespace {

template <class T>
struct SumIo {
  using Work = T;
  using Op = Sum;
  const Array &image, &sums;
  const Window& window;
  T divisor;

  T neutral() const { return 0; }

  auto reader(i64 plane) const {
    const T outside = window.border == Border::Constant ? T(window.fill.real) : 0;
    return [this, outside, from = image.only(plane)](const Span& span, T* to) {
      const auto read = [&]<class Stored>(Stored) {
        read_span(from.plane<Stored>(0), window, span, to, outside, [](Stored value) { return T(value); });
      };
      if constexpr (sizeof(T) == 4) {
        if (from.dtype == Dtype::U16) return read(std::uint16_t{});
        if (from.dtype != Dtype::F32) return read(std::uint8_t{});
      }
      read(T{});
    };
  }

  auto writer(i64 plane) const {
    return [to = sums.plane<T>(plane), by = divisor](const Span& span, auto sum) {
      by == 1 ? write_span(to, span, sum) : write_span(to, span, [sum, by](i64 i) { return sum(i) / by; });
    };
  }
};

}  // namespace

void window_sum(const Array& image, const Window& window, double divisor, const Array& sums) {
  visit_real(sums.dtype, [&]<class T>(T) { reduce_flat(SumIo<T>{image, sums, window, T(divisor)}, image, window); });
}

}  // namespace tmorph
