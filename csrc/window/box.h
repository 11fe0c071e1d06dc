// Reduces a full box, one axis after another, in a single stream over the rows of the image.
//
// Like reduce_chords, it works through an `Io` that has
//   image                       what is read, which may differ in size from the output;
//   Work, Op                    the type that is reduced, and how;
//   neutral()                   the value that changes no result;
//   reader(plane)(span, to)     to convert a span of the extended image;
//   writer(plane)(span, value)  to store value(0), value(1), ... along a span of the output.
#pragma once

#include "window/runs.h"
#include "window/tiles.h"

namespace tmorph {

// Reduces each `length` consecutive rows of a stream, at a cost that does not depend on `length`
// (van Herk; Gil and Werman). Rows come in blocks of `length`. When row j of a block has arrived,
//   ring[i] = row i of this block, for i <= j;
//   ring[i] = rows i.. of the previous block, reduced, for i > j;
//   prefix  = rows ..j of this block, reduced.
template <class Op, class W>
class SlidingRows {
 public:
  SlidingRows(i64 length, i64 stride) : length_(length), stride_(stride), ring_((length + 1) * stride) {}

  void restart() { position_ = 0, full_ = false; }

  // Where the next row must be written before `push`.
  W* slot() const { return row(position_); }

  // Calls `emit(value)` if a window is now complete; value(i) is its result in column i.
  template <class Emit>
  TM_INLINE void push(i64 count, Emit emit) {
    const i64 j = position_;
    const bool ends_block = j == length_ - 1;
    position_ = ends_block ? 0 : j + 1;
    full_ |= ends_block;
    if (length_ == 3) {
      const W *a = row(0), *b = row(1), *c = row(2);
      if (full_) emit([=](i64 i) { return Op::combine(Op::combine(a[i], b[i]), c[i]); });
      return;
    }
    const W* prefix = j == 0 ? row(0) : row(length_);
    if (j > 0) combine_rows<Op>(row(length_), count, row(j == 1 ? 0 : length_), row(j));
    if (ends_block) {
      emit([=](i64 i) { return prefix[i]; });
      for (i64 i = length_ - 2; i > 0; --i) combine_rows<Op>(row(i), count, row(i), row(i + 1));
    } else if (full_) {
      const W* suffix = row(j + 1);
      emit([=](i64 i) { return Op::combine(suffix[i], prefix[i]); });
    }
  }

 private:
  W* row(i64 i) const { return ring_.get() + i * stride_; }

  const i64 length_, stride_;
  Buffer<W> ring_;
  i64 position_ = 0;
  bool full_ = false;
};

template <class Io>
Tiling box_tiling(const Array& output, const Window& window) {
  constexpr i64 kRowBytes = 4096, kSliceBytes = 1 << 16, kPixelsPerThread = 1 << 15;
  constexpr i64 bytes = sizeof(typename Io::Work);
  const Point& k = window.size;
  // Where a tile starts decides how a sum is rounded, so for sums it must not follow the thread count.
  const i64 threads = Io::Op::kIdempotent ? thread_count() : 2;
  const i64 parts = std::clamp<i64>(volume(output.size) / kPixelsPerThread, 1, threads);
  Point wanted{1, std::max<i64>(128, 16 * (k[1] - 1)), std::max(kRowBytes / bytes, 8 * (k[2] - 1))};
  if (k[0] > 1) {
    const i64 row_bytes = std::min(wanted[2], output.size[2]) * bytes;
    wanted[0] = std::max<i64>(32, 16 * (k[0] - 1));
    wanted[1] = std::max({kSliceBytes / row_bytes, 4 * (k[1] - 1), i64(1)});
  }
  const int outer = output.size[0] > 1 ? 0 : output.size[1] > 1 ? 1 : 2;
  wanted[outer] = std::min(wanted[outer], ceil_div(output.size[outer], parts));
  return Tiling(output.planes, {{0, 0, 0}, output.size}, wanted);
}

template <class Io>
void reduce_box(const Io& io, const Array& output, const Window& window) {
  using W = typename Io::Work;
  using Op = typename Io::Op;
  const Point k = window.size;
  const Tiling tiling = box_tiling<Io>(output, window);
  const i64 stride = round_up(tiling.size()[2], kLanes<W>);

  in_parallel(tiling.count(), [&](Tasks& tasks) {
    const Buffer<W> line(stride + k[2] - 1);
    SlidingRows<Op, W> down(k[1], stride), through(k[0], k[0] > 1 ? tiling.size()[1] * stride : 0);
    for (i64 task; tasks.next(task);) {
      const Tile tile = tiling[task];
      const auto read = io.reader(tile.plane);
      const auto write = io.writer(tile.plane);
      const i64 x = tile.start[2], width = tile.size[2];
      through.restart();
      for (i64 z = tile.start[0]; z < tile.start[0] + tile.size[0] + k[0] - 1; ++z) {
        down.restart();
        for (i64 y = 0; y < tile.size[1] + k[1] - 1; ++y) {
          if (window.border == Border::Ignore && window.source(1, tile.start[1] + y, io.image.size[1]) < 0) {
            std::fill_n(down.slot(), width, io.neutral());
          } else {
            read(Span{z, tile.start[1] + y, x, width + k[2] - 1}, line.get());
            reduce_runs<Op>(line.get(), down.slot(), width, k[2], window.pitch);
          }
          down.push(width, [&](auto value) {
            const i64 done = y - (k[1] - 1);
            if (k[0] == 1) return write(Span{z, tile.start[1] + done, x, width}, value);
            W* to = through.slot() + done * stride;
            for_each_lane<W>(width, [=](i64 i) { to[i] = value(i); });
          });
        }
        if (k[0] == 1) continue;
        through.push(tile.size[1] * stride, [&](auto value) {
          for (i64 y = 0; y < tile.size[1]; ++y)
            write(Span{z - (k[0] - 1), tile.start[1] + y, x, width},
                  [value, offset = y * stride](i64 i) { return value(offset + i); });
        });
      }
    }
  });
}

}  // namespace tmorph
