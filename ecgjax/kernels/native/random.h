// Threefry-2x32 (Salmon et al. 2011), giving the bits that jax.random.bits does.
#pragma once

#include "tasks.h"

namespace ecgjax {

// The two words of the hash of (0, index), joined by exclusive or.
template <class Words>
ALWAYS_INLINE Words threefry(const uint32_t (&keys)[3], Words index) {
  constexpr int kTurns[2][4] = {{13, 15, 26, 6}, {17, 29, 16, 24}};
  Words a = Words{} + keys[0], b = index + keys[1];
#pragma GCC unroll 5
  for (uint32_t group = 0; group < 5; ++group) {
#pragma GCC unroll 4
    for (const int turn : kTurns[group % 2]) a += b, b = (b << turn | b >> (32 - turn)) ^ a;
    a += keys[(group + 1) % 3], b += keys[(group + 2) % 3] + group + 1;
  }
  return a ^ b;
}

inline void random_bits(Pool& pool, const uint32_t* key, Index count, uint32_t* bits) {
  const Index parts = std::clamp<Index>(count >> 14, 1, kMostParts);
  in_parallel(pool, parts, [=](Index part, bool) {
    const uint32_t keys[3] = {key[0], key[1], key[0] ^ key[1] ^ 0x1BD11BDA};
    const Range own = share(count, parts, part);
    across(own.begin, own.end, [&](auto zero, Index i) {
      const auto words = threefry(keys, counting(zero) + uint32_t(i));
      std::memcpy(bits + i, &words, sizeof words);
    });
  });
}

}  // namespace ecgjax
