// Reads an image as keys and writes keys as an image, for reduce_flat and the flat rank kernels.
#pragma once

#include "window/rows.h"
#include "window/runs.h"

namespace tmorph {

template <class Keys>
struct KeyIo {
  using Work = typename Keys::Key;
  using Op = Largest;
  Keys keys;
  const Array &image, &values;
  const Window& window;

  Work neutral() const { return keys.neutral; }

  auto reader(i64 plane) const {
    const Work outside = window.border == Border::Constant ? keys.fill : keys.neutral;
    return [this, outside, from = image.plane<Work>(plane)](const Span& span, Work* to) {
      read_span(from, window, span, to, outside, [codec = keys](Work bits) { return codec.encode(bits); });
    };
  }

  auto writer(i64 plane) const {
    return [this, to = values.plane<Work>(plane)](const Span& span, auto key) {
      write_span(to, span, [codec = keys, key](i64 i) { return codec.decode(key(i)); });
    };
  }
};

}  // namespace tmorph
