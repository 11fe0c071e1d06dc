// Reductions over shapes that are one span of columns in each row.
//
// Level j of a tile's table holds the reduction of 2^j pixels from each position on, so the maximum of
// a span is two reads, and its sum one for each binary digit. The transpose writes to the same places,
// and then hands each level down to the one below.
#include "adaptive/kernels.h"
#include "window/bands.h"

namespace tmorph {
namespace {

// The places in the table that make up each shape: offsets[starts[s]] up to offsets[starts[s + 1]].
struct Pieces {
  std::vector<i64> starts{0}, offsets;
  i64 levels = 1;

  Pieces(const Array& spans, const Window& window, const Layout& layout, bool may_overlap) {
    const Plane<std::int32_t> table = spans.plane<std::int32_t>(0);
    for (i64 shape = 0; shape < spans.size[0]; ++shape) {
      for (i64 y = 0; y < spans.size[1]; ++y) {
        const i64 first = table.at({shape, y, 0}), length = table.at({shape, y, 1}) - first + 1;
        if (length <= 0) continue;
        const i64 at = layout.offset({0, y, window.origin[2] + first}), top = std::bit_width(std::uint64_t(length)) - 1;
        levels = std::max(levels, top + 1);
        offsets.push_back(top * layout.length + at + length - (i64(1) << top));
        if (may_overlap && length > i64(1) << top) offsets.push_back(top * layout.length + at);
        for (i64 level = 0; !may_overlap && level < top; ++level)
          if (length >> level & 1) offsets.push_back(level * layout.length + at + (length & ((i64(1) << level) - 1)));
      }
      starts.push_back(std::ssize(offsets));
    }
  }
};

Window window_around(const Array& spans) {
  const Plane<std::int32_t> table = spans.plane<std::int32_t>(0);
  i64 reach = 0;
  for (i64 shape = 0; shape < spans.size[0]; ++shape)
    for (i64 y = 0; y < spans.size[1]; ++y)
      if (const i64 first = table.at({shape, y, 0}), last = table.at({shape, y, 1}); first <= last)
        reach = std::max({reach, -first, last});
  return {{1, spans.size[1], 2 * reach + 1}, {0, spans.size[1] / 2, reach}, Border::Ignore, {}, {}};
}

template <class T, class Op>
void run(const Array& values, const Array& shapes, const Array& spans, bool transposed, const Array& result) {
  const Window window = window_around(spans);
  const Bands bands(values, window);
  const Point tile_size = Tiling::around(window, 1, bands[0], 32, 128).size();
  const Layout layout(tile_size, window.size, kLanes<T>);
  const Pieces pieces(spans, window, layout, Op::kIdempotent);
  const i64 length = layout.length;

  bands.run([&](auto next) {
    const Buffer<T> buffer(pieces.levels * length);
    T* const table = buffer.get();
    for (i64 index; next(index);) {
      const Tile band = bands[index];
      const Plane<T> from = values.plane<T>(band.plane), to = result.plane<T>(band.plane);
      const Plane<std::int32_t> shape_plane = shapes.plane<std::int32_t>(band.plane);
      const Tiling tiling(1, band, tile_size);
      for (i64 i = 0; i < tiling.count(); ++i) {
        const Region tile = tiling[i];
        const auto for_each_pixel = [&](auto f) {
          layout.for_each_output(tile, [&](const Span& span, i64 at) {
            const i64 *starts = pieces.starts.data(), *offsets = pieces.offsets.data(), count = spans.size[0];
            const std::int32_t* shape = shape_plane.row(0, span.y) + span.x;
            const T* in = from.row(0, span.y) + span.x;
            T* out = to.row(0, span.y) + span.x;
            for (i64 x = 0, width = span.count; x < width; ++x) {
              require(shape[x] >= 0 && shape[x] < count, "a shape is not in the table");
              f(in[x], out[x], table + at + x, offsets + starts[shape[x]], offsets + starts[shape[x] + 1]);
            }
          });
        };
        if (!transposed) {
          layout.for_each_input(tile, [&](const Span& span, i64 at) {
            read_span(from, window, span, table + at, kNeutral<T>, [](T value) { return value; });
          });
          for (i64 level = 1; level < pieces.levels; ++level) {
            const T* below = table + (level - 1) * length;
            combine_rows<Op>(table + level * length, length, below, below + (i64(1) << (level - 1)));
          }
          for_each_pixel([](T, T& out, const T* centre, const i64* piece, const i64* end) {
            T even = kNeutral<T>, odd = kNeutral<T>;
            for (; piece + 1 < end; piece += 2)
              even = Op::combine(even, centre[piece[0]]), odd = Op::combine(odd, centre[piece[1]]);
            out = Op::combine(Op::combine(even, odd), piece < end ? centre[*piece] : kNeutral<T>);
          });
          continue;
        }
        std::fill_n(table, pieces.levels * length, kNeutral<T>);
        for_each_pixel([](T in, T&, T* centre, const i64* piece, const i64* end) {
          for (; piece < end; ++piece) centre[*piece] = Op::combine(centre[*piece], in);
        });
        for (i64 level = pieces.levels - 1; level > 0; --level) {
          T* below = table + (level - 1) * length;
          const i64 half = i64(1) << (level - 1);
          for (i64 at = 0; at < half; ++at) below[at] = Op::combine(below[at], below[length + at]);
          const T* above = below + length;
          TM_VECTORIZE
          for (i64 at = half; at < length; ++at)
            below[at] = Op::combine(below[at], Op::combine(above[at], above[at - half]));
        }
        layout.for_each_input(tile, [&](const Span& span, i64 at) { add_span<Op>(to, window, span, table + at); });
      }
    }
  });
}

}  // namespace

void ellipse_reduce(const Array& values, const Array& shapes, const Array& spans, bool transposed,
                    const Array& result) {
  visit_reduction(values.dtype,
                  [&]<class T, class Op>(T, Op) { run<T, Op>(values, shapes, spans, transposed, result); });
}

}  // namespace tmorph
