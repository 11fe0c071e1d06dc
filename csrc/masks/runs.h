// The runs of equal values in a row.
#pragma once

#include <span>

#include "masks/bits.h"

namespace tmorph {

// Calls `f(begin, end)` for each run.
template <class K, class F>
TM_INLINE void for_each_run(const K* row, i64 width, F f) {
  i64 begin = 0;
  for (i64 x = 1; x < width; x += 64) {
    std::uint8_t differs[64];
    if (x + 64 <= width) {
      for (int i = 0; i < 64; ++i) differs[i] = row[x + i] != row[x + i - 1];
    } else if (width > 64) {  // the last 64, less those that were seen
      for (int i = 0; i < 64; ++i) differs[i] = row[width - 64 + i] != row[width - 65 + i];
    } else {
      std::memset(differs, 0, sizeof differs);
      for (int i = 0; i < width - 1; ++i) differs[i] = row[i + 1] != row[i];
    }
    for (Word ends = packed(differs) >> (width > 64 ? std::max<i64>(x + 64 - width, 0) : 0); ends; ends &= ends - 1) {
      const i64 end = x + std::countr_zero(ends);
      f(begin, end);
      begin = end;
    }
  }
  f(begin, width);
}

// The same for the runs of any value but `background`.
template <class K, class F>
TM_INLINE void for_each_run(const K* row, i64 width, K background, F f) {
  for_each_run(row, width, [&](i64 begin, i64 end) __attribute__((always_inline)) {
    if (row[begin] != background) f(begin, end);
  });
}

struct LabelRun {
  i64 begin, end, label;
};

// Reads a label map of any integer dtype as runs, so that a kernel is compiled once for all of them.
class RunReader {
 public:
  explicit RunReader(const Array& labels) : labels_(labels) {}

  // Those of `count` pixels from `first` on, counted from there. They last until the next call.
  std::span<const LabelRun> read(i64 first, i64 count);

 private:
  Array labels_;
  std::vector<LabelRun> runs_;
};

}  // namespace tmorph
