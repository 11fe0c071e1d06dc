// Cuts the output into tiles. A kernel copies what a tile reads, halo included, into one flat buffer,
// where each cell of the window is a constant offset whatever the number of dimensions.
#pragma once

#include "core/parallel.h"
#include "window/rows.h"

namespace tmorph {

struct Region {
  Point start, size;
};

struct Tile : Region {
  i64 plane;
};

class Tiling {
 public:
  // Tiles of about `width` x `height` pixels, reshaped for signals and volumes, and grown with the
  // window so that the halo never outweighs them.
  static Tiling around(const Window& window, i64 planes, const Region& region, i64 height, i64 width) {
    Point wanted{1, height, width};
    if (window.size[0] > 1) wanted = {8, std::max<i64>(height / 4, 8), width};
    if (region.size[1] < wanted[1]) wanted[2] *= wanted[1] / std::max<i64>(region.size[1], 1);
    for (int axis = 0; axis < 3; ++axis) wanted[axis] = std::max(wanted[axis], 2 * (window.size[axis] - 1));
    return Tiling(planes, region, wanted);
  }

  // The same for a whole image under a window that may be interleaved.
  static Tiling interleaved(const Window& window, const Array& image) {
    const i64 width = std::max<i64>(256, 16 * window.pitch);
    return around(window, image.planes, {{0, 0, 0}, image.size}, width > 256 ? 16 : 64, width);
  }

  // Nearly equal tiles, no larger than `wanted`.
  Tiling(i64 planes, const Region& region, const Point& wanted) : region_(region), count_(planes) {
    constexpr Point multiple{1, 8, 64};
    for (int axis = 0; axis < 3; ++axis) {
      const i64 n = std::max<i64>(region.size[axis], 1);
      size_[axis] = std::min({n, wanted[axis], round_up(ceil_div(n, ceil_div(n, wanted[axis])), multiple[axis])});
      grid_[axis] = ceil_div(region.size[axis], size_[axis]);
      count_ *= grid_[axis];
    }
  }

  i64 count() const { return count_; }
  const Point& size() const { return size_; }

  Tile operator[](i64 index) const {
    Tile tile;
    for (int axis = 2; axis >= 0; --axis) {
      const i64 offset = index % grid_[axis] * size_[axis];
      index /= grid_[axis];
      tile.start[axis] = region_.start[axis] + offset;
      tile.size[axis] = std::min(size_[axis], region_.size[axis] - offset);
    }
    tile.plane = index;
    return tile;
  }

 private:
  Region region_;
  Point size_, grid_;
  i64 count_;
};

// Where the pixels that a tile reads lie in its buffer: buffer[offset(p + c)] is cell c of pixel p.
struct Layout {
  Point halo, stride;
  i64 length;

  Layout(const Point& tile, const Point& window, i64 lanes) : halo{window[0] - 1, window[1] - 1, window[2] - 1} {
    const i64 row = round_up(tile[2] + halo[2], lanes);
    stride = {row * (tile[1] + halo[1]), row, 1};
    length = stride[0] * (tile[0] + halo[0]);
  }

  i64 offset(const Point& p) const { return p[0] * stride[0] + p[1] * stride[1] + p[2]; }

  std::vector<i64> offsets(const std::vector<Cell>& cells) const {
    std::vector<i64> result;
    result.reserve(cells.size());
    for (const Cell& cell : cells) result.push_back(offset(cell.at));
    return result;
  }

  // Both call `f(span, offset)`: for each row that a tile reads, and each row that it writes.
  template <class F>
  TM_INLINE void for_each_input(const Region& tile, F f) const {
    rows(tile, halo, f);
  }
  template <class F>
  TM_INLINE void for_each_output(const Region& tile, F f) const {
    rows(tile, {0, 0, 0}, f);
  }

 private:
  template <class F>
  TM_INLINE void rows(const Region& tile, const Point& extra, F f) const {
    for (i64 z = 0; z < tile.size[0] + extra[0]; ++z)
      for (i64 y = 0; y < tile.size[1] + extra[1]; ++y)
        f(Span{tile.start[0] + z, tile.start[1] + y, tile.start[2], tile.size[2] + extra[2]}, offset({z, y, 0}));
  }
};

// Whether some window of `tile` has a cell that the border ignores.
inline bool meets_ignored_border(const Region& tile, const Window& window, const Point& image) {
  if (window.border != Border::Ignore) return false;
  for (int axis = 0; axis < 3; ++axis) {
    const i64 first = tile.start[axis] - window.origin[axis];
    if (first < 0 || first + tile.size[axis] + window.size[axis] - 1 > image[axis]) return true;
  }
  return false;
}

}  // namespace tmorph
