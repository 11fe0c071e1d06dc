// The 3 x 3 x 3 pixels around one as 27 bits, in row-major order. A plane is a volume of one slice.
#pragma once

#include "core/simd.h"

namespace tmorph {

using Cube = std::uint32_t;

constexpr Cube kCentre = 1 << 13, kAll = 0777777777, kFaces = 0020252020 & ~kCentre, kCorners = 0505000505;

TM_INLINE Cube along_x(Cube c) { return c | (c << 1 & 0666666666) | (c >> 1 & 0333333333); }
TM_INLINE Cube along_y(Cube c) { return c | (c << 3 & 0770770770) | (c >> 3 & 0077077077); }
TM_INLINE Cube along_z(Cube c) { return c | c << 9 | c >> 9; }

// With the cells that a step along at most so many axes reaches.
TM_INLINE Cube grown(Cube c, int connectivity) {
  if (connectivity == 1) return along_x(c) | along_y(c) | along_z(c);
  if (connectivity == 2) return along_y(along_x(c)) | along_z(along_x(c) | along_y(c));
  return along_z(along_y(along_x(c)));
}

// Whether the first of `seeds` reaches all others, by steps `within` some cells.
TM_INLINE bool are_connected(Cube seeds, Cube within, int connectivity) {
  Cube found = seeds & -seeds;
  for (Cube before = 0; found != before && (seeds & ~found);)
    before = found, found = grown(found, connectivity) & within;
  return !(seeds & ~found);
}

}  // namespace tmorph
