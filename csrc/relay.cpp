// Moves the channels of an image from before its pixels to behind them, or back.
#include "core/parallel.h"
#include "core/transpose.h"
#include "kernels.h"

namespace tmorph {

void relay(const Array& from, const Array& to) {
  const i64 channels = from.size[1], pixels = from.size[2];
  const i64 run = round_up(ceil_div(1 << 14, channels * bytes_of(from.dtype)), 64), runs = ceil_div(pixels, run);
  visit_bits(from.dtype, [&]<class T>(T) {
    in_parallel(from.planes * runs, [&](Tasks& tasks) {
      for (i64 task; tasks.next(task);) {
        const i64 plane = task / runs, first = task % runs * run;
        copy_matrix(matrix_of<T>(from, plane).from(0, first), matrix_of<T>(to, plane).from(0, first), channels,
                    std::min(run, pixels - first));
      }
    });
  });
}

}  // namespace tmorph
