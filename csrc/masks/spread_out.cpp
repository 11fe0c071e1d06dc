// Thins out points until no two lie in one box.
#include "core/parallel.h"
#include "masks/kernels.h"

namespace tmorph {

void spread_out(const Array& mask, const Point& distance) {
  const auto [depth, height, width] = mask.size;
  in_parallel(mask.planes, [&, depth = depth, height = height, width = width](Tasks& tasks) {
    for (i64 plane; tasks.next(plane);) {
      std::uint8_t *const first = mask.plane<std::uint8_t>(plane).data, *const last = first + volume(mask.size);
      for (std::uint8_t* point = first; (point = static_cast<std::uint8_t*>(std::memchr(point, 1, last - point)));
           ++point) {
        const i64 row = (point - first) / width, x = (point - first) % width, z = row / height, y = row % height;
        const i64 left = std::max<i64>(x - distance[2], 0), length = std::min(x + distance[2] + 1, width) - left;
        for (i64 k = z; k <= std::min(z + distance[0], depth - 1); ++k)
          for (i64 j = k == z ? y : std::max<i64>(y - distance[1], 0); j <= std::min(y + distance[1], height - 1); ++j)
            std::memset(first + (k * height + j) * width + left, 0, length);
        *point = 1;
      }
    }
  });
}

}  // namespace tmorph
