// Copies a tensor between any two layouts, reading and writing along whichever axis is dense in each.
#include "core/parallel.h"
#include "core/transpose.h"
#include "kernels.h"

namespace tmorph {
namespace {

struct Axis {
  i64 size, from, to;
};

// From the densest in the copy on. Those that follow one another in both layouts are one.
std::vector<Axis> merged_axes(const Array& from, const Array& to) {
  std::vector<Axis> axes, merged;
  for (std::size_t i = 0; i < from.leading.size(); ++i) {
    const Axis axis{from.leading[i].size, from.leading[i].stride, to.leading[i].stride};
    axes.insert(std::ranges::upper_bound(axes, axis.to, {}, &Axis::to), axis);
  }
  for (const Axis& axis : axes) {
    Axis* last = merged.empty() ? nullptr : &merged.back();
    if (last && axis.from == last->from * last->size && axis.to == last->to * last->size) {
      last->size *= axis.size;
    } else {
      merged.push_back(axis);
    }
  }
  merged.resize(std::max<std::size_t>(merged.size(), 2), {1, 0, 0});
  return merged;
}

template <class T>
void copy_tiles(const T* from, T* to, const std::vector<Axis>& axes, i64 count) {
  constexpr i64 kTile = (1 << 14) / sizeof(T), kSide = sizeof(T) == 1 ? 128 : sizeof(T) == 8 ? 32 : 64;
  const Axis columns = axes[0], rows = axes[1];
  const bool turns = rows.from == 1 && columns.from > 1;
  const i64 width = std::min(columns.size, turns ? kTile / std::min(rows.size, kSide) / 16 * 16 : kTile);
  const i64 height = std::min(rows.size, kTile / width);
  const i64 across = ceil_div(columns.size, width), down = ceil_div(rows.size, height);
  const i64 tiles = count / (rows.size * columns.size) * across * down, together = 8 * kTile / (width * height);
  // Rows that lie far apart may all share one set of the cache, so each is written in one go.
  const bool is_staged = turns && height >= kSide / 2 && rows.to >= 2 * kSide;
  in_parallel(ceil_div(tiles, together), [&](Tasks& tasks) {
    alignas(64) T stage[kTile];
    for (i64 task; tasks.next(task);) {
      for (i64 tile = task * together; tile < std::min((task + 1) * together, tiles); ++tile) {
        const i64 column = tile % across * width, row = tile / across % down * height;
        Matrix<T> source = Matrix<T>{const_cast<T*>(from), rows.from, columns.from}.from(row, column);
        Matrix<T> target = Matrix<T>{to, rows.to, columns.to}.from(row, column);
        for (i64 a = 2, rest = tile / (across * down); a < std::ssize(axes); rest /= axes[a++].size)
          source.data += rest % axes[a].size * axes[a].from, target.data += rest % axes[a].size * axes[a].to;
        const i64 h = std::min(height, rows.size - row), w = std::min(width, columns.size - column);
        if (is_staged) copy_matrix(source, {stage, width, 1}, h, w), source = {stage, width, 1};
        copy_matrix(source, target, h, w);
      }
    }
  });
}

}  // namespace

void copy(const Array& from, const Array& to) {
  std::vector<Axis> axes = merged_axes(from, to);
  const auto dense = std::ranges::find(axes, 1, &Axis::from);
  if (dense != axes.end() && dense != axes.begin()) std::swap(*dense, axes[1]);
  visit_bits(from.dtype, [&]<class T>(T) {
    copy_tiles(static_cast<const T*>(from.data), static_cast<T*>(to.data), axes, from.planes);
  });
}

}  // namespace tmorph
