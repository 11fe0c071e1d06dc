// From pixels to keys and from keys to positions, each while turning the planes into lanes or back.
#include "adaptive/kernels.h"
#include "core/parallel.h"
#include "core/transpose.h"

namespace tmorph {
namespace {

using Word = std::int32_t;

// Calls `f(planes, words, keys, first, pixels)` for runs of pixels from `first` on, with scratch words for each key.
template <class F>
void for_each_run(const Array& planes, const Array& keys, i64 run, F f) {
  const i64 pixels = keys.size[1], lanes = keys.size[2], runs = ceil_div(pixels, run);
  in_parallel(keys.planes * runs, [&](Tasks& tasks) {
    const Buffer<Word> words(run * lanes);
    for (i64 task; tasks.next(task);) {
      const i64 plane = task / runs, first = task % runs * run;
      f(matrix_of<Word>(planes, plane).from(0, first), Matrix<Word>{words.get(), 1, lanes},
        keys.plane<i64>(plane).data + first * lanes, first, std::min(run, pixels - first));
    }
  });
}

i64 run_length(const Array& keys) { return std::min(round_up(ceil_div(2048, keys.size[2]), 16), keys.size[1]); }

}  // namespace

void to_keys(const Array& planes, bool maximum, const Array& keys) {
  constexpr Word kInfinity = std::bit_cast<Word>(kTop<float>);
  const i64 lanes = keys.size[2], run = run_length(keys);
  const Word flip = maximum ? 0 : -1;
  std::vector<Word> steps(run * lanes);
  for (i64 pixel = 0; pixel < run; ++pixel) std::fill_n(&steps[pixel * lanes], lanes, Word(pixel));
  for_each_run(planes, keys, run, [&](Matrix<Word> from, Matrix<Word> words, i64* to, i64 first, i64 pixels) {
    copy_matrix(from, words, lanes, pixels);
    for_each_lane<Word>(pixels * lanes, [=, bits = words.data, step = steps.data()](i64 i) {
      const Word magnitude = bits[i] & kTop<Word>, sign = (bits[i] >> 31) ^ flip;
      to[i] = key_of(magnitude > kInfinity ? kNanValue : (magnitude ^ sign) - sign, Word(first) + step[i]);
    });
  });
}

void to_positions(const Array& keys, const Array& positions) {
  const i64 lanes = keys.size[2];
  for_each_run(positions, keys, run_length(keys), [&](Matrix<Word> to, Matrix<Word> words, i64* from, i64, i64 pixels) {
    for_each_lane<Word>(pixels * lanes, [=, word = words.data](i64 i) { word[i] = ~Word(from[i]) & kLastPosition; });
    copy_matrix(words, to, lanes, pixels);
  });
}

}  // namespace tmorph
