"""Rows that do not fit, and allocations that fail."""

import contextlib
import gc
import itertools
import logging
import re

import cupy
import numpy as np
import pytest
from scipy import sparse

from fasc_gpu.backends.cuda import memory
from fasc_gpu.backends.cuda.probe import open_device
from fasc_gpu.backends.cuda.room import Room
from fasc_gpu.backends.cuda.selfcheck import stream_all
from fasc_gpu.backends.protocol import Draw
from fasc_gpu.runtime.scratch import Scratch
from tests.checks import assert_same_bits, fit
from tests.cuda.device.helpers import (
    all_rows,
    assert_same_answer,
    assert_same_fit,
    assert_same_sample,
    forms,
    query_from,
    real_spectra,
    to_device,
)
from tests.makers import messy
from tests.rigs import open_shard, prepared, score_of


@pytest.fixture(autouse=True)
def _checked_while_there_is_room(_guarded_buffers):
    open_device(0)
    open_device(0, score_of(2))


@pytest.fixture
def streamed(monkeypatch, caplog, final_checks, request):
    """Makes memory look scarce, on any device. The test must then stream some rows."""
    # The reserve is small, the first block may stay, and each later one has to go.
    answers = itertools.chain([getattr(request, "param", 2**16), 2**30], itertools.cycle([0, 2**30]))
    monkeypatch.setattr(memory, "free_bytes", lambda: next(answers))
    caplog.set_level(logging.INFO, logger="fasc_gpu")

    def some_were_streamed():
        text = "\n".join(record.getMessage() for record in caplog.get_records("call"))
        assert re.search(r"[1-9]\d* rows stay on the GPU and [1-9]\d* are streamed", text)

    final_checks.append(some_were_streamed)


def twins(X, **options):
    """A GPU shard, a CPU shard, and their prepared rows."""
    worker, shard = open_shard("cuda", X, **options)
    return shard, open_shard("numpy", X)[1], sparse.csr_array(prepared(worker.score, X))


def leave_free(machine, pool, n_bytes):
    pool.free_all_blocks()
    machine.capacity = machine.memory.used(0) + n_bytes


@forms
def test_a_streamed_fit_equals_the_cpu_s(backend, streamed, form, fill):
    assert_same_fit(form(messy(0, 300, 70, fill=fill)), backend=backend, batch_size=90, max_iter=4)


@pytest.mark.parametrize("form", ["sparse", "dense"])
@pytest.mark.parametrize("streamed", [2**19], indirect=True)
def test_streamed_real_spectra(real_data, streamed, form):
    X, options = real_spectra("atofms_milwaukee", form)
    assert len(assert_same_fit(X, batch_size=100, **options).counts) > 1


@forms
@pytest.mark.parametrize("eager", [None, "default", "others"])
@pytest.mark.parametrize("own_stream", [False, True])
def test_streams_wait_for_one_another(machine, pool, streamed, form, fill, eager, own_stream):
    machine.eager = eager
    with cupy.cuda.Stream(non_blocking=True) if own_stream else contextlib.nullcontext():
        gpu, cpu, rows = twins(form(messy(0, 300, 40, fill=fill)), batch_size=40)
        for n_centers in (5, 0, 9, 4):
            assert_same_answer(gpu, cpu, query_from(rows, n_centers))
    assert machine.bus["from_pinned"] > 0


@forms
@pytest.mark.parametrize("place", [lambda X: X, to_device], ids=["host", "device"])
def test_a_device_smaller_than_the_rows_streams_them(machine, pool, form, fill, place):
    X = form(messy(0, 900 if fill == 1 else 4000, 128, fill=fill * 1.5))
    given, entries = place(X), sparse.csr_array(X).nnz
    leave_free(machine, pool, 4 * entries)  # a prepared entry takes 4 or 6 bytes
    worker, gpu = open_shard("cuda", given)
    machine.bus.clear()
    query = query_from(sparse.csr_array(prepared(worker.score, X)), 3)
    assert_same_answer(gpu, open_shard("numpy", X)[1], query)
    assert machine.bus["from_pinned"] > entries


def test_cupy_s_memory_limit_is_respected(pool):
    X = messy(0, 900, 128, fill=1)
    pool.set_limit(size=pool.used_bytes() + 300_000)
    try:
        gpu, cpu, rows = twins(X)
        assert_same_answer(gpu, cpu, query_from(rows, 3))
    finally:
        pool.set_limit(size=0)
    assert {block.resident for block in gpu.blocks} == {True, False}


@forms
def test_a_batch_that_does_not_fit_is_halved(machine, pool, form, fill):
    X = form(messy(0, 400, 200, fill=fill))
    leave_free(machine, pool, 200_000)
    machine.claimed_free = 2**30
    machine.launches.clear()
    worker, gpu = open_shard("cuda", X)
    assert machine.n_refusals > 0
    assert 2 <= machine.launches["quantise_rows"] <= 32, "batches went on shrinking"
    assert_same_sample(all_rows(worker, gpu), all_rows(*open_shard("numpy", X)))


@forms
@pytest.mark.parametrize("step", ["assign", "sample", "link"])
def test_rows_are_evicted_when_memory_is_taken_later(machine, form, fill, step):
    gpu, cpu, rows = twins(form(messy(0, 600, 100, fill=fill)), batch_size=100)
    assert_same_answer(gpu, cpu, query_from(rows, 2))
    assert all(block.resident for block in gpu.blocks)
    gpu.backend.centers.sets.clear()
    machine.capacity = machine.memory.used(0)
    if step == "sample":
        assert_same_sample(gpu.sample(Draw(20, 1)), cpu.sample(Draw(20, 1)))
    elif step == "link":
        assert gpu.backend.link(rows[:9], -1.0).weigh(np.ones(9, np.int64)).tolist() == [9] * 9
    assert_same_answer(gpu, cpu, query_from(rows, 3, seed=1))
    assert not all(block.resident for block in gpu.blocks)


@forms
def test_streamed_batches_are_halved_when_memory_is_taken_later(machine, form, fill):
    gpu, cpu, rows = twins(form(messy(0, 600, 100, fill=fill)))
    gpu.backend.run(gpu.evict)
    machine.capacity = machine.memory.used(0) + (100_000 if fill < 1 else 250_000)
    assert_same_answer(gpu, cpu, query_from(rows, 3))
    assert 1000 < gpu.device.piece_bytes < gpu.blocks[0].n_bytes


@forms
@pytest.mark.parametrize("pinned", [True, False])
def test_streamed_rows_are_staged_only_if_they_could_not_be_pinned(machine, pool, form, fill, pinned):
    gpu, cpu, rows = twins(form(messy(0, 600, 100, fill=fill)))
    machine.most_pinned = 2**40 if pinned else 0
    stream_all(gpu.backend)
    machine.most_pinned, machine.n_waits = 2**40, 0
    gpu.assign(query := query_from(rows, 3))
    assert (machine.n_waits == 1) == pinned
    assert [buffer.stage is None for buffer in gpu.backend.streamer.buffers] == [pinned] * 2
    assert_same_answer(gpu, cpu, query)


def test_a_new_buffer_is_not_filled_while_earlier_work_still_reads_its_memory(machine, pool):
    gpu, _, _ = twins(messy(0, 64, 128, fill=1))
    gpu.backend.run(gpu.evict)
    gpu.backend.device.room.buffers.clear()
    pool.free_all_blocks()
    earlier = [cupy.asarray(np.full(gpu.blocks[0].n_bytes, 7, np.uint8)) for _ in range(2)]
    copies = [cupy.empty_like(array) for array in earlier]
    machine.finish()
    machine.eager = "others"
    for copy in copies:
        copy.data.copy_from_device_async(earlier.pop().data, copy.nbytes)
    gpu.backend.streamer.run([(gpu.blocks[0], 0)], lambda block, span: None)
    assert all((copy.get() == 7).all() for copy in copies)


def test_small_uploads_wait_only_when_their_stage_is_full(machine, pool):
    room, arrays = Room(), [np.full(2**16, number) for number in range(9)]  # four fill the stage
    machine.n_waits = 0
    copies = [room.upload(str(number), array) for number, array in enumerate(arrays)]
    assert machine.n_waits == 2
    np.testing.assert_array_equal([room.download(copy) for copy in copies], arrays)


def test_another_library_s_allocator_is_neither_used_nor_replaced(pool):
    def foreign(size):
        raise AssertionError("this memory would be outside CuPy's limit")

    cupy.cuda.set_allocator(foreign)
    assert_same_fit(messy(0, 60))
    assert cupy.cuda.get_allocator() is foreign


def test_any_one_allocation_of_a_fit_may_fail(monkeypatch):
    X, options = messy(0, 40, 8), {"max_iter": 2, "batch_size": 20}
    n_calls, doomed = 0, -1

    def allocate(size):
        nonlocal n_calls
        n_calls += 1
        if n_calls == doomed:
            raise cupy.cuda.memory.OutOfMemoryError(size, 0)
        return cupy.cuda.MemoryPointer(cupy.cuda.Memory(size), 0)

    monkeypatch.setattr(memory, "allocate", allocate)
    assert_same_fit(X, **options)
    for doomed in range(1, n_calls + 1, 3):
        n_calls = 0
        assert_same_fit(X, **options)
        assert n_calls > doomed


@pytest.mark.parametrize("n_bytes", [0, 9_000])
def test_too_little_memory_is_an_error_that_names_the_way_out(machine, pool, n_bytes):
    leave_free(machine, pool, n_bytes)
    with pytest.raises(MemoryError, match=r"out of memory.*backend='numba'"):
        fit(messy(), backend="cuda")


def test_a_fit_gives_its_memory_back_without_the_garbage_collector(pool, streamed):
    before = pool.used_bytes()
    gc.disable()
    try:
        result = fit(messy(), backend="cuda", batch_size=30)
        assert (result.backend, pool.used_bytes()) == ("cuda", before)
    finally:
        gc.enable()


@forms
def test_rows_that_fit_neither_memory_stream_from_disk(streamed, monkeypatch, form, fill):
    spilled, keep = [], Scratch.keep

    def spy(self, arrays):
        kept = keep(self, arrays)
        spilled.append(kept is not arrays)
        return kept

    monkeypatch.setattr(Scratch, "keep", spy)
    X = form(messy(0, 400, fill=fill))
    result = fit(X, backend="cuda", tau_intra=0.9, batch_size=20, memory_limit=1)
    assert any(spilled)
    assert_same_bits(result, fit(X, backend="numpy", tau_intra=0.9))
