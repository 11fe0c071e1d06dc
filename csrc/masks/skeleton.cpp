// Lantuejoul's skeleton. A round erodes only the pixels beside those that the last one changed, and only a pixel that
// an erosion changes has a top-hat. So the time goes by the number of changes, which for a mask is its area.
#include "core/parallel.h"
#include "masks/kernels.h"

namespace tmorph {

void skeleton(const Array& image, const Window& window, const Array& result) {
  const Point& size = image.size;
  Point margin, framed;
  for (int axis = 0; axis < 3; ++axis) {
    margin[axis] = std::max(window.origin[axis], window.size[axis] - 1 - window.origin[axis]);
    framed[axis] = size[axis] + 2 * margin[axis];
  }
  const auto offset = [&](i64 z, i64 y, i64 x) { return (z * framed[1] + y) * framed[2] + x; };
  const auto row_at = [&](i64 row) { return offset(row / size[1] + margin[0], row % size[1] + margin[1], margin[2]); };
  std::vector<i64> steps;
  for (const Cell& cell : window.cells())
    steps.push_back(
        offset(cell.at[0] - window.origin[0], cell.at[1] - window.origin[1], cell.at[2] - window.origin[2]));

  visit_real(image.dtype, [&]<class T>(T) {
    in_parallel(image.planes, [&](Tasks& tasks) {
      // No comparison chooses a NaN, so it stands for an ignored pixel.
      std::vector<T> levels(volume(framed), window.border == Border::Ignore ? T(NAN) : T(window.fill.real)), hats;
      std::vector<std::uint8_t> is_listed(volume(framed), 1);
      std::vector<i64> listed;
      std::vector<std::pair<i64, T>> changes;
      const auto erode = [&](i64 at) {
        T lowest = levels[at];
        for (const i64 step : steps) lowest = levels[at + step] < lowest ? levels[at + step] : lowest;
        if (lowest < levels[at]) changes.push_back({at, lowest});
        is_listed[at] = 0;
      };
      for (i64 plane; tasks.next(plane);) {
        hats.assign(volume(framed), 0);
        for (i64 row = 0; row < size[0] * size[1]; ++row)
          std::copy_n(image.plane<T>(plane).data + row * size[2], size[2], &levels[row_at(row)]);
        for (i64 row = 0; row < size[0] * size[1]; ++row)
          for (i64 x = 0, at = row_at(row); x < size[2]; ++x) erode(at + x);
        while (!changes.empty()) {
          for (auto& [at, level] : changes) std::swap(levels[at], level);
          for (const auto& [at, before] : changes) {
            T opened = levels[at];
            for (const i64 step : steps) {
              opened = levels[at - step] > opened ? levels[at - step] : opened;
              if (!is_listed[at - step] && levels[at - step] > levels[at])
                is_listed[at - step] = 1, listed.push_back(at - step);
            }
            if (opened < before) hats[at] = std::max(hats[at], before - opened);
          }
          changes.clear();
          std::ranges::for_each(listed, erode);
          listed.clear();
        }
        for (i64 row = 0; row < size[0] * size[1]; ++row)
          std::copy_n(&hats[row_at(row)], size[2], result.plane<T>(plane).data + row * size[2]);
      }
    });
  });
}

}  // namespace tmorph
