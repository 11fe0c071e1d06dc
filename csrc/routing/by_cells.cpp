// The transpose of a selection by a small window that ignores the border. Each pixel asks all outputs that
// could have chosen it, a vector at a time, which beats following the winners one by one.
#include <numeric>

#include "core/elementary.h"
#include "kernels.h"
#include "window/numbers.h"

namespace tmorph {
namespace {

template <class T>
struct Askers {
  std::vector<i64> offsets;  // of the output that has this pixel as its cell
  std::vector<Bits<T>> numbers;
  i64 row_stride, width;
  const T* values;
  const Bits<T>* winners;
  T* sums;  // a row for each cell

  template <int Rows>
  TM_INLINE void collect(i64 at, i64 count, T* to) const {
    for (i64 x = 0; x < count; x += kLanes<T>) {
      Vec<T> total[Rows] = {};
      for (std::size_t c = 0; c < offsets.size(); ++c) {
        Vec<T> sum[2] = {load(sums + c * width + x)};
        for (int r = 0; r < Rows; ++r) {
          const i64 asker = at + x + offsets[c] + r * row_stride;
          const Vec<T> won = only<T>(load(winners + asker) == numbers[c], load(values + asker));
          total[r] += won, sum[r % 2] += won;
        }
        store(sums + c * width + x, sum[0] + sum[1]);
      }
      for (int r = 0; r < Rows; ++r) store(to + r * width + x, total[r]);
    }
  }
};

template <class T>
void run(const Array& values, const Array& winners, const Window& given, i64 channels, const Array& image,
         const Array& heights) {
  constexpr int kRows = 4;
  Window window = given.interleaved(channels);
  for (int axis = 0; axis < 3; ++axis) window.origin[axis] = window.size[axis] - 1 - window.origin[axis];
  const Tiling tiling = Tiling::interleaved(window, image);
  const Layout layout(tiling.size(), window.size, kLanes<T>);
  const std::vector<Cell> cells = given.cells(channels);
  const i64 n = std::ssize(cells), width = round_up(tiling.size()[2], kLanes<T>);
  std::vector<double> partial(heights.present ? tiling.count() * n * channels : 0);

  in_parallel(tiling.count(), [&](Tasks& tasks) {
    const Buffer<T> held(layout.length), sums(n * width), result(kRows * width);
    const Buffer<Bits<T>> numbers(layout.length);
    Askers<T> askers{{}, {}, layout.stride[1], width, held.get(), numbers.get(), sums.get()};
    for (const Cell& cell : cells) {
      askers.offsets.push_back(layout.offset(layout.halo) - layout.offset(cell.at));
      askers.numbers.push_back(Bits<T>(cell.number));
    }
    for (i64 task; tasks.next(task);) {
      const Tile tile = tiling[task];
      const i64 count = tile.size[2];
      read_numbers(values, window, layout, tile, held.get());
      const Plane<std::uint8_t> chosen = winners.plane<std::uint8_t>(tile.plane);
      layout.for_each_input(tile, [&](const Span& span, i64 at) {
        read_span(chosen, window, span, &numbers[at], Bits<T>(-1), [](std::uint8_t cell) { return Bits<T>(cell); });
      });
      const Plane<T> to = image.plane<T>(tile.plane);
      for (i64 z = 0; z < tile.size[0]; ++z) {
        for (i64 y = 0; y < tile.size[1];) {
          const i64 rows = y + kRows <= tile.size[1] ? kRows : 1, at = layout.offset({z, y, 0});
          rows == 1 ? askers.template collect<1>(at, count, result.get())
                    : askers.template collect<kRows>(at, count, result.get());
          for (i64 r = 0; r < rows; ++r, ++y)
            write_span(to, {tile.start[0] + z, tile.start[1] + y, tile.start[2], count},
                       [row = &result[r * width]](i64 x) { return row[x]; });
        }
      }
      for (i64 c = 0; heights.present && c < n; ++c) {
        T* const row = &sums[c * width];
        const i64 period = std::min(std::lcm(channels, i64(kLanes<T>)), count);
        for (i64 first = period; first < count; first += period)
          for (i64 x = 0; x < std::min(period, count - first); ++x) row[x] += row[first + x];
        for (i64 first = 0; first < std::min(channels, count); ++first) {
          double sum = 0;
          for (i64 x = first; x < period; x += channels) sum += row[x];
          partial[(task * n + c) * channels + (tile.start[2] + first) % channels] = sum;
        }
      }
      std::fill_n(sums.get(), n * width, T(0));
    }
  });

  const i64 tiles = tiling.count() / image.planes;
  for (i64 plane = 0; heights.present && plane < heights.planes; ++plane) {
    T* to = heights.plane<T>(plane).data;
    const double* first = &partial[plane / channels * tiles * n * channels + plane % channels];
    std::fill_n(to, volume(given.size), T(0));
    for (i64 c = 0; c < n; ++c) {
      double sum = 0;
      for (i64 tile = 0; tile < tiles; ++tile) sum += first[(tile * n + c) * channels];
      to[cells[c].number] = T(sum);
    }
  }
}

}  // namespace

void spread_by_cells(const Array& values, const Array& winners, const Window& window, i64 channels, const Array& image,
                     const Array& heights) {
  require(window.border == Border::Ignore && winners.dtype == Dtype::U8, "the window must be small, and ignore");
  visit_real(values.dtype, [&]<class T>(T) { run<T>(values, winners, window, channels, image, heights); });
}

}  // namespace tmorph
