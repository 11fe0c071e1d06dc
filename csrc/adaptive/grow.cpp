// REGSEs and amoebas: grows each tile's seeds, and writes their members or their shape measures.
#include <optional>

#include "adaptive/colour_growth.h"
#include "adaptive/heap_growth.h"
#include "adaptive/table_growth.h"

namespace tmorph {
namespace {

void write_members(const Members& members, const Point& size, std::int32_t* to, i64 width) {
  require(members.count <= width, "a neighbourhood has more members than there is room for");
  const std::int32_t *z = members.moves[0].get(), *y = members.moves[1].get(), *x = members.moves[2].get();
  const auto height = std::int32_t(size[1]), row = std::int32_t(size[2]);
  for (i64 k = 0, count = members.count; k < count; ++k) to[k] = (z[k] * height + y[k]) * row + x[k];
  std::fill(to + members.count, to + width, kBottom<std::int32_t>);
}

void write_measures(const Members& members, double* to) {
  constexpr int lanes = kLanes<double>;
  using Moves = std::int32_t __attribute__((vector_size(4 * lanes)));
  const i64 n = members.count;
  double centre[3];
  for (int axis = 0; axis < 3; ++axis) {
    i64 sum = 0;
    for (i64 k = 0; k < n; ++k) sum += members.moves[axis][k];
    centre[axis] = double(sum) / double(n);
  }
  Vec<double> total{}, farthest{};
  for (i64 k = 0; k < n; k += lanes) {
    Vec<double> squared{};
    for (int axis = 0; axis < 3; ++axis) {
      Moves moves;
      std::memcpy(&moves, &members.moves[axis][k], sizeof moves);
      const Vec<double> away = __builtin_convertvector(moves, Vec<double>) - centre[axis];
      squared += away * away;
    }
    squared = lane_numbers<double>() < n - k ? squared : Vec<double>{};
    total += squared, farthest = vmax(farthest, squared);
  }
  to[0] = double(n);
  to[1] = lane_sum<double>(total)[0] / double(n);
  to[2] = std::sqrt(across_lanes<double>(farthest, vmax<Vec<double>>)[0]);
}

Region region_of(const Point& size, i64 begin, i64 end) {
  const int outer = size[0] > 1 ? 0 : size[1] > 1 ? 1 : 2;
  const i64 inner = volume(size) / size[outer];
  require(0 <= begin && begin < end && end <= volume(size) && begin % inner == 0 && end % inner == 0,
          "a strip must be whole steps along the outermost axis");
  Region region{{0, 0, 0}, size};
  region.start[outer] = begin / inner, region.size[outer] = (end - begin) / inner;
  return region;
}

}  // namespace

double exact_contrast(const float* a, const float* b, i64 channels) { return squared_gap(a, b, channels, 1); }

void grow(const Pilot& pilot, const Growth& growth, i64 begin, i64 end, const Array& all_members,
          const Array& measures) {
  const Point& size = pilot.array.size;
  require(growth.size <= volume(size), "a REGSE is larger than the image");
  const i64 reach = growth.size > 0 ? growth.size - 1 : i64(std::min(growth.radius, double(volume(size))));
  const Point wanted = size[0] > 1 ? Point{8, 16, 64} : size[1] > 1 ? Point{1, 64, 128} : Point{1, 1, 4096};
  const Tiling tiling(pilot.array.planes / pilot.channels, region_of(size, begin, end), wanted);
  const bool is_flat_regse = growth.size > 0 && size[0] == 1;
  const bool by_colour = is_flat_regse && growth.size <= ColourGrowth::kLargestSize && pilot.channels > 1 &&
                         pilot.array.dtype == Dtype::F32;
  const bool by_table = is_flat_regse && growth.size <= TableGrowth::kLargestSize && !(by_colour && pilot.channels > 4);

  in_parallel(tiling.count(), [&](Tasks& tasks) {
    Patch patch(pilot, tiling.size(), reach);
    HeapGrowth heap(patch);
    std::optional<TableGrowth> table;
    if (by_table) table.emplace(patch, growth.size, pilot.connectivity);
    std::optional<ColourGrowth> colour;
    if (by_colour) colour.emplace(patch, pilot, growth.size);
    Members members(growth.size > 0 ? growth.size : patch.length());
    for (i64 task; tasks.next(task);) {
      const Tile tile = tiling[task];
      const Tile part = patch.move(tile);
      const bool has_colour = colour && colour->load(part);
      if (table || !has_colour) patch.load();
      // Full-precision doubles spoil nearly every seed, so the table is given up once it mostly fails.
      i64 credit = table && table->prepare() ? 64 : 0;
      const auto lists = all_members.plane<std::int32_t>(all_members.present ? tile.plane : 0);
      Layout(tile.size, {1, 1, 1}, 1).for_each_output(tile, [&](const Span& span, i64) {
        const i64 first = patch.offset({span.z, span.y, span.x}),
                  row = (span.z * size[1] + span.y) * size[2] + span.x - begin;
        for (i64 x = 0; x < span.count; x += kSeeds) {
          i64 seeds[kSeeds];
          for (int s = 0; s < kSeeds; ++s) seeds[s] = first + std::min(x + s, span.count - 1);
          const unsigned spoiled = credit > 0 ? table->grow(seeds) : ~0u;
          if (credit > 0) credit += kSeeds - 1 - std::popcount(spoiled);
          if (spoiled && has_colour) colour->grow(seeds);
          for (int s = 0; s < kSeeds && x + s < span.count; ++s) {
            if (!(spoiled >> s & 1)) {
              table->members_of(s, members);
            } else if (has_colour) {
              colour->members_of(s, members);
            } else if (growth.size > 0) {
              heap.regse(seeds[s], growth.size, members);
            } else {
              heap.amoeba(seeds[s], growth.radius, growth.penalty, members);
            }
            if (all_members.present) write_members(members, size, lists.row(0, row + x + s), all_members.size[2]);
            if (measures.present) write_measures(members, measures.plane<double>(tile.plane).row(0, row + x + s));
          }
        }
      });
    }
  });
}

}  // namespace tmorph
