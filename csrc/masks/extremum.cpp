// Dilates a mask on packed bits. An erosion is the dilation of the complement.
//
// A slab of the extended image is one string of bits. For each length of chord it is smeared that far, and for each
// column that such chords start at it is shifted. A chord then costs one OR of whole words.
#include <map>

#include "core/parallel.h"
#include "masks/bits.h"
#include "masks/kernels.h"

namespace tmorph {
namespace {

constexpr i64 kBlock = 4 * kLanes<Word>, kSlabWords = 1 << 15;

// `to = from >> shift`, or with `Joins` `to |= ...`, in which case the two may be the same.
template <bool Joins>
void shift_down(const Word* from, i64 shift, i64 count, Word* to) {
  const i64 whole = shift / 64, rest = shift % 64;
  for (i64 i = 0; i < count; i += kLanes<Word>) {
    const Vec<Word> shifted = load(from + i + whole) >> rest | load(from + i + whole + 1) << 1 << (63 - rest);
    store(to + i, Joins ? load(to + i) | shifted : shifted);
  }
}

void join(const Word* from, const std::vector<i64>& offsets, i64 count, Word* to) {
  for (i64 i = 0; i < count; i += kBlock) {
    Vec<Word> sums[4];
    for (int k = 0; k < 4; ++k) sums[k] = load(to + i + k * kLanes<Word>);
    for (const i64 offset : offsets)
      for (int k = 0; k < 4; ++k) sums[k] |= load(from + offset + i + k * kLanes<Word>);
    for (int k = 0; k < 4; ++k) store(to + i + k * kLanes<Word>, sums[k]);
  }
}

}  // namespace

void mask_extremum(const Array& mask, const Window& window, bool maximum, const Array& result) {
  using Byte = std::uint8_t;
  const Point& size = mask.size;
  const int axis = size[0] > 1 ? 0 : 1;
  const i64 width = size[2] + window.size[2] - 1, pitch = ceil_div(width, 64), n = size[axis];
  // A slab stays in the cache if it can, but is no thinner than the window, or than the threads need.
  const i64 per_step = pitch * (axis ? 1 : size[1] + window.size[1] - 1);
  const i64 thickest = std::max(kSlabWords / per_step, 2 * window.size[axis]);
  const i64 least_slabs =
      n >= 2 * window.size[axis] && volume(size) > 1 << 16 ? ceil_div(thread_count(), mask.planes) : 1;
  const i64 slabs = std::min(round_up(ceil_div(n, thickest), least_slabs), n);
  Point most = size;
  most[axis] = ceil_div(n, slabs);
  const i64 height = most[1] + window.size[1] - 1, words = (most[0] + window.size[0] - 1) * height * pitch;

  std::map<i64, std::map<i64, std::vector<i64>>> chords;  // by length and column: the offsets of their rows
  for (const Chord& chord : window.chords())
    chords[chord.length][chord.start[2]].push_back((chord.start[0] * height + chord.start[1]) * pitch);
  const Word flip = maximum ? 0 : ~Word(0);
  const Byte outside = window.border == Border::Constant ? Byte(window.fill.integer) : !maximum;

  in_parallel(mask.planes * slabs, [&](Tasks& tasks) {
    Buffer<Word> smeared(words + pitch + kBlock), shifted(words + kBlock), sums(most[0] * height * pitch + kBlock);
    Buffer<Byte> line(64 * pitch);
    for (i64 task; tasks.next(task);) {
      const Plane<Byte> from = mask.plane<Byte>(task / slabs), to = result.plane<Byte>(task / slabs);
      Point corner{0, 0, 0}, part = size;
      corner[axis] = n * (task % slabs) / slabs, part[axis] = n * (task % slabs + 1) / slabs - corner[axis];
      for (i64 row = 0; row < words / pitch; ++row) {
        const i64 z = window.source(0, corner[0] + row / height, size[0]);
        const i64 y = window.source(1, corner[1] + row % height, size[1]), left = window.origin[2];
        std::memset(line.get(), outside, width);
        if (z >= 0 && y >= 0) {
          const Byte* pixels = from.row(z, y);
          const bool is_dense = from.stride[2] == 1;
          if (is_dense) std::memcpy(&line[left], pixels, size[2]);
          for (i64 x = 0; x < width && (!is_dense || window.border > Border::Constant); ++x) {
            if (is_dense && x == left && (x += size[2]) == width) break;
            if (const i64 source = window.source(2, x, size[2]); source >= 0) line[x] = pixels[source * from.stride[2]];
          }
        }
        for (i64 i = 0; i < pitch; ++i) smeared[row * pitch + i] = packed(&line[64 * i]) ^ flip;
      }
      std::fill_n(sums.get(), most[0] * height * pitch, 0);
      i64 covered = 1;
      for (const auto& [length, columns] : chords) {
        for (i64 step; (step = std::min(covered, length - covered)) > 0; covered += step)
          shift_down<true>(smeared.get(), step, words, smeared.get());
        for (const auto& [x, offsets] : columns) {
          shift_down<false>(smeared.get(), x, words, shifted.get());
          for (i64 z = 0; z < part[0]; ++z)
            join(&shifted[z * height * pitch], offsets, part[1] * pitch, &sums[z * height * pitch]);
        }
      }
      for (i64 z = 0; z < part[0]; ++z)
        for (i64 y = 0; y < part[1]; ++y)
          unpack(&sums[(z * height + y) * pitch], flip, size[2], to.row(corner[0] + z, corner[1] + y));
    }
  });
}

}  // namespace tmorph
