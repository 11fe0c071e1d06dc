// Area filters by union-find over the pixels from the highest down (Meijster and Wilkinson).
// A small component is hung under the pixel that it meets, and so ends at the level where it grew large.
#include <numeric>

#include "connected/kernels.h"
#include "core/parallel.h"
#include "core/radix_sort.h"

namespace tmorph {
namespace {

using Id = std::int32_t;
constexpr Id kUnseen = kBottom<Id>, kLarge = kUnseen + 1;

// parent[p] is a pixel's parent, or at a root minus its area, or one of the two marks.
TM_INLINE Id find(Id* parent, Id at) {
  Id root = at;
  while (parent[root] >= 0) root = parent[root];
  while (parent[at] >= 0) at = std::exchange(parent[at], root);
  return root;
}

void join(Id* parent, const std::vector<std::uint32_t>& rising, const Frame& frame, i64 area) {
  Id steps[26], count = 0;
  for (const Frame::Step& step : frame.steps) steps[count++] = Id(step.offset);
  for (auto pixel = rising.rbegin(); pixel != rising.rend(); ++pixel) {
    const Id at = Id(*pixel);
    Id others[26], found = 0;
    bool large = false;
    for (Id s = 0; s < count; ++s) {
      const Id state = parent[at + steps[s]];
      others[found] = at + steps[s];
      found += state > kLarge, large |= state == kLarge;
    }
    i64 size = 1;
    parent[at] = -1;
    for (Id i = 0; i < found; ++i) {
      const Id root = find(parent, others[i]);
      if (parent[root] == kLarge) {
        large = true;
      } else if (root != at) {
        size -= std::exchange(parent[root], at);
      }
    }
    parent[at] = large || size >= area ? kLarge : Id(-size);
  }
}

}  // namespace

void area_filter(const Array& image, i64 area, bool bright, int connectivity, const Array& result) {
  // A result depends only on pixels less than `area` away, so strips with that halo are independent.
  const int axis = image.size[0] > 1 ? 0 : 1;
  const i64 n = image.size[axis], halo = std::min(area - 1, n);
  const i64 strips = image.planes > 1 ? 1 : std::clamp<i64>(n / std::max<i64>(2 * halo, 64), 1, thread_count());
  visit_keys(image.dtype, !bright, {}, [&]<class Keys>(Keys keys) {
    using K = typename Keys::Key;
    in_parallel(image.planes * strips, [&](Tasks& tasks) {
      std::vector<K> values;
      std::vector<Id> parent;
      std::vector<std::uint32_t> order, spare;
      for (i64 task; tasks.next(task);) {
        const i64 begin = n * (task % strips) / strips, end = n * (task % strips + 1) / strips;
        Point corner{0, 0, 0}, size = image.size;
        corner[axis] = std::max<i64>(begin - halo, 0), size[axis] = std::min(end + halo, n) - corner[axis];
        const Frame frame(size, connectivity);
        require(frame.length < kTop<Id> - 1, "the image is too large");
        const Plane<K> from = image.plane<K>(task / strips), to = result.plane<K>(task / strips);
        values.resize(frame.length), parent.assign(frame.length, kUnseen), order.resize(volume(size));
        for (i64 row = 0; row < size[0] * size[1]; ++row) {
          const i64 z = row / size[1], y = row % size[1], at = frame.offset({z, y, 0});
          read_keys(keys, from, corner[0] + z, corner[1] + y, &values[at]);
          std::iota(&order[row * size[2]], &order[row * size[2]] + size[2], std::uint32_t(at));
        }
        radix_sort(values.data(), order, spare);
        join(parent.data(), order, frame, area);
        for (i64 row = 0; row < size[0] * size[1]; ++row) {
          const Point p{corner[0] + row / size[1], corner[1] + row % size[1], 0};
          if (p[axis] < begin || p[axis] >= end) continue;
          K* out = to.row(p[0], p[1]);
          const Id at = Id(frame.offset({row / size[1], row % size[1], 0}));
          for (Id x = 0; x < size[2]; ++x) out[x] = keys.decode(values[find(parent.data(), at + x)]);
        }
      }
    });
  });
}

}  // namespace tmorph
