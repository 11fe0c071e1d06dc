// Moves values along recorded winners: the derivative of every selection, and its transpose.
#include "kernels.h"
#include "window/bands.h"

namespace tmorph {
namespace {

// Exact division of numbers below 2^31 by one multiplication.
class Divisor {
 public:
  explicit Divisor(i64 divisor) : magic_((std::uint64_t(1) << 63) / std::uint64_t(divisor) + 1) {}

  TM_INLINE i64 quotient(i64 n) const {
    __extension__ using u128 = unsigned __int128;
    return i64(u128(std::uint64_t(2 * n)) * magic_ >> 64);
  }

 private:
  std::uint64_t magic_;
};

// Finds the pixel of a contiguous plane that a winner points at.
class Sources {
 public:
  Sources(const Window& window, const Point& size) : window_(window.size) {
    const Point stride{size[1] * size[2], size[2], 1};
    for (int axis = 0; axis < 3; ++axis) {
      offsets_[axis].resize(size[axis] + window.size[axis] - 1);
      for (std::size_t i = 0; i < offsets_[axis].size(); ++i) {
        const i64 source = window.source(axis, i64(i), size[axis]);
        offsets_[axis][i] = source < 0 ? -volume(size) : source * stride[axis];
      }
    }
  }

  // Calls `f(z, y)`, which returns the function to call with (x, cell, source) for each pixel of that
  // row that has a winner. The source is negative where the winner is the border's fill.
  template <class F>
  void for_each(const Array& winners, const Tile& tile, F f) const {
    visit_winners(winners.dtype, [&]<class I>(I) {
      const Plane<I> plane = winners.plane<I>(tile.plane);
      window_[0] > 1 ? walk<true>(plane, tile, f) : walk<false>(plane, tile, f);
    });
  }

 private:
  template <bool Deep, class I, class F>
  void walk(const Plane<I>& winners, const Tile& tile, F f) const {
    const i64 height = window_[1], width = window_[2], step = winners.stride[2];
    const Divisor by_height(height), by_width(width);
    const auto cells = std::uint64_t(volume(window_));
    for (i64 z = tile.start[0]; z < tile.start[0] + tile.size[0]; ++z) {
      for (i64 y = tile.start[1]; y < tile.start[1] + tile.size[1]; ++y) {
        const I* row = winners.row(z, y);
        const i64 *slices = &offsets_[0][z], *rows = &offsets_[1][y], *columns = offsets_[2].data();
        const i64 slice = slices[0];
        const auto visit = f(z, y);
        for (i64 x = tile.start[2], end = x + tile.size[2]; x < end; ++x) {
          const i64 cell = row[x * step];
          if (std::uint64_t(cell) >= cells) continue;
          const i64 line = by_width.quotient(cell), dz = Deep ? by_height.quotient(line) : 0;
          visit(x, cell, (Deep ? slices[dz] : slice) + rows[line - dz * height] + columns[x + cell - line * width]);
        }
      }
    }
  }

  Point window_;
  std::vector<i64> offsets_[3];  // by axis and extended coordinate; one that is outside outweighs the others
};

}  // namespace

void pick(const Array& image, const Array& heights, const Array& winners, const Window& window, const Array& values) {
  const Sources sources(window, image.size);
  const Tiling tiling = Tiling::around(window, image.planes, {{0, 0, 0}, image.size}, 64, 512);
  visit_real(image.dtype, [&]<class T>(T) {
    in_parallel(tiling.count(), [&](Tasks& tasks) {
      for (i64 task; tasks.next(task);) {
        const Tile tile = tiling[task];
        const T* pixels = image.plane<T>(tile.plane).data;
        const T* added = heights.present ? heights.plane<T>(tile.plane).data : nullptr;
        const Plane<T> to = values.plane<T>(tile.plane);
        sources.for_each(winners, tile, [&](i64 z, i64 y) {
          T* row = to.row(z, y);
          std::fill_n(row + tile.start[2], tile.size[2], T(0));
          return [=](i64 x, i64 cell, i64 source) {
            row[x] = (source < 0 ? 0 : pixels[source]) + (added ? added[cell] : 0);
          };
        });
      }
    });
  });
}

void spread(const Array& values, const Array& winners, const Window& window, const Array& image, const Array& heights) {
  const Sources sources(window, image.size);
  const Bands bands(image, window);
  const i64 cells = heights.present ? volume(window.size) : 0;
  std::vector<double> partial(bands.count() * cells);
  visit_real(values.dtype, [&]<class T>(T) {
    bands.run([&](auto next) {
      // Two sums a cell, for even and odd pixels, since neighbours often share their winner.
      const Buffer<double> buffer(2 * cells);
      double* const sums = cells ? buffer.get() : nullptr;
      for (i64 band; next(band);) {
        const Tile tile = bands[band];
        const Plane<T> from = values.plane<T>(tile.plane);
        T* pixels = image.plane<T>(tile.plane).data;
        sources.for_each(winners, tile, [&](i64 z, i64 y) {
          return [=, row = from.row(z, y), step = from.stride[2]](i64 x, i64 cell, i64 source) {
            const T value = row[x * step];
            if (source >= 0) pixels[source] += value;
            if (sums) sums[2 * cell + (x & 1)] += value;
          };
        });
        for (i64 cell = 0; cell < cells; ++cell)
          partial[band * cells + cell] = std::exchange(sums[2 * cell], 0) + std::exchange(sums[2 * cell + 1], 0);
      }
    });
    for (i64 plane = 0; cells && plane < image.planes; ++plane) {
      T* to = heights.plane<T>(plane).data;
      for (i64 cell = 0; cell < cells; ++cell) to[cell] = T(bands.total(partial, cells, plane, cell));
    }
  });
}

}  // namespace tmorph
