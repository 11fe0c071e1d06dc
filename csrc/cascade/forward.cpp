// The cascade in overlapping tiles, whose hidden features never leave the cache.
#include "cascade/stage.h"
#include "core/parallel.h"

namespace tmorph {
namespace {

// Equal parts of an axis, which overlap by at least twice the halo. They do not depend on the number of threads.
struct Parts {
  i64 length, halo, count, size;

  Parts(i64 n, i64 reach, i64 most)
      : length(n),
        halo(reach),
        count(std::max<i64>(ceil_div(n - 2 * reach, std::max(most, 4 * reach)), 1)),
        size(count == 1 ? n : ceil_div(n - 2 * reach, count) + 2 * reach) {}

  i64 start(i64 part) const { return std::min(part * (size - 2 * halo), length - size); }
  i64 first_owned(i64 part) const { return part == 0 ? 0 : part == count ? length : start(part) + halo; }
};

}  // namespace

void mrl_cascade(const Cascade& cascade, const Array& result) {
  const cascade::Sizes n(cascade);
  const i64 halo = cascade::kStageReach * n.stages;
  const Parts columns(result.size[2], halo, 336);
  const Parts rows(result.size[1], halo, result.size[1] * columns.count >= 2048 ? 520 : 128);
  const i64 tiles = rows.count * columns.count;
  visit_real(result.dtype, [&]<class T>(T) {
    in_parallel(result.planes * tiles, [&](Tasks& tasks) {
      cascade::Pipeline<T> pipeline({rows.size, columns.size}, n, false);
      for (i64 task; tasks.next(task);) {
        const i64 row = task % tiles / columns.count, column = task % columns.count;
        const i64 top = rows.start(row), left = columns.start(column);
        const i64 begin = columns.first_owned(column), end = columns.first_owned(column + 1);
        const Plane<T> to = result.plane<T>(task / tiles);
        pipeline.run(cascade, task / tiles, {0, top, left}, [&](i64 y, i64 channel, const T* values) {
          if (top + y >= rows.first_owned(row) && top + y < rows.first_owned(row + 1))
            std::copy(values + begin - left, values + end - left, to.row(channel, top + y) + begin);
        });
      }
    });
  });
}

}  // namespace tmorph
