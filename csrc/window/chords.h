// Reduces any flat footprint as a union of horizontal runs (Urbach and Wilkinson), through the same
// `Io` as reduce_box. Each input row is lengthened in place, and whenever it reaches the length of a
// run, it is combined into the output row that sees it through that run.
#pragma once

#include <map>

#include "window/box.h"

namespace tmorph {

using Runs = std::vector<std::pair<i64, std::vector<Point>>>;

// Where the runs that make up a footprint start, by length. Sums get runs of 1, 2, 4, ... cells.
template <class Op>
Runs runs_by_length(const Window& window) {
  std::map<i64, std::vector<Point>> runs;
  for (const auto& [start, length] : window.chords()) {
    if constexpr (Op::kIdempotent) {
      runs[length].push_back(start);
    } else {
      for (i64 piece = 1; piece <= length; piece *= 2) {
        std::vector<Point>& starts = runs[piece];
        if (length & piece) starts.push_back({start[0], start[1], start[2] + (length & (piece - 1))});
      }
    }
  }
  return Runs(runs.begin(), runs.end());
}

template <class Io>
void reduce_chords(const Io& io, const Array& output, const Window& window) {
  using W = typename Io::Work;
  using Op = typename Io::Op;
  const Point k = window.size;
  const Tiling tiling = Tiling::around(window, output.planes, {{0, 0, 0}, output.size}, 256, 2048 / sizeof(W));
  const auto runs = runs_by_length<Op>(window);
  // The output rows that are under way lie in a ring, numbered through the tile.
  const i64 stride = round_up(tiling.size()[2], kLanes<W>), slice = tiling.size()[1];
  const i64 ring_rows = std::min((k[0] - 1) * slice + k[1], tiling.size()[0] * slice);

  in_parallel(tiling.count(), [&](Tasks& tasks) {
    const Buffer<W> line(stride + k[2] - 1), ring(ring_rows * stride);
    std::fill_n(ring.get(), ring_rows * stride, io.neutral());
    std::vector<W*> rows(tiling.size()[0] * slice);
    for (i64 i = 0; i < std::ssize(rows); ++i) rows[i] = &ring[i % ring_rows * stride];
    for (i64 task; tasks.next(task);) {
      const Tile tile = tiling[task];
      const auto read = io.reader(tile.plane);
      const auto write = io.writer(tile.plane);
      const i64 depth = tile.size[0], height = tile.size[1], width = tile.size[2];
      W* const values = line.get();  // values[i] = the reduction of `have` extended pixels from i on
      for (i64 z = 0; z < depth + k[0] - 1; ++z) {
        for (i64 y = 0; y < height + k[1] - 1; ++y) {
          read(Span{tile.start[0] + z, tile.start[1] + y, tile.start[2], width + k[2] - 1}, values);
          i64 have = 1;
          for (const auto& [length, starts] : runs) {
            if constexpr (Op::kIdempotent) {
              lengthen_runs(values, values, width + k[2] - length, have, length);
            } else if (length > have) {
              combine_rows<Op>(values, width + k[2] - length, values, values + have);
            }
            have = length;
            for (const Point& start : starts) {
              const i64 to_z = z - start[0], to_y = y - start[1];
              if (to_z < 0 || to_z >= depth || to_y < 0 || to_y >= height) continue;
              W* to = rows[to_z * slice + to_y];
              combine_rows<Op>(to, width, to, values + start[2]);
            }
          }
          const i64 done_z = z - (k[0] - 1), done_y = y - (k[1] - 1);
          if (done_z < 0 || done_y < 0) continue;
          W* done = rows[done_z * slice + done_y];
          write(Span{tile.start[0] + done_z, tile.start[1] + done_y, tile.start[2], width},
                [done](i64 i) { return done[i]; });
          std::fill_n(done, stride, io.neutral());
        }
      }
    }
  });
}

template <class Io>
void reduce_flat(const Io& io, const Array& output, const Window& window) {
  window.is_box() ? reduce_box(io, output, window) : reduce_chords(io, output, window);
}

}  // namespace tmorph
