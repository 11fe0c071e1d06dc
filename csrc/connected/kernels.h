// The kernels of connected operators. Each has a twin of the same name in torchmorph.backends.reference.
// Inputs hold no NaN, and outputs are contiguous.
#pragma once

#include "core/frame.h"
#include "core/keys.h"

namespace tmorph {

// Grows the marker under the mask, or with `bright` false shrinks it above the mask.
void reconstruct(const Array& marker, const Array& mask, bool bright, int connectivity, const Array& result);

// Lowers each peak, or raises each pit, until it has `area` pixels or is the whole plane.
void area_filter(const Array& image, i64 area, bool bright, int connectivity, const Array& result);

// The smallest of the int64 `codes` over each flat zone of the image.
void zone_minimum(const Array& image, const Array& codes, int connectivity, const Array& result);

template <class Keys, class K>
void read_keys(const Keys codec, const Plane<K>& plane, i64 z, i64 y, K* to) {
  const K* from = plane.row(z, y);
  if (plane.stride[2] == 1) return for_each_lane<K>(plane.size[2], [=](i64 x) { to[x] = codec.encode(from[x]); });
  for (i64 x = 0; x < plane.size[2]; ++x) to[x] = codec.encode(from[x * plane.stride[2]]);
}

}  // namespace tmorph
