// Reduces runs of consecutive values in a logarithmic number of passes.
//
// An operation has `combine(a, b)`, for scalars and vectors, and says whether it is idempotent,
// that is, whether a value may be combined twice.
#pragma once

#include "core/simd.h"

namespace tmorph {

struct Largest {
  static constexpr bool kIdempotent = true;
  template <class V>
  TM_INLINE static V combine(V a, V b) {
    return vmax(a, b);
  }
};

struct Sum {
  static constexpr bool kIdempotent = false;
  template <class V>
  TM_INLINE static V combine(V a, V b) {
    return a + b;
  }
};

// to[i] = from[0][i] combined with ... from[N-1][i], up to the end of the last vector.
// A source may be `to` itself or lie ahead of it.
template <class Op, class W, class... Sources>
TM_INLINE void combine_rows(W* to, i64 count, const W* first, Sources... rest) {
#pragma GCC unroll 2
  for (i64 i = 0; i < count; i += kLanes<W>) {
    Vec<W> v = load(first + i);
    ((v = Op::combine(v, load<W>(rest + i))), ...);
    store(to + i, v);
  }
}

// Given from[i] = the largest of `have` values starting at i, makes to[i] the largest of `want`,
// for the first `count` positions. Each pass makes runs up to four times longer.
template <class W>
TM_INLINE void lengthen_runs(W* from, W* to, i64 count, i64 have, i64 want) {
  for (; 4 * have < want; have *= 4)
    combine_rows<Largest>(from, count + want - 4 * have, from, from + have, from + 2 * have, from + 3 * have);
  const W* last = from + want - have;
  if (want > 3 * have) {
    combine_rows<Largest>(to, count, from, from + have, from + 2 * have, last);
  } else if (want > 2 * have) {
    combine_rows<Largest>(to, count, from, from + have, last);
  } else if (want > have || from != to) {
    combine_rows<Largest>(to, count, from, last);
  }
}

// to[i] = the reduction of from[i .. i + length), for the first `count` positions. Overwrites `from`.
// An idempotent one may take only every `pitch`-th value.
template <class Op, class W>
TM_INLINE void reduce_runs(W* from, W* to, i64 count, i64 length, i64 pitch) {
  if constexpr (Op::kIdempotent) {
    lengthen_runs(from, to, count, pitch, length - 1 + pitch);
  } else {
    // One piece for each digit of the length, in base 4. Nothing is ever subtracted, so an infinity
    // or a huge value cannot spoil the sums beyond its own windows.
    for (i64 piece = 1, done = 0; done < length; piece *= 4) {
      const W *const a = from + done, *const b = a + piece, *const c = b + piece;
      const i64 digit = length / piece % 4;
      if (digit == 1) done ? combine_rows<Op>(to, count, to, a) : combine_rows<Op>(to, count, a);
      if (digit == 2) done ? combine_rows<Op>(to, count, to, a, b) : combine_rows<Op>(to, count, a, b);
      if (digit == 3) done ? combine_rows<Op>(to, count, to, a, b, c) : combine_rows<Op>(to, count, a, b, c);
      if ((done += digit * piece) < length)
        combine_rows<Op>(from, count + length - 4 * piece, from, from + piece, from + 2 * piece, from + 3 * piece);
    }
  }
}

}  // namespace tmorph
