// The kernels of connected operators. Each has a twin of the same name in torchmorph.backends.reference.
// Inputs hold no NaN, and outputs are contiguous.
#pragma once

#include "core/frame.h"
#include "window/window.h"

namespace tmorph {

// Grows the marker under the mask, or with `bright` false shrinks it above the mask.
void reconstruct(const Array& marker, const Array& mask, bool bright, int connectivity, const Array& result);

// Lowers each peak, or raises each pit, until it has `area` pixels or is the whole plane.
void area_filter(const Array& image, i64 area, bool bright, int connectivity, const Array& result);

// For each peak, the position of the saddle at which its piece dies, or -1. Other pixels get their own position.
void persistence(const Array& image, const Array& flooded, int connectivity, const Array& saddles);

// The same for the deaths that a loss counts. `near` is the one label of `truth` in a pixel's window, 0 for none, or
// -1 for several.
void wrong_merges(const Array& image, const Array& truth, const Array& near, const Window& window, int connectivity,
                  const Array& saddles);

// The smallest of the int64 `codes` over each flat zone of the image.
void zone_minimum(const Array& image, const Array& codes, int connectivity, const Array& result);

template <class Keys, class K>
void read_keys(const Keys codec, const Plane<K>& plane, i64 z, i64 y, K* to) {
  const K* from = plane.row(z, y);
  if (plane.stride[2] == 1) return for_each_lane<K>(plane.size[2], [=](i64 x) { to[x] = codec.encode(from[x]); });
  for (i64 x = 0; x < plane.size[2]; ++x) to[x] = codec.encode(from[x * plane.stride[2]]);
}

}  // namespace tmorph
