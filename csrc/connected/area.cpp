// Area filters by union-find over the pixels from the highest down (Meijster and Wilkinson).
// A small component is hung under the pixel that it meets, and so ends at the level where it grew large.
#include <numeric>

#include "connected/flood.h"
#include "core/parallel.h"

namespace tmorph {
namespace {

using Id = Flood::Id;

// A root's parent is minus its area, until that is large enough, and it is settled.
void join(Flood& flood, const Frame& frame, i64 area) {
  Id* const parent = flood.parent.data();
  Id steps[26], count = 0;
  for (const Frame::Step& step : frame.steps) steps[count++] = Id(step.offset);
  for (const Id at : flood.order) {
    Id others[26], found = 0;
    bool large = false;
    for (Id s = 0; s < count; ++s) {
      const Id state = parent[at + steps[s]];
      others[found] = at + steps[s];
      found += state > Flood::kSettled, large |= state == Flood::kSettled;
    }
    i64 size = 1;
    parent[at] = -1;
    for (const Id other : std::span(others, found)) {
      const Id root = flood.find(other);
      if (parent[root] == Flood::kSettled) {
        large = true;
      } else if (root != at) {
        size -= std::exchange(parent[root], at);
      }
    }
    parent[at] = large || size >= area ? Flood::kSettled : Id(-size);
  }
}

}  // namespace

void area_filter(const Array& image, i64 area, bool bright, int connectivity, const Array& result) {
  // A result depends only on pixels less than `area` away, so strips with that halo are independent.
  const int axis = image.size[0] > 1 ? 0 : 1;
  const i64 n = image.size[axis], halo = std::min(area - 1, n);
  const i64 strips = image.planes > 1 ? 1 : std::clamp<i64>(n / std::max<i64>(2 * halo, 64), 1, thread_count());
  visit_keys(image.dtype, bright, {}, [&]<class Keys>(Keys keys) {
    using K = typename Keys::Key;
    in_parallel(image.planes * strips, [&](Tasks& tasks) {
      Flood flood;
      for (i64 task; tasks.next(task);) {
        const i64 begin = n * (task % strips) / strips, end = n * (task % strips + 1) / strips;
        Point corner{0, 0, 0}, size = image.size;
        corner[axis] = std::max<i64>(begin - halo, 0), size[axis] = std::min(end + halo, n) - corner[axis];
        const Frame frame(size, connectivity);
        const Plane<K> to = result.plane<K>(task / strips);
        const std::vector<K> values = flood.start(keys, image.plane<K>(task / strips), corner, size, frame);
        for (i64 row = 0; row < size[0] * size[1]; ++row)
          std::iota(&flood.order[row * size[2]], &flood.order[row * size[2]] + size[2],
                    frame.offset({row / size[1], row % size[1], 0}));
        flood.sort(values);
        join(flood, frame, area);
        for (i64 row = 0; row < size[0] * size[1]; ++row) {
          const Point p{corner[0] + row / size[1], corner[1] + row % size[1], 0};
          if (p[axis] < begin || p[axis] >= end) continue;
          K* out = to.row(p[0], p[1]);
          const Id at = Id(frame.offset({row / size[1], row % size[1], 0}));
          for (Id x = 0; x < size[2]; ++x) out[x] = keys.decode(values[flood.find(at + x)]);
        }
      }
    });
  });
}

}  // namespace tmorph
