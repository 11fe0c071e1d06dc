// Tells which of a block of pixels lie under a 2-D footprint that has at most one run in each row. A pixel is given by
// its column and row in a tile of at most 256 x 256, so differences may wrap around: one that does lies beyond the
// footprint either way.
#pragma once

#if defined(__AVX2__)
#include <immintrin.h>
#endif

#include "masks/bits.h"
#include "window/window.h"

namespace tmorph {

// What vector types cannot say about bytes.
#if defined(__AVX2__)
namespace bytes {

using Bytes = Vec<std::uint8_t>;

#if defined(__AVX512BW__)
#define TM_WIDEST(name) _mm512_##name
using Raw = __m512i;
TM_INLINE Raw repeated(__m128i part) { return _mm512_maskz_broadcast_i32x4(0xffff, part); }
TM_INLINE Word signed_above(Bytes a, Bytes b) { return _mm512_cmpgt_epi8_mask(Raw(a), Raw(b)); }
#else
#define TM_WIDEST(name) _mm256_##name
using Raw = __m256i;
TM_INLINE Raw repeated(__m128i part) { return _mm256_broadcastsi128_si256(part); }
TM_INLINE Word signed_above(Bytes a, Bytes b) {
  return std::uint32_t(_mm256_movemask_epi8(_mm256_cmpgt_epi8(Raw(a), Raw(b))));
}
#endif

TM_INLINE Bytes magnitude(Bytes a) { return Bytes(TM_WIDEST(abs_epi8)(Raw(a))); }
TM_INLINE Bytes half_rounded_up(Bytes a) { return Bytes(TM_WIDEST(avg_epu8)(Raw(a), Raw{})); }

// One shuffle looks each `index + raised` up in a band of 16 entries. It gives 0 for a sum from 128 on.
TM_INLINE Bytes look_up(const std::uint8_t* band, Bytes index, Bytes raised) {
  const Raw sum = TM_WIDEST(adds_epu8)(Raw(index), Raw(raised));
  return Bytes(TM_WIDEST(shuffle_epi8)(repeated(load_as<__m128i>(band)), sum));
}
#undef TM_WIDEST

}  // namespace bytes
#endif

constexpr int kBlockPixels = 128;
using Members = std::array<Word, kBlockPixels / 64>;

struct alignas(64) Places {
  std::uint8_t x[kBlockPixels], y[kBlockPixels];
};

// For one row of outputs, the columns whose windows hold each pixel: those for which `column - end` is above `bound`,
// both as signed bytes. For a run of n cells, `bound` is 127 - n.
struct alignas(64) Viewers {
  std::uint8_t end[kBlockPixels], bound[kBlockPixels];

  void keep_first(i64 count) { std::fill(bound + count, std::end(bound), 127); }

  // Sets a bit for each pixel that is in the window, and returns their number. `column` comes from RowRuns.
  TM_INLINE int find_members(const std::uint8_t& column, Members& found) const {
#if defined(__AVX2__)
    const bytes::Bytes columns = bytes::Bytes{} + column;
    Word lower = 0, upper = 0;
    for (int i = 0; i < 64; i += kVectorBytes) {
      lower |= bytes::signed_above(columns - load(end + i), load(bound + i)) << i;
      upper |= bytes::signed_above(columns - load(end + 64 + i), load(bound + 64 + i)) << i;
    }
#else
    std::uint8_t flags[kBlockPixels];
    for (int i = 0; i < kBlockPixels; ++i) flags[i] = std::int8_t(column - end[i]) > std::int8_t(bound[i]);
    const Word lower = packed(flags), upper = packed(flags + 64);
#endif
    found[0] = lower, found[1] = upper;
    return std::popcount(lower) + std::popcount(upper);
  }
};

class RowRuns {
 public:
  explicit RowRuns(const Window& window) : height_(int(window.size[1])), middle_(int(window.size[2] / 2)) {
    for (const auto& [start, length] : window.chords())
      lead_[start[1]] = std::uint8_t(middle_ + 1 - start[2]), length_[start[1]] = std::uint8_t(length);
    mirrored_ = height_ % 2;
    for (int y = 0; y < height_; ++y)
      mirrored_ &= length_[y] == 2 * lead_[y] - 1 && length_[y] == length_[height_ - 1 - y];
    for (int y = height_ / 2; mirrored_ && y < height_; ++y)
      steps_[y - height_ / 2] = length_[y] ^ (y + 16 < height_ ? length_[y + 16] : 0);
  }

  std::uint8_t column(int x) const { return std::uint8_t(x + middle_ + 128); }

  void find_viewers(const Places* places, i64 count, i64 row, Viewers* to) const {
#if defined(__AVX2__)
    using namespace bytes;
    constexpr int kVectors = kBlockPixels / kVectorBytes;
    const int height = height_;
    const Bytes top = Bytes{} + std::uint8_t(row), centre = top + std::uint8_t(height / 2);
    for (const bool mirrored = mirrored_; count-- > 0; ++places, ++to) {
      Bytes rows[kVectors], lead[kVectors] = {}, length[kVectors] = {}, raised = Bytes{} + 0x70;
      if (mirrored) {
        for (int v = 0; v < kVectors; ++v) {
          rows[v] = magnitude(centre - load(places->y + kVectorBytes * v));
          length[v] = look_up(steps_, rows[v], raised);
        }
        for (int band = 16; band <= height / 2; band += 16) {
          raised -= 16;
          for (int v = 0; v < kVectors; ++v) length[v] ^= look_up(steps_ + band, rows[v], raised);
        }
        for (int v = 0; v < kVectors; ++v) lead[v] = half_rounded_up(length[v]);
      } else {
        for (int v = 0; v < kVectors; ++v) rows[v] = load(places->y + kVectorBytes * v) - top;
        for (int band = 0; band < height; band += 16) {
          for (int v = 0; v < kVectors; ++v) {
            lead[v] |= look_up(lead_ + band, rows[v], raised), length[v] |= look_up(length_ + band, rows[v], raised);
            rows[v] -= 16;
          }
        }
      }
      for (int v = 0; v < kVectors; ++v) {
        store(to->end + kVectorBytes * v, load(places->x + kVectorBytes * v) + lead[v]);
        store(to->bound + kVectorBytes * v, length[v] ^ 0x7f);
      }
    }
#else
    for (; count-- > 0; ++places, ++to) {
      for (int i = 0; i < kBlockPixels; ++i) {
        const std::uint8_t y = std::uint8_t(places->y[i] - row);
        to->end[i] = std::uint8_t(places->x[i] + lead_[y]), to->bound[i] = length_[y] ^ 0x7f;
      }
    }
#endif
  }

 private:
  const int height_, middle_;
  // By row: how many cells there are from the run's first to the middle column, both included, and in the run.
  std::uint8_t lead_[256] = {}, length_[256] = {};
  // Discs, boxes, diamonds and the like have a centred run in each row, and the same above the middle as below it. From
  // there, `steps_` has each length XOR that of 16 rows further on, so that the bands from a row's own on add up to it.
  bool mirrored_;
  std::uint8_t steps_[128] = {};
};

}  // namespace tmorph
