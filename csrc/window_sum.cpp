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

  T neutral() const { return 0; }

  auto reader(i64 plane) const {
    const T outside = window.border == Border::Constant ? T(window.fill.real) : 0;
    return [this, outside, from = image.plane<T>(plane)](const Span& span, T* to) {
      read_span(from, window, span, to, outside, [](T value) { return value; });
    };
  }

  auto writer(i64 plane) const {
    return [to = sums.plane<T>(plane)](const Span& span, auto sum) { write_span(to, span, sum); };
  }
};

}  // namespace

void window_sum(const Array& image, const Window& window, const Array& sums) {
  visit_real(image.dtype, [&]<class T>(T) { reduce_flat(SumIo<T>{image, sums, window}, image, window); });
}

}  // namespace tmorph
