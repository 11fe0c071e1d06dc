// Flat extrema of planes so small that the streaming kernels would spend their time starting rows. The whole extended
// plane lies in one buffer, which each step treats as a single long row.
#pragma once

#include "window/chords.h"

namespace tmorph {

// In such a plane a row is a few vectors, and the buffers fit on the stack and in the first cache.
constexpr i64 kSmallRowBytes = 256, kSmallPlaneBytes = 12 << 10;

inline bool is_small_plane(const Array& image, const Window& window) {
  const i64 row = (image.size[2] + window.size[2] - 1) * bytes_of(image.dtype);
  for (int axis = 1; axis < 3; ++axis)
    if (window.origin[axis] < 0 || window.origin[axis] >= window.size[axis]) return false;
  return image.size[0] == 1 && window.size[0] == 1 && window.border <= Border::Constant && image.stride[2] == 1 &&
         row <= kSmallRowBytes && row * (image.size[1] + window.size[1] - 1) <= kSmallPlaneBytes;
}

template <class K, class Convert>
TM_INLINE void copy_rows(const K* from, i64 from_stride, K* to, i64 to_stride, i64 height, i64 width, Convert convert) {
  for (; height-- > 0; from += from_stride, to += to_stride)
    for_each_lane<K>(width, [=](i64 x) { to[x] = convert(from[x]); });
}

// `keys` has `height` + window.size[1] - 1 rows of `stride`. It is used up.
template <class K>
void reduce_small_plane(K* keys, const Window& window, const Runs& runs, i64 height, i64 stride, K* result) {
  const i64 length = (height + window.size[1] - 1) * stride, count = height * stride;
  i64 have = 1;
  if (window.is_box()) {
    lengthen_runs(keys, keys, length - (window.size[2] - 1), 1, window.size[2]);
    return lengthen_runs(keys, result, count, stride, window.size[1] * stride);
  }
  for (const K* sofar = nullptr; const auto& [run, starts] : runs) {
    lengthen_runs(keys, keys, length - (run - 1), std::exchange(have, run), run);
    for (std::size_t i = 0; i < starts.size(); i += 2, sofar = result) {
      const Point &one = starts[i], &other = starts[std::min(i + 1, starts.size() - 1)];
      const K *a = keys + one[1] * stride + one[2], *b = keys + other[1] * stride + other[2];
      combine_rows<Largest>(result, count, sofar ? sofar : a, a, b);
    }
  }
}

template <class Keys>
void small_extremum(Keys codec, const Array& image, const Window& window, const Array& values) {
  using K = typename Keys::Key;
  constexpr i64 kRoom = (kSmallPlaneBytes + kSmallRowBytes + 2 * kVectorBytes) / sizeof(K), kPixelsPerTask = 1 << 14;
  const i64 height = image.size[1], width = image.size[2], stride = width + window.size[2] - 1;
  const i64 together = ceil_div(kPixelsPerTask, height * width);
  const Runs runs = window.is_box() ? Runs() : runs_by_length<Largest>(window);
  const Vec<K> outside = splat(window.border == Border::Constant ? codec.fill : codec.neutral);
  in_parallel(ceil_div(image.planes, together), [&](Tasks& tasks) {
    alignas(64) K keys[kRoom], result[kRoom];
    for (i64 task; tasks.next(task);) {
      for (i64 plane = task * together; plane < std::min((task + 1) * together, image.planes); ++plane) {
        const Plane<K> from = image.plane<K>(plane), to = values.plane<K>(plane);
        for (i64 i = 0, n = (height + window.size[1]) * stride + kLanes<K>; i < n; i += kLanes<K>)
          store(keys + i, outside);
        copy_rows(from.data, from.stride[1], keys + window.origin[1] * stride + window.origin[2], stride, height, width,
                  [codec](K bits) { return codec.encode(bits); });
        reduce_small_plane(keys, window, runs, height, stride, result);
        copy_rows(result, stride, to.data, to.stride[1], height, width, [codec](K key) { return codec.decode(key); });
      }
    }
  });
}

}  // namespace tmorph
