// Grows REGSEs in one or two dimensions without a queue, and without a branch that depends on the data.
//
// Member k pushes its eight neighbours at once, as row k of a table. A candidate's key is its priority,
// as a double, with 8k + direction in the low bits, so the smallest key is the next member. Only the
// smallest key of each row is searched. Several seeds take turns, to hide the latency of each step.
// A priority that needs those low bits itself spoils its seed, which the caller then grows another way.
#pragma once

#include "adaptive/patch.h"

namespace tmorph {

class TableGrowth {
 public:
  static constexpr i64 kLargestSize = 1024;  // the search of the rows grows with the size, unlike a heap

  TableGrowth(const Patch& patch, i64 size, int connectivity)
      : patch_(patch),
        size_(size),
        order_mask_(i64(std::bit_ceil(std::uint64_t(8 * size))) - 1),
        stamp_stride_(patch.length() + 2 * Patch::kMargin),
        stamps_(kSeeds * stamp_stride_),
        rows_(kSeeds * 2 * size),
        smallest_(kSeeds * round_up(size, 4)),
        trail_(kSeeds * size) {
    for (int d = 0; d < 8; ++d) {
      const i64 cell = d + (d >= 4), y = cell / 3 - 1, x = cell % 3 - 1;
      steps_[d] = trail::step(y, x, patch.row_stride());
      blocked_[d / 4][d % 4] = y != 0 && x != 0 && connectivity < 2 ? -kTop<double> : 0;
    }
  }

  // To be called after the patch is loaded. Returns whether its values are small enough for keys.
  bool prepare() {
    bool moderate = true;
    for (i64 i = 0; i < patch_.channels() * patch_.length(); ++i) moderate &= std::abs(patch_.channel(0)[i]) < 1e100;
    for (int s = 0; s < kSeeds; ++s)
      for (i64 at = 0; at < patch_.length(); ++at) stamps(s)[at] = patch_.inside(at) ? 0 : kTop<double>;
    round_ = 0;
    return moderate;
  }

  // Returns a bit for each seed that was spoiled.
  unsigned grow(const i64 (&seeds)[kSeeds]) { return patch_.channels() == 1 ? grow<true>(seeds) : grow<false>(seeds); }

  void members_of(int seed, Members& members) const { trail::read(&trail_[seed * size_], size_, members); }

 private:
  using Quad = double __attribute__((vector_size(32)));
  using QuadBits = i64 __attribute__((vector_size(32)));
  static constexpr Quad kNone = {kTop<double>, kTop<double>, kTop<double>, kTop<double>};

  double* stamps(int seed) const { return &stamps_[seed * stamp_stride_ + Patch::kMargin]; }

  TM_INLINE static Quad quad(const double* from) { return load_as<Quad>(from); }

  // The first four or the last four of the neighbours of `centre`, in row-major order.
  TM_INLINE static Quad neighbours(const double* centre, i64 stride, int half) {
    return half == 0 ? __builtin_shufflevector(quad(centre - stride - 1), quad(centre - 4), 0, 1, 2, 7)
                     : __builtin_shufflevector(quad(centre + 1), quad(centre + stride - 2), 0, 5, 6, 7);
  }

  TM_INLINE static double least(Quad q) {
    using Pair = double __attribute__((vector_size(16)));
    const Pair pair = vmin<Pair>(__builtin_shufflevector(q, q, 0, 1), __builtin_shufflevector(q, q, 2, 3));
    return vmin(pair[0], pair[1]);
  }

  template <bool Grey>
  unsigned grow(const i64 (&seeds)[kSeeds]) {
    const i64 size = size_, stride = patch_.row_stride(), padded = round_up(size, 4), mask = order_mask_;
    const i64 channels = Grey ? 1 : patch_.channels(), length = patch_.length(), stamp_stride = stamp_stride_;
    const double *const values = patch_.channel(0), round = ++round_;
    double *const all_stamps = stamps(0), *const all_smallest = smallest_.get();
    Quad* const all_rows = rows_.get();
    i64* const all_trails = trail_.get();
    // A pixel is new while its stamp is below the limit, which in a blocked direction it never is.
    const Quad limits[2] = {blocked_[0] + round, blocked_[1] + round};
    QuadBits spoiled[kSeeds] = {};
    std::fill_n(all_smallest, kSeeds * padded, kTop<double>);
    for (int s = 0; s < kSeeds; ++s) {
      all_trails[s * size] = trail::start(seeds[s]);
      all_stamps[s * stamp_stride + seeds[s]] = round;
    }
    // The added exponent keeps keys from being subnormal.
    QuadBits order = QuadBits{0, 1, 2, 3} + (i64(1) << 52);
    for (i64 k = 0; k + 1 < size; ++k, order += 8) {
      double pushed[kSeeds];
      for (int s = 0; s < kSeeds; ++s) {
        const i64 at = trail::position(all_trails[s * size + k]);
        double* const stamp = all_stamps + s * stamp_stride + at;
        Quad keys[2];
        for (int half = 0; half < 2; ++half) {
          Quad priority = neighbours(values + at, stride, half) - values[seeds[s]];
          if constexpr (!Grey) priority *= priority;
          for (i64 c = 1; c < channels; ++c) {
            const Quad difference = neighbours(values + c * length + at, stride, half) - values[c * length + seeds[s]];
            priority += difference * difference;
          }
          spoiled[s] |= std::bit_cast<QuadBits>(priority);
          const QuadBits key = (std::bit_cast<QuadBits>(priority) & (kTop<i64> ^ mask)) + (order + 4 * half);
          keys[half] = neighbours(stamp, stride, half) < limits[half] ? std::bit_cast<Quad>(key) : kNone;
          all_rows[(s * size + k) * 2 + half] = keys[half];
        }
        mark(stamp, stride, round);
        pushed[s] = least(vmin(keys[0], keys[1]));
      }
      for (int s = 0; s < kSeeds; ++s) {
        double* const smallest = all_smallest + s * padded;
        Quad lowest = kNone;
        for (i64 i = 0; i < k; i += 4) lowest = vmin(lowest, quad(smallest + i));
        const double best = vmin(least(lowest), pushed[s]);
        const i64 row = (std::bit_cast<i64>(best) & mask) / 8, direction = std::bit_cast<i64>(best) & 7;
        all_trails[s * size + k + 1] = all_trails[s * size + row] + steps_[direction];
        // A row gives up its keys in rising order, so those that remain are the larger ones.
        const Quad* keys = &all_rows[(s * size + row) * 2];
        smallest[k] = pushed[s];
        smallest[row] = least(vmin(keys[0] > best ? keys[0] : kNone, keys[1] > best ? keys[1] : kNone));
      }
    }
    unsigned result = 0;
    for (int s = 0; s < kSeeds; ++s)
      result |= unsigned(((spoiled[s][0] | spoiled[s][1] | spoiled[s][2] | spoiled[s][3]) & mask) != 0) << s;
    return result;
  }

  // Stamps the neighbours that were pushed. The frame keeps its infinite stamps.
  TM_INLINE void mark(double* centre, i64 stride, double round) const {
    constexpr double keep = -kTop<double>;
    const double corner = blocked_[0][0] + round;
    const Quad outer = {corner, round, corner, keep}, middle = {round, round, round, keep};
    for (int y = -1; y <= 1; ++y) {
      const Quad marked = vmax(quad(centre + y * stride - 1), y == 0 ? middle : outer);
      std::memcpy(centre + y * stride - 1, &marked, sizeof marked);
    }
  }

  const Patch& patch_;
  const i64 size_, order_mask_, stamp_stride_;
  const Buffer<double> stamps_;    // by seed and position: the last round that pushed the pixel
  const Buffer<Quad> rows_;        // by seed and member: two halves of keys
  const Buffer<double> smallest_;  // by seed and member: the smallest key left in its row
  const Buffer<i64> trail_;        // by seed and member
  i64 steps_[8];
  Quad blocked_[2];
  double round_ = 0;
};

}  // namespace tmorph
