// Finds plain read-modify-writes of one address by two threads that nothing orders. On a GPU one may be lost.
//
// With -fsanitize=thread, g++ calls these hooks before every access. They stand in for its own library.
#pragma once

#include "scheduler.h"

#ifdef __SANITIZE_THREAD__

namespace emulator {

struct Update {
  const void* address;
  uint64_t block, barrier, warp_call;
  int thread;
};

constexpr int N_UPDATES = 1 << 18, N_READS = 4;
static Update updates[N_UPDATES];  // the last for each address, unless another address took its place
static const void* last_reads[N_READS];
static unsigned n_reads;

UNWATCHED inline bool within(const void* address, const void* start, size_t n_bytes) {
  return (uintptr_t)address - (uintptr_t)start < n_bytes;
}

UNWATCHED inline void on_write(const void* address) {
  const char* stack = threads[running].stack;
  const bool in_kernel = within(__builtin_frame_address(0), stack, STACK_BYTES);
  if (!in_kernel || within(address, stack, STACK_BYTES) || within(address, threads, sizeof threads)) return;
  bool was_read = false;
  for (int index = 0; index < N_READS; ++index) was_read |= last_reads[index] == address;
  if (!was_read) return;

  Update& last = updates[((uintptr_t)address * 0x9E3779B97F4A7C15 >> 32) % N_UPDATES];
  const uint64_t warp_call = n_warp_calls[running / LANES];
  if (last.address == address && last.block >= first_block) {
    const bool shared = within(address, __start_shared_memory, __stop_shared_memory - __start_shared_memory);
    const bool in_step = last.thread == running || (last.thread / LANES == running / LANES && last.warp_call != warp_call);
    if (last.block == n_blocks ? last.barrier == n_barriers && !in_step : !shared)
      fail("two threads update one address without an atomic");
  }
  last.address = address, last.block = n_blocks, last.barrier = n_barriers, last.warp_call = warp_call, last.thread = running;
}

}  // namespace emulator

#define HOOKS(size)                                                                      \
  UNWATCHED void __tsan_read##size(void* address) {                                      \
    emulator::last_reads[emulator::n_reads++ % emulator::N_READS] = address;             \
  }                                                                                      \
  UNWATCHED void __tsan_write##size(void* address) { emulator::on_write(address); }      \
  UNWATCHED void __tsan_unaligned_read##size(void*) {}                                   \
  UNWATCHED void __tsan_unaligned_write##size(void*) {}

extern "C" {
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16)
UNWATCHED void __tsan_init() {}
UNWATCHED void __tsan_read_range(void*, long) {}
UNWATCHED void __tsan_write_range(void*, long) {}
}

#endif
