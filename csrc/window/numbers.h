// Tiles of pixels as numbers to which heights can be added: float, double, or int64 for all integers.
#pragma once

#include "window/tiles.h"

namespace tmorph {

// Calls `f(W{})` with the type in which heights are added to an image of `dtype`.
template <class F>
void visit_numbers(Dtype dtype, F&& f) {
  is_floating(dtype) ? visit_real(dtype, f) : f(i64{});
}

// Integer sums saturate.
template <class W>
TM_INLINE Vec<W> add_height(Vec<W> pixels, W height) {
  if constexpr (std::is_integral_v<W>)
    pixels = vmin(vmax(pixels, splat(kBottom<W> - std::min<W>(height, 0))), splat(kTop<W> - std::max<W>(height, 0)));
  return pixels + height;
}

// Reverses the order of numbers so that mirror(mirror(f) + h) = f - h, with no overflow and no -0.
template <class W>
TM_INLINE W mirror(W value) {
  if constexpr (std::is_integral_v<W>) {
    return ~value;
  } else {
    return W(0) - value;
  }
}

// One value for each cell, from a plane of heights or weights.
template <class W>
void read_cells(const Array& array, i64 plane, const std::vector<Cell>& cells, W* to) {
  const Plane<W> from = array.plane<W>(plane);
  for (const Cell& cell : cells) *to++ = from.at(cell.at);
}

// Copies what `tile` reads into `to`, mirrored on request. An ignored border reads as `ignored`.
template <class W>
void read_numbers(const Array& image, const Window& window, const Layout& layout, const Tile& tile, W* to,
                  bool mirrored = false, W ignored = 0) {
  const auto convert = [mirrored](auto value) { return mirrored ? mirror(W(value)) : W(value); };
  const W fill = std::is_integral_v<W> ? W(window.fill.integer) : W(window.fill.real);
  const W outside = window.border == Border::Constant ? convert(fill) : ignored;
  const auto read = [&]<class T>(T) {
    const Plane<T> from = image.plane<T>(tile.plane);
    layout.for_each_input(tile, [&](const Span& span, i64 at) {
      if (mirrored) return read_span(from, window, span, to + at, outside, [](T value) { return mirror(W(value)); });
      read_span(from, window, span, to + at, outside, [](T value) { return W(value); });
    });
  };
  if constexpr (std::is_integral_v<W>) {
    visit_integer(image.dtype, read);
  } else {
    read(W{});
  }
}

// The values of each cell for `channels` planes from `first` on, repeated until they fill a row of `length`.
template <class W>
void read_periodic_cells(const Array& array, i64 first, i64 channels, const std::vector<Cell>& cells, i64 length,
                         W* to) {
  for (i64 channel = 0; channel < channels; ++channel) {
    const Plane<W> from = array.plane<W>(first + channel);
    for (std::size_t c = 0; c < cells.size(); ++c)
      for (i64 i = channel; i < length; i += channels) to[c * length + i] = from.at(cells[c].at);
  }
}

// Stores a row of results, mirrored back on request and clamped to the range of the output.
template <class W>
void write_numbers(const Array& values, i64 plane, const Span& span, const W* from, bool mirrored = false) {
  if constexpr (std::is_integral_v<W>) {
    visit_integer(values.dtype, [&]<class T>(T) {
      const W low = kBottom<T>, high = values.dtype == Dtype::Bool ? 1 : kTop<T>, flip = mirrored ? -1 : 0;
      write_span(values.plane<T>(plane), span, [=](i64 i) { return vmin(vmax(from[i] ^ flip, low), high); });
    });
  } else if (mirrored) {
    write_span(values.plane<W>(plane), span, [=](i64 i) { return mirror(from[i]); });
  } else {
    write_span(values.plane<W>(plane), span, [=](i64 i) { return from[i]; });
  }
}

}  // namespace tmorph
