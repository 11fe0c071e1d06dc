// Moves rows between images and scratch memory. All border handling and all strides end here.
#pragma once

#include "window/runs.h"
#include "window/window.h"

namespace tmorph {

// `count` pixels along x.
struct Span {
  i64 z, y, x, count;
};

// The part [begin, end) of an extended span that lies over the columns of an image.
struct Overlap {
  i64 begin, end;

  Overlap(const Span& span, const Window& window, i64 width) {
    const i64 first = span.x - window.origin[2];
    begin = std::clamp<i64>(-first, 0, span.count);
    end = std::clamp<i64>(width - first, begin, span.count);
  }
};

// Writes `convert(pixel)` for a span of the extended image, and `outside` where no pixel stands.
template <class T, class W, class Convert>
TM_INLINE void read_span(const Plane<T>& plane, const Window& window, const Span& span, W* to, W outside,
                         Convert convert) {
  const i64 z = window.source(0, span.z, plane.size[0]), y = window.source(1, span.y, plane.size[1]);
  if (z < 0 || y < 0) {
    std::fill_n(to, span.count, outside);
    return;
  }
  const T* row = plane.row(z, y);
  const i64 width = plane.size[2], step = plane.stride[2];
  const auto [begin, end] = Overlap(span, window, width);
  if (begin < end) {
    const T* from = row + (span.x - window.origin[2] + begin) * step;
    W* inside = to + begin;
    if (step == 1) {
      for_each_lane<T>(end - begin, [=](i64 i) { inside[i] = convert(from[i]); });
    } else {
      for (i64 i = 0; i < end - begin; ++i) inside[i] = convert(from[i * step]);
    }
  }
  for (const auto& [first, last] : {std::pair<i64, i64>{0, begin}, {end, span.count}}) {
    if (first == last) continue;
    const auto at = [&](i64 i) {
      const i64 x = window.source(2, span.x + i, width);
      return x < 0 ? outside : W(convert(row[x * step]));
    };
    if (window.border <= Border::Constant) {
      last - first == 1 ? void(to[first] = outside) : std::fill(to + first, to + last, outside);
    } else if (last - first > 2 && window.border == Border::Replicate && window.pitch == 1) {
      std::fill(to + first, to + last, at(first));
    } else {
      for (i64 i = first; i < last; ++i) to[i] = at(i);
    }
  }
}

// Reads a span that lies within the image.
template <class T>
void copy_span(const Plane<T>& plane, const Span& span, T* to) {
  const T* from = &plane.at({span.z, span.y, span.x});
  if (plane.stride[2] == 1) return void(std::copy_n(from, span.count, to));
  for (i64 i = 0; i < span.count; ++i) to[i] = from[i * plane.stride[2]];
}

// The transpose of read_span: adds a span of the extended image onto the pixels that stand there.
template <class Op = Sum, class T>
void add_span(const Plane<T>& plane, const Window& window, const Span& span, const T* from) {
  const i64 z = window.source(0, span.z, plane.size[0]), y = window.source(1, span.y, plane.size[1]);
  if (z < 0 || y < 0) return;
  T* row = plane.row(z, y);
  const auto [begin, end] = Overlap(span, window, plane.size[2]);
  const i64 shift = span.x - window.origin[2];
  for (i64 i = begin; i < end; ++i) row[shift + i] = Op::combine(row[shift + i], from[i]);
  for (const auto& [first, last] : {std::pair<i64, i64>{0, begin}, {end, span.count}})
    for (i64 i = first; i < last; ++i)
      if (const i64 x = window.source(2, span.x + i, plane.size[2]); x >= 0) row[x] = Op::combine(row[x], from[i]);
}

// Writes -1 where a span of the extended image counts, and 0 where the border is ignored.
template <class M>
void read_presence(const Point& size, const Window& window, const Span& span, M* to) {
  const bool ignored = window.border == Border::Ignore;
  std::fill_n(to, span.count, ignored ? M(0) : M(-1));
  if (!ignored || window.source(0, span.z, size[0]) < 0 || window.source(1, span.y, size[1]) < 0) return;
  const auto [begin, end] = Overlap(span, window, size[2]);
  std::fill(to + begin, to + end, M(-1));
}

// Writes `value(i)` along a span of an output, whose rows are contiguous.
template <class T, class Value>
TM_INLINE void write_span(const Plane<T>& plane, const Span& span, Value value) {
  T* to = plane.row(span.z, span.y) + span.x;
  for_each_lane<T>(span.count, [=](i64 i) { to[i] = T(value(i)); });
}

// Calls `f(T{})` with the type in which an array holds cell numbers.
template <class F>
void visit_winners(Dtype dtype, F&& f) {
  if (dtype == Dtype::U8) return f(std::uint8_t{});
  if (dtype == Dtype::I16) return f(std::int16_t{});
  require(dtype == Dtype::I32, "winners must be uint8, int16 or int32");
  f(std::int32_t{});
}

template <class Value>
TM_INLINE void write_winners(const Array& winners, i64 plane, const Span& span, Value value) {
  visit_winners(winners.dtype, [&]<class T>(T) { write_span(winners.plane<T>(plane), span, value); });
}

}  // namespace tmorph
