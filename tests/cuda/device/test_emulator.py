"""The harness catches planted bugs. Without this, the other tests' passing would mean little."""

import contextlib
import gc

import cupy
import cupyx
import numpy as np
import pytest

from tests.cuda.emulator.build import LANE_ORDERS, KernelError

SOURCE = """
extern "C" __global__ void rotate(int* out, int step, int block_barrier, int warp_barrier) {
  __shared__ int stage[64];
  stage[threadIdx.x] = threadIdx.x;
  if (block_barrier) __syncthreads();
  if (warp_barrier) __syncwarp();
  out[threadIdx.x] = stage[threadIdx.x ^ step];
}

extern "C" __global__ void copy(const int* values, int shift, int* out) {
  out[threadIdx.x] = values[(int)threadIdx.x + shift];
}

extern "C" __global__ void shuffle_without_lane_0(int* out) {
  if (threadIdx.x) out[threadIdx.x] = __shfl_xor_sync(0xffffffffu, 1, 1);
}

extern "C" __global__ void split_barrier(int* out) {
  if (threadIdx.x < 32) __syncthreads();
  else __syncthreads();
}
"""


def launch(name, n_threads, *arguments):
    arguments = [np.int32(value) if isinstance(value, int) else value for value in arguments]
    cupy.RawKernel(SOURCE, name)((1,), (n_threads,), tuple(arguments))


@pytest.mark.parametrize("lane_order", LANE_ORDERS)
@pytest.mark.parametrize(
    ("step", "barriers", "correct"),
    [(32, (1, 0), True), (32, (0, 1), False), (1, (0, 1), True), (1, (0, 0), False)],
)
def test_a_removed_barrier_changes_the_answer(machine, lane_order, step, barriers, correct):
    machine.lane_order, out = lane_order, cupy.empty(64, np.int32)
    launch("rotate", 64, out, 0, 1, 1)  # leaves the right values behind, for the poison to wipe
    launch("rotate", 64, out, step, *barriers)
    assert np.array_equal(out.get(), np.arange(64) ^ step) == correct


def test_the_lane_orders_differ(machine):
    answers = set()
    for machine.lane_order in LANE_ORDERS:
        out = cupy.empty(64, np.int32)
        launch("rotate", 64, out, 1, 0, 0)
        answers.add(out.get().tobytes())
    assert len(answers) == len(LANE_ORDERS)


@pytest.mark.parametrize(("n_out", "shift"), [(6, 0), (7, 1), (7, -1)], ids=["write", "read", "read before"])
def test_an_overrun_by_one_element_is_caught(machine, n_out, shift):
    machine.guard_start = shift < 0
    values, out = cupy.zeros(7, np.int32), cupy.empty(n_out, np.int32)
    launch("copy", 7, values, shift, out)
    with pytest.raises(KernelError, match="copy: illegal memory access"):
        out.get()


@pytest.mark.parametrize(
    ("name", "complaint"),
    [("shuffle_without_lane_0", "never arrived"), ("split_barrier", "different barriers")],
)
def test_divergence_that_would_hang_is_caught(machine, name, complaint):
    out = cupy.empty(64, np.int32)
    launch(name, 64, out)
    with pytest.raises(KernelError, match=complaint):
        out.get()


def test_fresh_memory_is_not_zero(machine):
    assert cupy.empty(100, np.uint8).get().all()


def test_memory_of_another_device_is_refused(machine):
    values = cupy.zeros(4, np.int32)
    with cupy.cuda.Device(1), pytest.raises((KernelError, ValueError), match="device"):
        launch("copy", 4, values, 0, cupy.empty(4, np.int32))


def test_a_full_device_raises_cupy_s_own_error(machine, pool):
    machine.capacity = machine.memory.used(0) + 2**20
    held = cupy.empty(2**20, np.uint8)
    with pytest.raises(cupy.cuda.memory.OutOfMemoryError):
        cupy.empty_like(held)


@pytest.mark.parametrize("waits", [True, False])
def test_a_missing_wait_for_a_copy_changes_the_answer(machine, waits):
    pinned, values, out = cupyx.empty_pinned(8, np.int32), cupy.empty(8, np.int32), cupy.empty(8, np.int32)
    pinned[:] = range(8)
    copier = cupy.cuda.Stream(non_blocking=True)
    values.set(pinned, stream=copier)
    if waits:
        cupy.cuda.get_current_stream().wait_event(copier.record())
    launch("copy", 8, values, 0, out)
    assert np.array_equal(out.get(), pinned) == waits
    assert (machine.bus["to_device"], machine.bus["to_host"]) == (32, 32)


@pytest.mark.parametrize("waits", [True, False])
def test_a_copy_that_overtakes_a_kernel_changes_the_answer(machine, waits):
    values, out = cupy.asarray(np.arange(8, dtype=np.int32)), cupy.empty(8, np.int32)
    machine.finish()
    machine.eager, copier = "others", cupy.cuda.Stream(non_blocking=True)
    launch("copy", 8, values, 0, out)
    if waits:
        copier.wait_event(cupy.cuda.get_current_stream().record())
    values.set(np.zeros(8, np.int32), stream=copier)
    assert np.array_equal(out.get(), range(8)) == waits


RACES = """
extern "C" __global__ void count(int* total, int* others, int n_threads, int kind) {
  __shared__ int on_chip;
  if (threadIdx.x == 0) on_chip = 0;
  __syncthreads();
  if (threadIdx.x % n_threads) return;
  if (kind == 0) atomicAdd(total, 1), others[blockIdx.x * 64 + threadIdx.x] += 1, atomicAdd(&on_chip, 1);
  if (kind == 1) *total += 1;
  if (kind == 2) on_chip += 1, others[blockIdx.x * 64 + threadIdx.x] = on_chip;
}
"""


@pytest.mark.parametrize(
    ("n_blocks", "step", "kind", "lost"),
    [
        (2, 1, 0, False),
        (1, 64, 1, False),
        (1, 1, 1, True),
        (1, 32, 1, True),
        (2, 64, 1, True),
        (2, 64, 2, False),
        (1, 32, 2, True),
    ],
    ids=["atomic", "alone", "lanes", "warps", "blocks", "each block's own", "shared"],
)
def test_an_update_that_could_be_lost_is_caught(machine, n_blocks, step, kind, lost):
    machine.watch, total = True, cupy.zeros(1, np.int32)
    arguments = total, cupy.zeros(128, np.int32), np.int32(step), np.int32(kind)
    cupy.RawKernel(RACES, "count")((n_blocks,), (64,), arguments)
    with pytest.raises(KernelError, match="without an atomic") if lost else contextlib.nullcontext():
        total.get()


def test_the_garbage_collector_cannot_reorder_a_stream(machine):
    """Freeing waits for all work, so in the midst of one piece of it that would run the next ones first."""
    done = []

    def first():
        done.append(len([[] for _ in range(300_000)]))  # enough to set the collector off

    gc.collect()
    cycle = [cupy.empty(1)]
    cycle.append(cycle)
    machine.submit(0, first)
    machine.submit(0, lambda: done.append("second"))
    del cycle
    cupy.cuda.runtime.deviceSynchronize()
    assert done == [300_000, "second"]
