// As much of CUDA C++ as the kernels use, for g++. A kernel that needs another intrinsic adds it here.
#pragma once

#include <math.h>
#include <stdlib.h>

#include <string>
#include <type_traits>
#include <utility>

#include "races.h"
#include "scheduler.h"
#include "tensor.h"

#define __global__
#define __device__
#define __host__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __restrict__  // other fibers do write through the same pointers
#define __shared__ static __attribute__((section("shared_memory"), used))

struct alignas(8) int2 {
  int x, y;
};

inline int2 make_int2(int x, int y) { return {x, y}; }

namespace emulator {

template <class To, class From>
To bit_cast(From value) {
  To result;
  memcpy(&result, &value, sizeof result);
  return result;
}

template <class T>
T shuffle(unsigned mask, T value, int source, int line) {
  meet(mask, value, line);
  if (!(mask >> source & 1)) fail("a shuffle reads a lane that its mask leaves out");
  return bit_cast<T>(offers[source]);
}

// The lanes of `mask` whose value equals `wanted`.
template <class T>
unsigned lanes_with(unsigned mask, T value, T wanted, int line) {
  meet(mask, value, line);
  unsigned found = 0;
  for (int other = 0; other < LANES; ++other) found |= unsigned(bit_cast<T>(offers[other]) == wanted) << other;
  return found & mask;
}

}  // namespace emulator

#define CALLER int line = __builtin_LINE()

inline void __syncthreads(CALLER) { emulator::wait(emulator::State::AT_BARRIER, line); }

inline void __syncwarp(unsigned mask = ~0u, CALLER) { emulator::meet(mask, 0, line); }

template <class T>
T __shfl_sync(unsigned mask, T value, int source, int width = 32, CALLER) {
  return emulator::shuffle(mask, value, (emulator::lane() & -width) | (source & (width - 1)), line);
}

template <class T>
T __shfl_xor_sync(unsigned mask, T value, int bits, int width = 32, CALLER) {
  const int lane = emulator::lane(), source = lane ^ bits;
  return emulator::shuffle(mask, value, source <= (lane | (width - 1)) ? source : lane, line);
}

template <class T>
T __shfl_up_sync(unsigned mask, T value, int step, int width = 32, CALLER) {
  const int lane = emulator::lane();
  return emulator::shuffle(mask, value, lane % width >= step ? lane - step : lane, line);
}

template <class T>
T __shfl_down_sync(unsigned mask, T value, int step, int width = 32, CALLER) {
  const int lane = emulator::lane();
  return emulator::shuffle(mask, value, lane % width + step < width ? lane + step : lane, line);
}

inline unsigned __ballot_sync(unsigned mask, int vote, CALLER) {
  return emulator::lanes_with<int>(mask, vote != 0, 1, line);
}

#undef CALLER

inline int __popc(unsigned word) { return __builtin_popcount(word); }

inline int __ffs(int word) { return __builtin_ffs(word); }

inline int __double2int_rn(double value) { return (int)lrint(value); }

inline double __longlong_as_double(long long bits) { return emulator::bit_cast<double>(bits); }

inline long long __double_as_longlong(double value) { return emulator::bit_cast<long long>(value); }

inline int __float_as_int(float value) { return emulator::bit_cast<int>(value); }

// Fibers switch only where they wait, so plain updates are atomic. Only the pointer decides the type.
#define ATOMIC(name, result)                               \
  template <class T>                                       \
  UNWATCHED T name(T* place, std::common_type_t<T> value) { \
    const T old = *place;                                  \
    *place = result;                                       \
    return old;                                            \
  }

ATOMIC(atomicAdd, old + value)
ATOMIC(atomicOr, old | value)
ATOMIC(atomicMin, value < old ? value : old)

template <class T>
UNWATCHED T atomicCAS(T* place, std::common_type_t<T> expected, std::common_type_t<T> value) {
  const T old = *place;
  if (old == expected) *place = value;
  return old;
}

namespace emulator {

template <class... Parameters, size_t... Index>
void call(void (*function)(Parameters...), void** values, std::index_sequence<Index...>) {
  function(*(Parameters*)values[Index]...);
}

template <class... Parameters>
void call(void (*function)(Parameters...), void** values) {
  call(function, values, std::index_sequence_for<Parameters...>{});
}

// One character for each parameter: * for a pointer, or else its size in bytes.
template <class... Parameters>
std::string signature(void (*)(Parameters...)) {
  return {(std::is_pointer_v<Parameters> ? '*' : char('0' + sizeof(Parameters)))...};
}

}  // namespace emulator

#define EXPORT_KERNEL(name)                                                                          \
  extern "C" __attribute__((visibility("default"))) const char* signature_of_##name() {              \
    static const std::string text = emulator::signature(name);                                       \
    return text.c_str();                                                                             \
  }                                                                                                  \
  extern "C" __attribute__((visibility("default"))) const char* launch_##name(                       \
      const uint3* shape, void** values, int order, int skip) {                                      \
    return emulator::launch([](void** given) { emulator::call(name, given); }, shape, values, order, skip); \
  }
