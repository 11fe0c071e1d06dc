// Thinning that keeps the topology. It visits only the pixels at the surface whose surroundings have changed.
#include <span>

#include "core/cube.h"
#include "core/parallel.h"
#include "masks/kernels.h"

namespace tmorph {
namespace {

using Byte = std::uint8_t;

// The bits of a pixel's state. One that is not listed is either buried, or has been found to stay.
constexpr int kOnBit = 0, kBuriedBit = 1, kStaysBit = 2;
constexpr Byte kOn = 1, kBuried = kOn | 1 << kBuriedBit, kStays = kOn | 1 << kStaysBit;

// Whether the centre joins exactly one object and one background (Bertrand and Malandain).
TM_INLINE bool is_simple(Cube cube) {
  const Cube others = cube & ~kCentre, empty = ~cube & kAll & ~kCorners, faces = empty & kFaces;
  return others && faces && are_connected(others, others, 3) && are_connected(faces, empty, 1);
}

// `K` is a byte for a mask, or int32 for labels.
template <class K>
class Thinner {
 public:
  Thinner(const Point& size, int ndim)
      : size_(size),
        frame_(size, 3),
        holding_(ndim == 2 ? kAll & ~kFaces : 0),
        state_(frame_.length + 1),
        labels_(kHasLabels ? frame_.length + 1 : 0),
        known_(1 << kKnownBits) {
    for (const int axis : {1, 2, 0})
      for (const i64 sign : {-1, 1})
        if (axis >= 3 - ndim) sides_.push_back(axis || size[0] > 1 ? sign * frame_.stride[axis] : 0);
    for (int cell = 0; cell < 27; ++cell) {
      const int z = cell / 9 - 1, y = cell / 3 % 3 - 1, x = cell % 3 - 1;
      moves_[cell] = {std::int32_t(z * frame_.stride[0] + y * frame_.stride[1] + x), z * z * 4 + y * y * 2 + x * x};
    }
  }

  void run(K* pixels, i64 rounds) {
    const auto row_at = [&](i64 row) { return frame_.offset({row / size_[1], row % size_[1], 0}); };
    const i64 rows = size_[0] * size_[1], width = size_[2];
    listed_.clear();
    for (i64 row = 0; row < rows; ++row) {
      std::transform(pixels + row * width, pixels + (row + 1) * width, &state_[row_at(row)],
                     [](K x) { return x ? kBuried : 0; });
      if (kHasLabels) std::copy_n(pixels + row * width, width, &labels_[row_at(row)]);
    }
    for (i64 row = 0; row < rows; ++row) {
      const int parity = int(row / size_[1] % 2 * 4 + row % size_[1] % 2 * 2);
      for (i64 x = 0, at = row_at(row); x < width; ++x, ++at)
        if (state_[at] && std::ranges::any_of(sides_, [&](i64 side) { return is_open(at, side); }))
          list({std::int32_t(at), parity + int(x % 2)});
    }
    for (; rounds != 0 && !listed_.empty(); --rounds)
      for (const i64 side : sides_) peel(side);
    for (i64 row = 0; row < rows; ++row)
      std::transform(&state_[row_at(row)], &state_[row_at(row) + width], pixels + row * width, pixels + row * width,
                     [](Byte state, K x) { return state ? x : 0; });
  }

 private:
  static constexpr int kKnownBits = 14;
  static constexpr bool kHasLabels = sizeof(K) > 1;

  struct Pixel {
    std::int32_t at;
    int parity;  // of its three coordinates. Pixels of one parity are no neighbours, so their order does not matter
  };

  // A side of 0 stands for above or below a volume of one slice.
  TM_INLINE bool is_open(i64 at, i64 side) const {
    return !side || !state_[at + side] || (kHasLabels && labels_[at + side] != labels_[at]);
  }

  TM_INLINE void list(Pixel pixel) { state_[pixel.at] = kOn, listed_.push_back(pixel); }

  // One bit of each state.
  TM_INLINE Cube around(i64 at, int bit) const {
    const auto slice = [&](i64 centre) {
      const auto three = [&](i64 y) {
        return load_as<Cube>(&state_[centre + y * frame_.stride[1] - 1]) >> bit & 0x010101;
      };
      return ((three(-1) | three(0) << 3) * 0x4081 >> 14 & 077) | (three(1) * 0x4081 >> 14 & 7) << 6;
    };
    return slice(at) << 9 | (size_[0] > 1 ? slice(at - frame_.stride[0]) | slice(at + frame_.stride[0]) << 18 : 0);
  }

  // The pixels that have the centre's label, or had it.
  TM_INLINE Cube alike(i64 at) const {
    if (!kHasLabels) return kAll;
    using Four = std::int32_t __attribute__((vector_size(16)));
    Four found{};
    for (int row = size_[0] > 1 ? 0 : 3; row < (size_[0] > 1 ? 9 : 6); ++row)
      found |= (load_as<Four>(&labels_[at + moves_[3 * row].at]) == labels_[at]) & (Four{1, 2, 4, 0} << 3 * row);
    return found[0] | found[1] | found[2];
  }

  // The end of a line stays if its one neighbour is among `holding`.
  // A smooth surface has few kinds of surroundings, so answers are remembered, each in the lowest bit beside its cube.
  TM_INLINE bool can_go(i64 at, Cube holding) {
    const Cube cube = around(at, kOnBit) & alike(at), others = cube & ~kCentre;
    Cube& known = known_[cube * 0x9e3779b1 >> (32 - kKnownBits)];
    if (known >> 1 != cube) known = cube << 1 | is_simple(cube);
    return known & ((others & (others - 1)) | (others & ~holding) ? 1 : 0);
  }

  void peel(i64 side) {
    std::size_t kept = 0, count = 0;
    facing_.resize(std::max(facing_.size(), listed_.size()));
    for (const Pixel pixel : listed_) {
      const bool faces = is_open(pixel.at, side);
      listed_[kept] = facing_[count] = pixel, kept += !faces, count += faces;
    }
    listed_.resize(kept);
    for (const Pixel pixel : std::span(facing_).first(count)) {
      if (can_go(pixel.at, kAll)) {
        candidates_[pixel.parity].push_back(pixel);
      } else {
        state_[pixel.at] = kStays;
      }
    }
    for (std::vector<Pixel>& alike : candidates_) {
      for (const Pixel pixel : alike) {
        if (!can_go(pixel.at, holding_)) {
          state_[pixel.at] = kStays;
          continue;
        }
        Cube woken = (around(pixel.at, kBuriedBit) & kFaces) | around(pixel.at, kStaysBit);
        for (state_[pixel.at] = 0; woken; woken &= woken - 1) {
          const Pixel move = moves_[std::countr_zero(woken)];
          list({pixel.at + move.at, pixel.parity ^ move.parity});
        }
      }
      alike.clear();
    }
  }

  Point size_;
  Frame frame_;
  Cube holding_;  // of an end that appears while its own side is peeled
  std::vector<Byte> state_;
  std::vector<std::int32_t> labels_;  // empty for a mask
  std::vector<Cube> known_;
  std::vector<i64> sides_;
  Pixel moves_[27];
  std::vector<Pixel> listed_, facing_, candidates_[8];
};

}  // namespace

void thin(const Array& mask, i64 rounds, int ndim) {
  require(Frame(mask.size, 1).length < kTop<std::int32_t>, "the image is too large");
  const auto run = [&]<class K>(K) {
    in_parallel(mask.planes, [&](Tasks& tasks) {
      Thinner<K> thinner(mask.size, ndim);
      for (i64 plane; tasks.next(plane);) thinner.run(mask.plane<K>(plane).data, rounds);
    });
  };
  mask.dtype == Dtype::Bool ? run(Byte()) : run(std::int32_t());
}

}  // namespace tmorph
