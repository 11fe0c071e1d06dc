// Minima over flat zones, by union-find in one scan. The root of a zone is its first pixel.
#include "connected/kernels.h"
#include "core/parallel.h"

namespace tmorph {

void zone_minimum(const Array& image, const Array& codes, int connectivity, const Array& result) {
  using Id = std::int32_t;
  const Point& size = image.size;
  const Frame frame(size, connectivity);
  require(frame.length < kTop<Id>, "the image is too large");
  visit_keys(image.dtype, false, {}, [&]<class Keys>(Keys keys) {
    using K = typename Keys::Key;
    in_parallel(image.planes, [&](Tasks& tasks) {
      std::vector<K> values(frame.length);
      std::vector<Id> pixel_at(frame.length, -1), parent(volume(size));
      const auto find = [&](Id pixel) {
        while (parent[pixel] != pixel) pixel = parent[pixel] = parent[parent[pixel]];
        return pixel;
      };
      for (i64 plane; tasks.next(plane);) {
        Id pixel = 0;
        for (i64 row = 0; row < size[0] * size[1]; ++row) {
          const i64 first = frame.offset({row / size[1], row % size[1], 0});
          read_keys(keys, image.plane<K>(plane), row / size[1], row % size[1], &values[first]);
          for (i64 at = first; at < first + size[2]; ++at, ++pixel) {
            Id root = parent[pixel] = pixel_at[at] = pixel;
            for (std::size_t s = 0; s < frame.steps.size() / 2; ++s) {
              const i64 other = at + frame.steps[s].offset;
              if (values[other] != values[at] || pixel_at[other] < 0) continue;
              const Id theirs = find(pixel_at[other]);
              parent[std::max(root, theirs)] = std::min(root, theirs);
              root = std::min(root, theirs);
            }
          }
        }
        const i64* from = codes.plane<i64>(plane).data;
        i64* to = result.plane<i64>(plane).data;
        for (Id p = 0; p < pixel; ++p) {
          const Id root = parent[p] = parent[parent[p]];
          to[root] = root == p ? from[p] : std::min(to[root], from[p]);
        }
        for (Id p = 0; p < pixel; ++p) to[p] = to[parent[p]];
      }
    });
  });
}

}  // namespace tmorph
