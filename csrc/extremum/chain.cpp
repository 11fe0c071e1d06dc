// Flat extrema that follow one another. A tile goes through all of them while it is in the cache: each pass gives the
// tile, and as much around it as the later ones reach. The border comes into play only at the edges of the image.
#include "extremum/algorithms.h"
#include "window/tiles.h"

namespace tmorph {
namespace {

Point reach_of(const Window& window) {
  Point reach;
  for (int axis = 0; axis < 3; ++axis)
    reach[axis] = std::max(window.origin[axis], window.size[axis] - 1 - window.origin[axis]);
  return reach;
}

// How far beyond a tile the first pass must give results.
Point halo_of(const std::vector<Pass>& passes) {
  Point halo{};
  for (std::size_t i = 1; i < passes.size(); ++i)
    for (int axis = 0; axis < 3; ++axis) halo[axis] += reach_of(passes[i].window)[axis];
  return halo;
}

Array part_of(Array plane, const Region& region) {
  for (int axis = 0; axis < 3; ++axis)
    plane.data = static_cast<char*>(plane.data) + region.start[axis] * plane.stride[axis] * bytes_of(plane.dtype);
  plane.size = region.size;
  return plane;
}

class Runner {
 public:
  Runner(const Chain& chain, const Point& tile)
      : image_(chain.image), passes_(chain.passes), moved_(passes_), halo_(halo_of(passes_)) {
    for (int axis = 0; axis < 3; ++axis) room_[axis] = std::min(tile[axis] + 2 * halo_[axis], image_.size[axis]);
    room_[2] = round_up(room_[2], 64 / bytes_of(image_.dtype));
  }

  // Leaves the tile's results in `*to`, or else in scratch memory.
  Array run(const Tile& tile, const Array* to) {
    Array values = image_.only(tile.plane);
    if (passes_.empty()) return part_of(values, tile);
    Point corner{}, halo = halo_;  // where `values` starts in the image
    for (std::size_t i = 0; i < passes_.size(); ++i) {
      Region region;
      for (int axis = 0; axis < 3; ++axis) {
        halo[axis] -= i ? reach_of(passes_[i].window)[axis] : 0;
        region.start[axis] = std::max<i64>(tile.start[axis] - halo[axis], 0);
        region.size[axis] =
            std::min(tile.start[axis] + tile.size[axis] + halo[axis], image_.size[axis]) - region.start[axis];
        moved_[i].window.origin[axis] = passes_[i].window.origin[axis] - (region.start[axis] - corner[axis]);
      }
      const bool is_result = to && i + 1 == passes_.size();
      const Array next = is_result ? *to : scratch(i % 2, region.size);
      flat_extremum(values, moved_[i].window, moved_[i].maximum, next, (i == 0 || is_result) && is_uncached(image_));
      values = next, corner = region.start;
    }
    return values;
  }

 private:
  Array scratch(std::size_t which, const Point& size) {
    if (!scratch_[which]) scratch_[which].emplace(volume(room_) * bytes_of(image_.dtype));
    return {scratch_[which]->get(), image_.dtype, size, {room_[1] * room_[2], room_[2], 1}, {}, 1, true};
  }

  const Array& image_;
  const std::vector<Pass>& passes_;
  std::vector<Pass> moved_;  // with the origins that place a pass's output over its input
  const Point halo_;
  Point room_;
  std::optional<Buffer<char>> scratch_[2];
};

template <class T>
TM_INLINE T saturating_sub(T a, T b) {
  if constexpr (std::is_floating_point_v<T>) {
    return a - b;
  } else if constexpr (std::is_unsigned_v<T>) {
    return T(std::max(a, b) - b);
  } else {
    return T(std::min(std::max(a, T(kBottom<T> + std::max(b, T(0)))), T(kTop<T> + std::min(b, T(0)))) - b);
  }
}

void subtract(const Array& minuend, const Array& subtrahend, const Array& result) {
  const auto run = [&]<class T>(T) {
    const Plane<T> a = minuend.plane<T>(0), b = subtrahend.plane<T>(0), to = result.plane<T>(0);
    for (i64 z = 0; z < to.size[0]; ++z) {
      for (i64 y = 0; y < to.size[1]; ++y) {
        const T *left = a.row(z, y), *right = b.row(z, y);
        if (a.stride[2] == 1 && b.stride[2] == 1) {
          write_span(to, {z, y, 0, to.size[2]}, [=](i64 x) { return saturating_sub(left[x], right[x]); });
        } else {
          for (i64 x = 0; x < to.size[2]; ++x)
            to.row(z, y)[x] = saturating_sub(left[x * a.stride[2]], right[x * b.stride[2]]);
        }
      }
    }
  };
  is_floating(result.dtype) ? visit_real(result.dtype, run) : visit_integer(result.dtype, run);
}

// Tiles fit the second cache, unless they must be larger to outweigh their halos.
Tiling tiles_for(const Array& image, const std::vector<const Chain*>& chains) {
  constexpr i64 kRowBytes = 1 << 14, kTileBytes = 1 << 17;
  Point least{};
  for (const Chain* chain : chains)
    for (int axis = 0; axis < 3 && !chain->passes.empty(); ++axis)
      least[axis] =
          std::max(least[axis], 16 * (halo_of(chain->passes)[axis] + reach_of(chain->passes[0].window)[axis]));
  const i64 bytes = bytes_of(image.dtype);
  Point wanted{std::max<i64>(least[0], 1), 1, kRowBytes / bytes};
  wanted[1] =
      std::max(kTileBytes / (std::min(wanted[2], image.size[2]) * bytes * wanted[0]), std::max<i64>(least[1], 1));
  if (image.size[1] == 1) wanted[2] = kTileBytes / bytes;
  wanted[2] = std::max(wanted[2], least[2]);
  return Tiling(image.planes, {{0, 0, 0}, image.size}, wanted);
}

}  // namespace

void chain(const Chain& first, const Chain* second, const Array& values) {
  const Tiling tiling = second ? tiles_for(values, {&first, second}) : tiles_for(values, {&first});
  in_parallel(tiling.count(), [&](Tasks& tasks) {
    Runner minuend(first, tiling.size()), subtrahend(second ? *second : first, tiling.size());
    for (i64 task; tasks.next(task);) {
      const Tile tile = tiling[task];
      const Array to = part_of(values.only(tile.plane), tile);
      if (second) {
        subtract(minuend.run(tile, nullptr), subtrahend.run(tile, nullptr), to);
      } else {
        minuend.run(tile, &to);
      }
    }
  });
}

}  // namespace tmorph
