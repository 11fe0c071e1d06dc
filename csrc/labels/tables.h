// Fills a table for each plane. Threads that share a plane each fill one of their own, and those are then merged.
#pragma once

#include "core/parallel.h"
#include "masks/runs.h"

namespace tmorph {

constexpr i64 kLeastShare = 1 << 16, kStretch = 1 << 12;  // pixels

// `scan(plane, first, last, table)` covers some of a plane's `steps`, and `emit(plane, table)` takes the whole table.
// An `Entry` starts empty, and can `merge` one that stands for later pixels.
template <class Entry, class Scan, class Emit>
void tabulate(const Array& labels, i64 steps, i64 rows, Scan scan, Emit emit) {
  const i64 most = std::min(steps, ceil_div(thread_count(), labels.planes));
  const i64 parts = std::clamp<i64>(volume(labels.size) / std::max(kLeastShare, 8 * rows), 1, most);
  std::vector<std::vector<Entry>> shares(parts > 1 ? labels.planes * parts : 0);
  in_parallel(labels.planes * parts, [&](Tasks& tasks) {
    std::vector<Entry> own;
    for (i64 task; tasks.next(task);) {
      std::vector<Entry>& table = parts > 1 ? shares[task] : own;
      table.assign(rows, Entry());
      scan(task / parts, steps * (task % parts) / parts, steps * (task % parts + 1) / parts, table.data());
      if (parts == 1) emit(task, table);
    }
  });
  for (i64 plane = 0; parts > 1 && plane < labels.planes; ++plane) {
    for (i64 part = 1; part < parts; ++part)
      for (i64 row = 0; row < rows; ++row) shares[plane * parts][row].merge(shares[plane * parts + part][row]);
    emit(plane, shares[plane * parts]);
  }
}

TM_INLINE i64 row_of(const LabelRun& run, i64 rows) {
  if (std::uint64_t(run.label) >= std::uint64_t(rows)) require(false, "a label lies outside its table");
  return run.label;
}

// Calls `f(run)` for those of a flattened plane from `first` to `last`. A long one may come in pieces.
template <class F>
void for_each_stretch(const Array& plane, i64 first, i64 last, F f) {
  RunReader reader(plane);
  for (; first < last; first += kStretch)
    for (const LabelRun& run : reader.read(first, std::min(kStretch, last - first)))
      f(LabelRun{first + run.begin, first + run.end, run.label});
}

}  // namespace tmorph
