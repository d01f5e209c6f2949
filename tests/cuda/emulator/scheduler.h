// Runs a grid one block at a time, with a fiber for each CUDA thread.
//
// A thread runs until it must wait, and a warp runs to the next __syncthreads before another warp starts. That
// is as far apart as a GPU may let them drift, so a missing barrier changes the answer under some lane order.
#pragma once

#include <setjmp.h>
#include <signal.h>

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <numeric>
#include <random>
#include <vector>

#include "fibers.h"

#define UNWATCHED __attribute__((no_sanitize_thread))

struct uint3 {
  unsigned x, y, z;
};

static uint3 threadIdx, blockIdx, blockDim, gridDim;

// The linker gathers every __shared__ variable between these two.
extern "C" __attribute__((weak, visibility("hidden"))) char __start_shared_memory[], __stop_shared_memory[];

namespace emulator {

constexpr int LANES = 32, MOST_THREADS = 1024;
constexpr int POISON = 0x7B;  // huge as any type, and unlike the 0 and -1 that kernels start from

enum Order { FORWARD, REVERSED };  // any other number seeds a shuffle
enum class State { READY, AT_WARP_CALL, AT_BARRIER, DONE };

struct Thread {
  Context context;
  char* stack;
  uint3 index;
  State state;
  int line;  // of the call it waits in
  unsigned mask;
  uint64_t offer;
};

static Thread threads[MOST_THREADS];
static uint64_t offers[LANES];  // what each lane of the running warp brought to its last warp call
static int running;
static Context scheduler;
static void (*kernel)(void**);
static void** arguments;
static sigjmp_buf abandon;
static const char* failure;
// They count the blocks begun, the barriers passed, and each warp's own calls. See races.h.
static uint64_t n_blocks, n_barriers, first_block, n_warp_calls[MOST_THREADS / LANES];

[[noreturn]] inline void fail(const char* reason) {
  failure = reason;
  siglongjmp(abandon, 1);
}

inline int lane() { return running % LANES; }

inline void wait(State state, int line) {
  Thread& thread = threads[running];
  thread.state = state;
  thread.line = line;
  switch_context(&thread.context, &scheduler);
}

// Waits for all lanes of `mask`, after which `offers` holds their values.
template <class T>
void meet(unsigned mask, T value, int line) {
  if (!(mask >> lane() & 1)) fail("a lane made a warp call whose mask leaves it out");
  Thread& thread = threads[running];
  thread.mask = mask;
  thread.offer = 0;
  memcpy(&thread.offer, &value, sizeof value);
  wait(State::AT_WARP_CALL, line);
}

// Wakes each group of lanes that has gathered at one call. Returns whether there was one.
inline bool release_lanes(Thread* warp, int n_lanes) {
  bool released = false;
  for (int first = 0; first < n_lanes; ++first) {
    if (warp[first].state != State::AT_WARP_CALL) continue;
    const unsigned mask = warp[first].mask;
    bool gathered = true;
    for (unsigned rest = mask; rest && gathered; rest &= rest - 1) {
      const int other = __builtin_ctz(rest);
      gathered = other < n_lanes && warp[other].state == State::AT_WARP_CALL && warp[other].mask == mask &&
                 warp[other].line == warp[first].line;
    }
    for (unsigned rest = mask; rest && gathered; rest &= rest - 1) {
      const int other = __builtin_ctz(rest);
      offers[other] = warp[other].offer;
      warp[other].state = State::READY;
    }
    released |= gathered;
  }
  return released;
}

// Wakes the threads at __syncthreads. Returns whether there were any.
inline bool release_barrier(int n_threads) {
  int line = 0;
  for (Thread* thread = threads; thread < threads + n_threads; ++thread) {
    if (thread->state == State::AT_WARP_CALL) fail("a lane named in a warp call's mask never arrived");
    if (thread->state != State::AT_BARRIER) continue;
    if (line && line != thread->line) fail("threads of a block wait at different barriers");
    line = thread->line;
    thread->state = State::READY;
  }
  return line != 0;
}

class Scheduler {
 public:
  explicit Scheduler(int order) : order(order), random(order) {}

  void run_grid(unsigned n_skipped) {
    first_block = n_blocks + 1;
    for (unsigned block : turns(gridDim.x * gridDim.y * gridDim.z)) {
      if (block < n_skipped) continue;
      ++n_blocks;
      blockIdx = unravel(block, gridDim);
      run_block(blockDim.x * blockDim.y * blockDim.z);
    }
  }

 private:
  int order;
  std::minstd_rand random;

  static uint3 unravel(unsigned flat, uint3 shape) {
    return {flat % shape.x, flat / shape.x % shape.y, flat / shape.x / shape.y};
  }

  static void thread_main() {
    kernel(arguments);
    wait(State::DONE, 0);
  }

  std::vector<unsigned> turns(unsigned count) {
    std::vector<unsigned> sequence(count);
    std::iota(sequence.begin(), sequence.end(), 0);
    if (order == REVERSED) std::reverse(sequence.begin(), sequence.end());
    else if (order != FORWARD) std::shuffle(sequence.begin(), sequence.end(), random);
    return sequence;
  }

  void run_block(int n_threads) {
    std::fill(__start_shared_memory, __stop_shared_memory, POISON);
    for (int flat = 0; flat < n_threads; ++flat) {
      Thread& thread = threads[flat];
      if (!thread.stack) thread.stack = new_stack(flat);
      thread.index = unravel(flat, blockDim);
      thread.state = State::READY;
      start_context(thread.context, thread.stack, thread_main);
    }
    do {
      for (int warp : turns((n_threads + LANES - 1) / LANES))
        run_warp(warp * LANES, std::min(LANES, n_threads - warp * LANES));
    } while (++n_barriers, release_barrier(n_threads));
  }

  void run_warp(int first, int n_lanes) {
    const std::vector<unsigned> lanes = turns(n_lanes);
    do {
      for (int next : lanes) {
        running = first + next;
        if (threads[running].state != State::READY) continue;
        threadIdx = threads[running].index;
        switch_context(&scheduler, &threads[running].context);
      }
    } while (++n_warp_calls[first / LANES], release_lanes(threads + first, n_lanes));
  }
};

// `shape` is the grid and then the block, and the first `n_skipped` blocks are left out. Returns what went wrong, or null.
inline const char* launch(void (*body)(void**), const uint3* shape, void** values, int order, int n_skipped) {
  gridDim = shape[0], blockDim = shape[1];
  kernel = body, arguments = values, failure = nullptr;
  const uint64_t n_threads = (uint64_t)blockDim.x * blockDim.y * blockDim.z;
  if (n_threads == 0 || n_threads > MOST_THREADS || blockDim.z > 64) return "invalid block";
  if (!gridDim.x || !gridDim.y || !gridDim.z || gridDim.x >> 31 || gridDim.y >> 16 || gridDim.z >> 16)
    return "invalid grid";

  struct sigaction on_fault = {}, before;
  on_fault.sa_handler = [](int) { fail("illegal memory access"); };
  sigaction(SIGSEGV, &on_fault, &before);
  if (sigsetjmp(abandon, 1) == 0) Scheduler(order).run_grid(n_skipped);
  sigaction(SIGSEGV, &before, nullptr);
  return failure;
}

}  // namespace emulator
