#include "masks/runs.h"

namespace tmorph {

std::span<const LabelRun> RunReader::read(i64 first, i64 count) {
  std::size_t found = 0, room = runs_.size();
  LabelRun* runs = runs_.data();
  visit_integer(labels_.dtype, [&]<class K>(K) {
    const K* row = static_cast<const K*>(labels_.data) + first;
    for_each_run(row, count, [&](i64 begin, i64 end) {
      if (found == room) [[unlikely]]
        runs_.resize(room = 2 * room + 64), runs = runs_.data();
      runs[found++] = {begin, end, row[begin]};
    });
  });
  return {runs, found};
}

}  // namespace tmorph
