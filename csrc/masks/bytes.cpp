// Looks for bools that are true by another byte than 1.
#include "core/parallel.h"
#include "masks/kernels.h"

namespace tmorph {

bool holds_only_0_and_1(const std::uint8_t* bytes, i64 count) {
  constexpr i64 kTask = 1 << 18;
  std::atomic<std::uint8_t> bits{0};
  in_parallel(ceil_div(count, kTask), [&](Tasks& tasks) {
    std::uint8_t found = 0;
    for (i64 task; tasks.next(task);)
      for (i64 i = task * kTask, end = std::min(i + kTask, count); i < end; ++i) found |= bytes[i];
    bits |= found;
  });
  return bits <= 1;
}

}  // namespace tmorph
