// Reductions over shapes that are one span of columns in each row.
//
// Level j of a tile's table holds the reduction of 2^j pixels from each position on, so the maximum of
// a span is two reads, and its sum one for each binary digit. The transpose writes to the same places,
// and then hands each level down to the one below. A place holds several lanes, so that one shape serves them all.
#include "adaptive/kernels.h"
#include "adaptive/lanes.h"
#include "window/bands.h"

namespace tmorph {
namespace {

// The places in the table that make up each shape: offsets[starts[s]] up to offsets[starts[s + 1]].
struct Pieces {
  std::vector<i64> starts{0}, offsets;
  i64 levels = 1;

  Pieces(const Array& spans, const Window& window, const Layout& layout, i64 width, bool may_overlap) {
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
    for (i64& offset : offsets) offset *= width;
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

// The table of one thread, for the lanes of a tile from `first` on.
template <class L, class Op>
class Table {
 public:
  static constexpr i64 kWidth = L::kWidth;

  Table(const Window& window, const Layout& layout, const Pieces& pieces)
      : window_(window),
        layout_(layout),
        pieces_(pieces),
        length_(layout.length * kWidth),
        places_(pieces.levels * length_) {}

  struct Job {
    Plane<double> from, to;  // (height, width, lanes), from the first of `lanes` on
    Plane<std::int32_t> shapes;
    Region tile;
    i64 lanes;
  };

  void collect(const Job& job) const {
    double* const table = places_.get();
    if (meets_ignored_border(job.tile, window_, job.shapes.size)) std::fill_n(table, length_, 0);
    for_each_input(job, [&](double* place, i64 at) { read(job, at).put(place); });
    for (i64 level = 1; level < pieces_.levels; ++level) {
      const double* below = table + (level - 1) * length_;
      combine_rows<Op>(table + level * length_, length_, below, below + (kWidth << (level - 1)));
    }
    for_each_output(job, [&](const double* centre, i64 at, const i64* piece, const i64* end) {
      L even{}, odd{};
      for (; piece + 1 < end; piece += 2) {
        even = even.template with<Op>(L::at(centre + piece[0]));
        odd = odd.template with<Op>(L::at(centre + piece[1]));
      }
      if (piece < end) even = even.template with<Op>(L::at(centre + *piece));
      write(job, at, even.template with<Op>(odd));
    });
  }

  void send(const Job& job) const {
    double* const table = places_.get();
    std::fill_n(table, pieces_.levels * length_, 0);
    for_each_output(job, [&](double* centre, i64 at, const i64* piece, const i64* end) {
      for (const L value = read(job, at); piece < end; ++piece) value.template join<Op>(centre + *piece);
    });
    for (i64 level = pieces_.levels - 1; level > 0; --level) {
      double* below = table + (level - 1) * length_;
      const i64 half = kWidth << (level - 1), length = length_;
      const double* above = below + length;
      for (i64 at = 0; at < half; ++at) below[at] = Op::combine(below[at], above[at]);
      TM_VECTORIZE
      for (i64 at = half; at < length; ++at)
        below[at] = Op::combine(below[at], Op::combine(above[at], above[at - half]));
    }
    for_each_input(job, [&](const double* place, i64 at) {
      write(job, at, L::at(place).template with<Op>(read(job, at, job.to.data)));
    });
  }

 private:
  TM_INLINE static L read(const Job& job, i64 at, const double* plane = nullptr) {
    const double* from = (plane ? plane : job.from.data) + at;
    if (kWidth == 1 || job.lanes == kWidth) return L::at(from);
    double padded[kWidth] = {};
    std::copy_n(from, job.lanes, padded);
    return L::at(padded);
  }

  TM_INLINE static void write(const Job& job, i64 at, const L& value) {
    if (kWidth == 1 || job.lanes == kWidth) return value.put(job.to.data + at);
    double padded[kWidth];
    value.put(padded);
    std::copy_n(padded, job.lanes, job.to.data + at);
  }

  // Calls `f(place, at)` for each pixel of the image that the tile reads.
  template <class F>
  TM_INLINE void for_each_input(const Job& job, F f) const {
    const i64 height = job.from.size[0], width = job.from.size[1], step = job.from.size[2];
    layout_.for_each_input(job.tile, [&](const Span& span, i64 at) {
      const i64 y = window_.source(1, span.y, height), first = y * width + span.x - window_.origin[2];
      const auto [begin, end] = Overlap(span, window_, width);
      for (i64 x = begin; x < end && y >= 0; ++x) f(&places_[(at + x) * kWidth], (first + x) * step);
    });
  }

  // Calls `f(centre, at, first piece, end of the pieces)` for each pixel of the tile.
  template <class F>
  TM_INLINE void for_each_output(const Job& job, F f) const {
    const i64 *starts = pieces_.starts.data(), *offsets = pieces_.offsets.data();
    const i64 count = std::ssize(pieces_.starts) - 1, step = job.from.size[2];
    layout_.for_each_output(job.tile, [&](const Span& span, i64 at) {
      const std::int32_t* shape = job.shapes.row(0, span.y) + span.x;
      const i64 first = span.y * job.from.size[1] + span.x;
      double* const centres = &places_[at * kWidth];
      for (i64 x = 0, width = span.count; x < width; ++x) {
        require(shape[x] >= 0 && shape[x] < count, "a shape is not in the table");
        f(centres + x * kWidth, (first + x) * step, offsets + starts[shape[x]], offsets + starts[shape[x] + 1]);
      }
    });
  }

  const Window& window_;
  const Layout& layout_;
  const Pieces& pieces_;
  const i64 length_;
  const Buffer<double> places_;
};

template <class L, class Op>
void run(const Array& values, const Array& shapes, const Array& spans, const Window& window, bool transposed,
         const Array& result) {
  const Bands bands(shapes, window);
  const Point tile_size = Tiling::around(window, 1, bands[0], L::kWidth > 1 ? 16 : 32, L::kWidth > 1 ? 64 : 128).size();
  const Layout layout(tile_size, window.size, L::kWidth > 1 ? 1 : kLanes<double>);
  const Pieces pieces(spans, window, layout, L::kWidth, Op::kIdempotent);
  const i64 lanes = values.size[2];

  bands.run([&](auto next) {
    const Table<L, Op> table(window, layout, pieces);
    for (i64 index; next(index);) {
      const Tile band = bands[index];
      const Tiling tiling(1, band, tile_size);
      for (i64 i = 0; i < tiling.count(); ++i) {
        for (i64 first = 0; first < lanes; first += L::kWidth) {
          typename Table<L, Op>::Job job{values.plane<double>(band.plane), result.plane<double>(band.plane),
                                         shapes.plane<std::int32_t>(band.plane), tiling[i],
                                         std::min<i64>(L::kWidth, lanes - first)};
          job.from.data += first, job.to.data += first;
          transposed ? table.send(job) : table.collect(job);
        }
      }
    }
  });
}

}  // namespace

void ellipse_reduce(const Array& values, const Array& shapes, const Array& spans, bool transposed,
                    const Array& result) {
  const Window window = window_around(spans);
  const bool is_wide = values.size[2] > 1 && volume(window.size) <= 64 * 64;  // a larger table leaves the caches
  visit_reduction(values.dtype, [&]<class Op>(Op) {
    (is_wide ? run<Lanes<8>, Op> : run<Lanes<1>, Op>)(values, shapes, spans, window, transposed, result);
  });
}

}  // namespace tmorph
