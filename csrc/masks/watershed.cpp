// Flooding by a queue for each level. A pixel takes the label of the first that reaches it, and waits its turn at its
// own level, or at the water's if that is higher.
#include <numeric>

#include "connected/kernels.h"
#include "core/parallel.h"
#include "core/radix_sort.h"
#include "masks/kernels.h"

namespace tmorph {
namespace {

using Id = std::int32_t;
using Level = std::uint32_t;

// Numbers the values from the lowest up, and returns how many numbers there are.
template <class Keys>
Level find_levels(Keys codec, const Array& image, i64 plane, const Frame& frame, std::vector<Level>& levels) {
  using K = typename Keys::Key;
  const Point& size = image.size;
  std::vector<K> keys(frame.length);
  std::vector<std::uint32_t> order, spare;
  const bool is_narrow = sizeof(K) == 1 || (sizeof(K) == 2 && volume(size) > 1 << 14);
  for (i64 row = 0; row < size[0] * size[1]; ++row) {
    const i64 at = frame.offset({row / size[1], row % size[1], 0});
    read_keys(codec, image.plane<K>(plane), row / size[1], row % size[1], &keys[at]);
    for (i64 x = 0; !is_narrow && x < size[2]; ++x) order.push_back(std::uint32_t(at + x));
  }
  if constexpr (sizeof(K) <= 2) {
    if (is_narrow) {
      std::ranges::transform(keys, levels.begin(), [](K key) { return Level(key - kBottom<K>); });
      return 1 << 8 * sizeof(K);
    }
  }
  radix_sort(keys.data(), order, spare);
  Level level = 0;
  for (std::size_t i = 0; i < order.size(); ++i) levels[order[i]] = level += i && keys[order[i]] != keys[order[i - 1]];
  return level + 1;
}

// A pixel's state is its label, or 0 for a wall, or the complement of its level while it is dry.
void flood(const std::vector<Level>& levels, Level count, const Frame& frame, bool lines, std::vector<Id>& states) {
  Id steps[26], neighbours = 0;  // the shortest first
  for (i64 axes = 1; axes <= 3; ++axes)
    for (const auto& [move, offset] : frame.steps)
      if (std::ranges::count(move, 0) == 3 - axes) steps[neighbours++] = Id(offset);
  std::vector<Id> starts(count + 1), now;
  for (std::size_t at = 0; at < states.size(); ++at) starts[levels[at] + 1] += states[at] != 0;
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  std::vector<Id> ends(starts), settled(lines ? states : std::vector<Id>());
  const std::unique_ptr<Id[]> queues(new Id[starts.back()]);
  for (Id at = 0; at < std::ssize(states); ++at)
    if (states[at] > 0) queues[ends[levels[at]]++] = at;
  Id* state = states.data();
  for (Level water = 0; water < count; ++water) {
    std::size_t size = ends[water] - starts[water];
    if (now.size() < size + 64) now.resize(2 * size + 64);
    std::copy_n(&queues[0] + starts[water], size, now.begin());
    for (std::size_t next = 0; next < size; ++next) {
      if (now.size() < size + 64) now.resize(2 * size + 64);
      for (const i64 row : {-1, 0, 1})
        __builtin_prefetch(state + now[std::min(next + 12, size - 1)] + row * frame.stride[1]);
      const Id at = now[next], label = state[at];
      const auto is_other = [&](Id step) { return settled[at + step] > 0 && settled[at + step] != label; };
      if (lines && std::none_of(steps, steps + neighbours, is_other)) settled[at] = label;
      unsigned dry = 0;
      for (Id i = 0; i < neighbours; ++i) dry |= unsigned(state[at + steps[i]] < 0) << i;
      for (; dry; dry &= dry - 1) {
        const Id other = at + steps[std::countr_zero(dry)];
        const Level level = ~std::exchange(state[other], label);
        // Both queues are written to, since a branch here cannot be predicted. Its own has room for it.
        queues[ends[level]] = now[size] = other;
        ends[level] += level > water, size += level <= water;
      }
    }
  }
  if (lines) states.swap(settled);
}

}  // namespace

void watershed(const Array& image, bool lines, int connectivity, const Array& labels) {
  const Point& size = image.size;
  const Frame frame(size, connectivity);
  require(frame.length < kTop<Id>, "the image is too large");
  in_parallel(image.planes, [&](Tasks& tasks) {
    std::vector<Level> levels(frame.length);
    std::vector<Id> framed(frame.length);
    for (i64 plane; tasks.next(plane);) {
      Level count = 0;
      visit_keys(image.dtype, false, {}, [&](auto codec) { count = find_levels(codec, image, plane, frame, levels); });
      Id* given = labels.plane<Id>(plane).data;
      const auto row_at = [&](i64 row) { return &framed[frame.offset({row / size[1], row % size[1], 0})]; };
      for (i64 row = 0; row < size[0] * size[1]; ++row)
        std::transform(given + row * size[2], given + (row + 1) * size[2], &levels[row_at(row) - framed.data()],
                       row_at(row), [](Id label, Level level) { return label ? std::max(label, 0) : Id(~level); });
      flood(levels, count, frame, lines, framed);
      for (i64 row = 0; row < size[0] * size[1]; ++row)
        std::transform(row_at(row), row_at(row) + size[2], given + row * size[2], [](Id x) { return std::max(x, 0); });
    }
  });
}

}  // namespace tmorph
