// Reduces any flat footprint as a union of horizontal runs (Urbach and Wilkinson), through the same
// `Io` as reduce_box. Each input row is lengthened in place, and whenever it reaches the length of a
// run, it is combined into the output row that sees it through that run. A few input rows go together,
// so that an output row takes all that it sees of them in one pass.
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

// Some of what the output row that lies (z, y) before the first of the input rows sees of them, through runs of one
// length.
struct Sight {
  i64 z, y;
  int count;
  i64 offsets[4];
};

// For input rows that lie `pitch` apart.
inline std::vector<Sight> sights_of(const std::vector<Point>& starts, i64 rows, i64 pitch) {
  std::map<std::pair<i64, i64>, std::vector<i64>> seen;
  for (const Point& start : starts)
    for (i64 row = 0; row < rows; ++row) seen[{start[0], start[1] - row}].push_back(row * pitch + start[2]);
  std::vector<Sight> sights;
  for (const auto& [place, offsets] : seen) {
    for (std::size_t i = 0; i < offsets.size(); ++i) {
      if (i % 4 == 0) sights.push_back({place.first, place.second, 0, {}});
      sights.back().offsets[sights.back().count++] = offsets[i];
    }
  }
  return sights;
}

template <class Op, class W>
void combine_sight(W* to, i64 width, const W* lines, const Sight& sight) {
  const auto from = [&](int i) { return lines + sight.offsets[i]; };
  if (sight.count == 1) return combine_rows<Op>(to, width, to, from(0));
  if (sight.count == 2) return combine_rows<Op>(to, width, to, from(0), from(1));
  if (sight.count == 3) return combine_rows<Op>(to, width, to, from(0), from(1), from(2));
  combine_rows<Op>(to, width, to, from(0), from(1), from(2), from(3));
}

// Given lines[i] = the reduction of `have` pixels from i on, makes it that of `length`.
template <class Op, class W>
void lengthen_lines(W* lines, i64 count, i64 have, i64 length) {
  if constexpr (Op::kIdempotent) {
    lengthen_runs(lines, lines, count, have, length);
  } else if (length > have) {
    combine_rows<Op>(lines, count, lines, lines + have);
  }
}

template <class Io>
void reduce_chords(const Io& io, const Array& output, const Window& window) {
  using W = typename Io::Work;
  using Op = typename Io::Op;
  const Point k = window.size;
  const Tiling tiling = Tiling::around(window, output.planes, {{0, 0, 0}, output.size}, 256, 2048 / sizeof(W));
  // The output rows that are under way lie in a ring, numbered through the tile.
  const i64 stride = round_up(tiling.size()[2], kLanes<W>), slice = tiling.size()[1];
  const i64 pitch = round_up(stride + k[2] - 1, kLanes<W>);
  const Runs by_length = runs_by_length<Op>(window);
  const i64 together = std::min<i64>(tiling.size()[1], std::ssize(by_length) * 8 <= k[1] ? 8 : 4);
  const i64 ring_rows = std::min((k[0] - 1) * slice + k[1] + together - 1, tiling.size()[0] * slice);
  std::vector<std::pair<i64, std::vector<Sight>>> runs;
  for (const auto& [length, starts] : by_length) runs.push_back({length, sights_of(starts, together, pitch)});

  in_parallel(tiling.count(), [&](Tasks& tasks) {
    const Buffer<W> lines(together * pitch), ring(ring_rows * stride);
    std::fill_n(ring.get(), ring_rows * stride, io.neutral());
    std::vector<W*> rows(tiling.size()[0] * slice);
    for (i64 i = 0; i < std::ssize(rows); ++i) rows[i] = &ring[i % ring_rows * stride];
    for (i64 task; tasks.next(task);) {
      const Tile tile = tiling[task];
      const auto read = io.reader(tile.plane);
      const auto write = io.writer(tile.plane);
      const i64 depth = tile.size[0], height = tile.size[1], width = tile.size[2];
      for (i64 z = 0; z < depth + k[0] - 1; ++z) {
        for (i64 y = 0; y < height + k[1] - 1; y += together) {
          const i64 count = std::min(together, height + k[1] - 1 - y);  // no output row sees the others
          for (i64 row = 0; row < count; ++row)
            read(Span{tile.start[0] + z, tile.start[1] + y + row, tile.start[2], width + k[2] - 1},
                 &lines[row * pitch]);
          for (i64 have = 1; const auto& [length, sights] : runs) {
            lengthen_lines<Op>(lines.get(), count * pitch - (length - 1), std::exchange(have, length), length);
            for (const Sight& sight : sights) {
              const i64 to_z = z - sight.z, to_y = y - sight.y;
              if (to_z >= 0 && to_z < depth && to_y >= 0 && to_y < height)
                combine_sight<Op>(rows[to_z * slice + to_y], width, lines.get(), sight);
            }
          }
          const i64 done_z = z - (k[0] - 1), first = y - (k[1] - 1);
          for (i64 done_y = std::max<i64>(first, 0); done_z >= 0 && done_y < first + count; ++done_y) {
            W* done = rows[done_z * slice + done_y];
            write(Span{tile.start[0] + done_z, tile.start[1] + done_y, tile.start[2], width},
                  [done](i64 i) { return done[i]; });
            std::fill_n(done, stride, io.neutral());
          }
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
