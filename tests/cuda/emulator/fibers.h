// Fibers: functions with stacks of their own that take turns on one CPU thread.
#pragma once

#include <sys/mman.h>
#include <ucontext.h>

#include <cstddef>

namespace emulator {

constexpr size_t STACK_BYTES = 64 * 1024;

// Stacks are staggered, or their tops would all compete for one set of the CPU's cache.
inline char* new_stack(int number) {
  const size_t shift = number % 32 * 128;
  return (char*)mmap(nullptr, STACK_BYTES + shift, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) + shift;
}

#if defined(__x86_64__)

// swapcontext makes a system call for each switch, which would be most of the emulator's time.
struct Context {
  void* stack_pointer;
};

extern "C" __attribute__((visibility("hidden"))) void switch_context(Context* from, Context* to);
asm(R"(
  .pushsection .text
switch_context:
  push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15
  mov %rsp, (%rdi)
  mov (%rsi), %rsp
  pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp
  pop %rax
  jmp *%rax
  .popsection
)");

// The first switch pops six registers, then the address to go to. `entry` must not return.
inline void start_context(Context& context, char* stack, void (*entry)()) {
  void** frame = (void**)(stack + STACK_BYTES) - 8;
  frame[6] = (void*)entry;
  frame[7] = nullptr;
  context.stack_pointer = frame;
}

#else

using Context = ucontext_t;

inline void switch_context(Context* from, Context* to) { swapcontext(from, to); }

inline void start_context(Context& context, char* stack, void (*entry)()) {
  getcontext(&context);
  context.uc_stack.ss_sp = stack;
  context.uc_stack.ss_size = STACK_BYTES;
  makecontext(&context, entry, 0);
}

#endif

}  // namespace emulator
