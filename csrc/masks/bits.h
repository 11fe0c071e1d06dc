// Rows of pixels as bits, the first pixel in the lowest.
#pragma once

#include "core/simd.h"

namespace tmorph {

using Word = std::uint64_t;

// A bit for each of 64 bytes that are 0 or 1.
TM_INLINE Word packed(const std::uint8_t* bytes) {
  Word word = 0;
#if defined(__x86_64__)
  using Bytes = char __attribute__((vector_size(16)));
  for (int i = 0; i < 64; i += 16) word |= Word(__builtin_ia32_pmovmskb128(Bytes(load_as<Bytes>(bytes + i) != 0))) << i;
#else
  for (int i = 0; i < 64; i += 8) word |= load_as<Word>(bytes + i) * 0x0102040810204080 >> 56 << i;
#endif
  return word;
}

// The other way, for the first `count` bits.
inline void unpack(const Word* words, Word flip, i64 count, std::uint8_t* bytes) {
  const auto eight = [=](i64 i) {
    const Word spread = ((words[i / 64] ^ flip) >> i % 64 & 255) * 0x0101010101010101 & 0x8040201008040201;
    return (spread + 0x7f7f7f7f7f7f7f7f) >> 7 & 0x0101010101010101;
  };
  i64 i = 0;
  for (; i + 8 <= count; i += 8) store_as(bytes + i, eight(i));
  for (Word rest = i < count ? eight(i) : 0; i < count; ++i, rest >>= 8) bytes[i] = std::uint8_t(rest);
}

}  // namespace tmorph
