// Grows the REGSEs of a float32 pilot of several channels, in one or two dimensions.
//
// The channels are the lanes of the distances, which are estimated in float32. Each member adds its neighbours to a
// list of candidates. A key is an estimate with its place in the list in its low bits, so the smallest is the next
// member, unless another is too close to tell. Then the exact distances decide, so the members are always those of the
// heap.
#pragma once

#include "adaptive/patch.h"

namespace tmorph {

// The heap's priority. It is compiled beside the heap, where no multiplication is fused with an addition.
double exact_contrast(const float* a, const float* b, i64 channels);

class ColourGrowth {
 public:
  static constexpr i64 kLargestSize = 128;  // the order of more members would leave too few bits for an estimate

  ColourGrowth(const Patch& patch, const Pilot& pilot, i64 size);

  // Reads the part that the patch covers. Returns whether the squares of its differences all fit in float32.
  bool load(const Tile& part);
  void grow(const i64 (&seeds)[kSeeds]);
  void members_of(int seed, Members& members) const { trail::read(seeds_[seed].trail, size_, members); }

 private:
  // Of a member but the seed. Its other neighbours are also those of the member that pushed it.
  static constexpr int kNewNeighbours = 5;

  using Key = std::int32_t;
  using Keys = Key __attribute__((vector_size(32)));

  // The neighbours that may be new, in row-major order, after a step in some direction or at the seed.
  struct Fan {
    i64 offsets[8], colours[8], steps[8];
    const Fan* next[8];
  };

  struct Seed {
    Key keys[kNewNeighbours * kLargestSize + 24];
    i64 trail[kLargestSize];
    const Fan* fans[kLargestSize];
    std::uint8_t* stamps;  // by position: the last round that pushed the pixel
  };

  // The first place of the neighbours of member k, and the member that has filled a place.
  static i64 first_place(i64 k) { return k == 0 ? 0 : kNewNeighbours * (k - 1) + 8; }
  static i64 pusher(i64 place) { return place < 8 ? 0 : std::uint32_t(place - 8) / kNewNeighbours + 1; }

  template <int Count>
  Keys push(Seed& seed, i64 k);
  Key exactly_first(const Seed& seed, Key ceiling, i64 places) const;
  const float* colour(i64 at) const { return &colours_[at * pitch_]; }

  const Patch& patch_;
  const Pilot& pilot_;
  const i64 size_, pitch_;
  const Key order_mask_, tolerance_;
  const Buffer<float> colours_;  // by position and channel
  std::vector<std::uint8_t> stamps_;
  std::vector<Seed> seeds_;
  Fan fans_[9];
  std::uint8_t round_ = 0;
  Key exact_below_ = 0;  // smaller keys are those of equal colours
  float floor_ = 0;      // added to each estimate
};

}  // namespace tmorph
