// Moves values along the positions that an adaptive selection has found.
#include "adaptive/kernels.h"
#include "core/parallel.h"

namespace tmorph {
namespace {

// Calls `f(here, there)` with the offsets of the numbers of some pixels and of those at their positions, or else
// `none(here)`.
template <class F, class None>
TM_INLINE void follow(const Array& positions, i64 plane, i64 first, i64 end, F f, None none) {
  const std::int32_t* const found = positions.plane<std::int32_t>(plane).data;
  const auto pixels = std::uint32_t(positions.size[1]);
  const auto run = [&](i64 at, i64 count, auto there) __attribute__((always_inline)) {
#pragma GCC unroll 4
    for (i64 i = 0; i < count; ++i) {
      const std::uint32_t position = found[at + i];
      __builtin_expect(position < pixels, true) ? f(at + i, there(position, i)) : none(at + i);
    }
  };
  const i64 lanes = positions.size[2];
  if (lanes == 1) return run(first, end - first, [](i64 position, i64) { return position; });
  for (i64 pixel = first; pixel < end; ++pixel)
    run(pixel * lanes, lanes, [=](i64 position, i64 lane) { return position * lanes + lane; });
}

}  // namespace

void member_pick(const Array& planes, const Array& positions, const Array& values) {
  const i64 pixels = planes.size[1], lanes = planes.size[2], run = ceil_div(4096, lanes), runs = ceil_div(pixels, run);
  visit_bits(planes.dtype, [&]<class T>(T) {
    in_parallel(planes.planes * runs, [&](Tasks& tasks) {
      for (i64 task; tasks.next(task);) {
        const i64 plane = task / runs, first = task % runs * run, end = std::min(first + run, pixels);
        const T* from = planes.plane<T>(plane).data;
        T* to = values.plane<T>(plane).data;
        follow(
            positions, plane, first, end, [=](i64 here, i64 there) { to[here] = from[there]; },
            [=](i64 here) { to[here] = 0; });
      }
    });
  });
}

void member_spread(const Array& values, const Array& positions, const Array& planes) {
  visit_real(values.dtype, [&]<class T>(T) {
    in_parallel(planes.planes, [&](Tasks& tasks) {
      for (i64 plane; tasks.next(plane);) {
        const T* from = values.plane<T>(plane).data;
        T* to = planes.plane<T>(plane).data;
        std::fill_n(to, volume(planes.size), T(0));
        follow(
            positions, plane, 0, planes.size[1], [=](i64 here, i64 there) { to[there] += from[here]; }, [](i64) {});
      }
    });
  });
}

}  // namespace tmorph
