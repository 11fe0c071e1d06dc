#include "adaptive/colour_growth.h"

#include "core/transpose.h"

namespace tmorph {
namespace {

using Floats = float __attribute__((vector_size(32)));

constexpr std::int32_t kNone = kTop<std::int32_t>;
constexpr float kLargest = 0x1p40f, kOutside = 0x1p60f;
constexpr float kSmallest = 0x1p-39f;  // differences of larger numbers have normal squares

template <class V>
TM_INLINE std::int32_t least(V v) {
  using Half = std::int32_t __attribute__((vector_size(16)));
  Half h = vmin<Half>(__builtin_shufflevector(v, v, 0, 1, 2, 3), __builtin_shufflevector(v, v, 4, 5, 6, 7));
  h = vmin<Half>(h, __builtin_shufflevector(h, h, 2, 3, 0, 1));
  return vmin<Half>(h, __builtin_shufflevector(h, h, 1, 0, 3, 2))[0];
}

// Lane i is the sum of all lanes of v[i].
template <int Count>
TM_INLINE Floats sum_each(const Floats (&v)[Count]) {
  const auto pairs = [](Floats a, Floats b) {
    return __builtin_shufflevector(a, b, 0, 2, 8, 10, 4, 6, 12, 14) +
           __builtin_shufflevector(a, b, 1, 3, 9, 11, 5, 7, 13, 15);
  };
  const auto at = [&](int i) { return v[std::min(i, Count - 1)]; };
  const Floats low = pairs(pairs(v[0], v[1]), pairs(v[2], v[3]));
  const Floats high = pairs(pairs(at(4), at(5)), pairs(at(6), at(7)));
  return __builtin_shufflevector(low, high, 0, 1, 2, 3, 12, 13, 14, 15) +
         __builtin_shufflevector(low, high, 4, 5, 6, 7, 8, 9, 10, 11);
}

}  // namespace

// An estimate is rounded twice in each term, once for each vector of channels, and three times across the lanes.
// Each rounding moves it by at most one step of its bits, and each of two estimates may move towards the other.
ColourGrowth::ColourGrowth(const Patch& patch, const Pilot& pilot, i64 size)
    : patch_(patch),
      pilot_(pilot),
      size_(size),
      pitch_(round_up(pilot.channels, 8)),
      order_mask_(Key(std::bit_ceil(std::uint64_t(first_place(size)))) - 1),
      tolerance_(Key(std::min<i64>(2 * (pitch_ / 8 + 8), 1 << 22))),
      colours_(patch.length() * pitch_),
      stamps_(kSeeds * patch.length()),
      seeds_(kSeeds) {
  for (int s = 0; s < kSeeds; ++s) seeds_[s].stamps = &stamps_[s * patch.length()];
  const auto is_step = [&](i64 y, i64 x) { return std::max(y * y, x * x) == 1 && y * y + x * x <= pilot.connectivity; };
  for (int from = 0; from < 9; ++from) {
    Fan& fan = fans_[from] = {};  // an unused lane stays at the member, which is never new
    for (int to = 0, lane = 0; to < 9; ++to) {
      const i64 y = to / 3 - 1, x = to % 3 - 1, far_y = y + from / 3 - 1, far_x = x + from % 3 - 1;
      if (!is_step(y, x) || (from != 4 && (is_step(far_y, far_x) || (far_y == 0 && far_x == 0)))) continue;
      fan.offsets[lane] = y * patch.row_stride() + x, fan.colours[lane] = fan.offsets[lane] * pitch_;
      fan.steps[lane] = trail::step(y, x, patch.row_stride()), fan.next[lane++] = &fans_[to];
    }
  }
}

bool ColourGrowth::load(const Tile& part) {
  const Array& pilot = pilot_.array;
  const i64 channels = pilot_.channels, width = part.size[2], end = part.start[1] + part.size[1];
  float* const first = pilot.plane<float>(part.plane * channels).data;
  const i64 channel_step = pilot.plane<float>(part.plane * channels + 1).data - first;
  Key largest = 0;
  std::uint32_t smallest = ~0u;  // the bits of the least magnitude but 0, less 1
  for (i64 y = part.start[1] - 1; y <= end; ++y) {
    float* const row = &colours_[patch_.offset({0, y, part.start[2]}) * pitch_];
    if (y < part.start[1] || y == end) {
      for (i64 x = -1; x <= width; ++x) row[x * pitch_] = kOutside;
      continue;
    }
    row[-pitch_] = row[width * pitch_] = kOutside;
    const Matrix<float> from{first + y * pilot.stride[1] + part.start[2], channel_step, 1};
    copy_matrix(from, Matrix<float>{row, 1, pitch_}, channels, width);
    for (i64 i = 0; i < width * pitch_; ++i) {
      const Key magnitude = std::bit_cast<Key>(row[i]) & kTop<Key>;
      largest = vmax(largest, magnitude), smallest = vmin(smallest, std::uint32_t(magnitude - 1));
    }
  }
  // A square that underflows would make different colours look equal. Above a floor, all such are too close to tell.
  const bool may_underflow = smallest < std::bit_cast<std::uint32_t>(kSmallest);
  floor_ = may_underflow ? 0x1p-80f : 0, exact_below_ = may_underflow ? 0 : order_mask_ + 1;
  return largest < std::bit_cast<Key>(kLargest) && channels < 1 << 20;
}

// Returns the new keys.
template <int Count>
TM_INLINE ColourGrowth::Keys ColourGrowth::push(Seed& seed, i64 k) {
  const Fan& fan = *seed.fans[k];
  const i64 at = trail::position(seed.trail[k]);
  const float *own = colour(trail::position(seed.trail[0])), *member = colour(at), *others[Count];
  std::uint8_t* const stamps = seed.stamps + at;
  const std::uint8_t round = round_;
  Key is_old = -1 << Count;
  for (int i = 0; i < Count; ++i) {
    others[i] = member + fan.colours[i];
    is_old |= Key(std::exchange(stamps[fan.offsets[i]], round) == round) << i;
  }
  Floats sums[Count] = {};
  i64 c = 0;
  do {
    const Floats centre = load_as<Floats>(own + c);
    for (int i = 0; i < Count; ++i) {
      const Floats difference = centre - load_as<Floats>(others[i] + c);
      sums[i] += difference * difference;
    }
  } while ((c += 8) < pitch_);
  constexpr Keys lanes{0, 1, 2, 3, 4, 5, 6, 7}, bits{1, 2, 4, 8, 16, 32, 64, 128};
  const Keys estimates = std::bit_cast<Keys>(sum_each(sums) + floor_);
  const Keys keys = (bits & is_old) == 0 ? (estimates & ~order_mask_) | (lanes + Key(first_place(k))) : kNone - Keys{};
  store_as(seed.keys + first_place(k), keys);
  return keys;
}

ColourGrowth::Key ColourGrowth::exactly_first(const Seed& seed, Key ceiling, i64 places) const {
  Key first = kNone;
  double closest = kTop<double>;
  for (i64 place = 0; place < places; ++place) {
    if (seed.keys[place] > ceiling) continue;
    const i64 k = pusher(place), at = trail::position(seed.trail[k]) + seed.fans[k]->offsets[place - first_place(k)];
    const double distance = exact_contrast(colour(at), colour(trail::position(seed.trail[0])), pilot_.channels);
    if (distance < closest) closest = distance, first = seed.keys[place];
  }
  return first;
}

// Each stage runs for all seeds before the next, so that none waits for its own last result.
void ColourGrowth::grow(const i64 (&positions)[kSeeds]) {
  if (++round_ == 0) round_ = 1, std::ranges::fill(stamps_, 0);
  Seed* const seeds = seeds_.data();
  const Key mask = order_mask_, margin = mask + tolerance_, exact_below = exact_below_;
  Keys lowest[kSeeds];
  for (int s = 0; s < kSeeds; ++s) {
    Seed& seed = seeds[s];
    seed.trail[0] = trail::start(positions[s]), seed.fans[0] = &fans_[4], seed.stamps[positions[s]] = round_;
    std::fill_n(seed.keys, round_up(first_place(size_), 8), kNone);
    lowest[s] = push<8>(seed, 0);
  }
  for (i64 k = 1; k < size_; ++k) {
    const i64 places = first_place(k);
    Key best[kSeeds], ceilings[kSeeds];
    for (int s = 0; s < kSeeds; ++s) best[s] = least(lowest[s]), seeds[s].keys[best[s] & mask] = kNone;
    const auto take = [&](int s) __attribute__((always_inline)) {
      Seed& seed = seeds[s];
      const i64 from = pusher(best[s] & mask), lane = (best[s] & mask) - first_place(from);
      seed.trail[k] = seed.trail[from] + seed.fans[from]->steps[lane], seed.fans[k] = seed.fans[from]->next[lane];
    };
    const auto survey = [&]() __attribute__((always_inline)) {
      for (int s = 0; s < kSeeds; ++s) lowest[s] = load_as<Keys>(seeds[s].keys);
      for (i64 first = 8; first < places; first += 8)
        for (int s = 0; s < kSeeds; ++s) lowest[s] = vmin(lowest[s], load_as<Keys>(seeds[s].keys + first));
    };
    for (int s = 0; s < kSeeds; ++s) take(s), ceilings[s] = best[s] < exact_below ? -1 : (best[s] + margin) | mask;
    survey();
    Keys is_close{};
    for (int s = 0; s < kSeeds; ++s) is_close |= lowest[s] <= ceilings[s];
    if (least(is_close) < 0) {
      for (int s = 0; s < kSeeds; ++s) {
        if (least(lowest[s]) > ceilings[s]) continue;
        seeds[s].keys[best[s] & mask] = best[s];
        best[s] = exactly_first(seeds[s], ceilings[s], places);
        seeds[s].keys[best[s] & mask] = kNone, take(s);
      }
      survey();
    }
    if (k + 1 == size_) break;
#pragma GCC unroll 4
    for (int s = 0; s < kSeeds; ++s) lowest[s] = vmin(lowest[s], push<kNewNeighbours>(seeds[s], k));
  }
}

}  // namespace tmorph
