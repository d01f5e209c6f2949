// What kernels/tensor.cuh does on tensor cores. A fragment of halves only remembers where they lie, and the sums
// are dealt to the lanes in an odd order, so that no kernel can come to depend on a layout.
#pragma once

#include <math.h>

#include "scheduler.h"

struct HalfFragment {
  const unsigned short* square;
};

struct SumFragment {
  float values[8];
};

namespace emulator {

inline const float* half_values() {
  static const std::vector<float> values = [] {
    std::vector<float> all(1 << 16);
    for (int bits = 0; bits < 1 << 16; ++bits) {
      const int exponent = bits >> 10 & 31;  // subnormals are flushed, and infinities are not numbers
      const float size = exponent == 0 ? 0 : exponent == 31 ? NAN : ldexpf(1024 + (bits & 1023), exponent - 25);
      all[bits] = bits >> 15 ? -size : size;
    }
    return all;
  }();
  return values.data();
}

inline int cell_of(int index) { return (lane() * 8 + index) * 37 % 256; }

// Every lane of the warp must come, with the same address.
inline void agree_on(const void* address, int line) {
  meet(~0u, address, line);
  if (offers[0] != (uintptr_t)address || (uintptr_t)address % 32) fail("a fragment's address differs or is not aligned");
}

}  // namespace emulator

inline void load_left(HalfFragment& fragment, const unsigned short* square, int line = __builtin_LINE()) {
  emulator::agree_on(fragment.square = square, line);
}

#define load_right load_left

// It rounds to nearest, where a card may cut off.
UNWATCHED inline void multiply_add(SumFragment& sums, const HalfFragment& left, const HalfFragment& right) {
  const float* value = emulator::half_values();
  for (int index = 0; index < 8; ++index) {
    const int cell = emulator::cell_of(index);
    for (int k = 0; k < 16; ++k)
      sums.values[index] += value[left.square[cell / 16 * 16 + k]] * value[right.square[cell % 16 * 16 + k]];
  }
}

inline void store_sums(const SumFragment& sums, float* corner, int stride, int line = __builtin_LINE()) {
  emulator::agree_on(corner, line);
  if (stride % 4) emulator::fail("a fragment's stride is no multiple of 16 bytes");
  for (int index = 0; index < 8; ++index) {
    const int cell = emulator::cell_of(index);
    corner[(long long)(cell / 16) * stride + cell % 16] = sums.values[index];
  }
}
