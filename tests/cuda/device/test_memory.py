"""Rows that do not fit, and allocations that fail."""

import contextlib
import gc
import logging
import re

import cupy
import numpy as np
import pytest
from scipy import sparse

from fasc_gpu.backends.cuda import memory
from fasc_gpu.backends.cuda.probe import open_device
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
def streamed(monkeypatch, caplog, final_checks):
    """Makes memory look scarce, on any device. The test must then stream some rows."""
    answers = iter([2**18] * 4)  # room for the first batch or two
    monkeypatch.setattr(memory, "free_bytes", lambda: next(answers, 0))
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


def test_cupy_s_memory_limit_is_respected(machine, pool):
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
    worker, gpu = open_shard("cuda", X)
    assert machine.n_refusals > 0
    assert gpu.blocks[0].n_rows in (200, 100, 50, 25)
    assert len(gpu.blocks) <= 2 * 400 // gpu.blocks[0].n_rows, "batches went on shrinking"
    assert_same_sample(all_rows(worker, gpu), all_rows(*open_shard("numpy", X)))


@forms
@pytest.mark.parametrize("step", ["assign", "sample", "link"])
def test_rows_are_evicted_when_memory_is_taken_later(machine, pool, form, fill, step):
    cupy.cuda.set_allocator(None)  # or the pool would have spare blocks to go on with
    gpu, cpu, rows = twins(form(messy(0, 600, 100, fill=fill)), batch_size=100)
    assert_same_answer(gpu, cpu, query_from(rows, 2))
    assert all(block.resident for block in gpu.blocks)
    leave_free(machine, pool, 0)
    if step == "sample":
        assert_same_sample(gpu.sample(Draw(20, 1)), cpu.sample(Draw(20, 1)))
    elif step == "link":
        assert gpu.backend.link(rows[:9], -1.0).weigh(np.ones(9, np.int64)).tolist() == [9] * 9
    assert_same_answer(gpu, cpu, query_from(rows, 3, seed=1))
    assert not all(block.resident for block in gpu.blocks)


@forms
def test_streamed_batches_are_halved_when_memory_is_taken_later(machine, pool, form, fill):
    cupy.cuda.set_allocator(None)
    gpu, cpu, rows = twins(form(messy(0, 600, 100, fill=fill)))
    gpu.free_memory()  # moves the one block to the host
    batch_bytes = gpu.streamer.batch_bytes
    leave_free(machine, pool, 50_000)
    assert_same_answer(gpu, cpu, query_from(rows, 3))
    assert gpu.streamer.batch_bytes < min(batch_bytes, 25_000)


def test_any_one_allocation_of_a_fit_may_fail(machine):
    X, options = messy(0, 40, 8), {"max_iter": 2, "batch_size": 20}
    n_calls, doomed = 0, -1

    def allocate(size):
        nonlocal n_calls
        n_calls += 1
        if n_calls == doomed:
            raise cupy.cuda.memory.OutOfMemoryError(size, 0)
        return cupy.cuda.MemoryPointer(cupy.cuda.Memory(size), 0)

    cupy.cuda.set_allocator(allocate)
    assert_same_fit(X, **options)
    for doomed in range(6, n_calls + 1, 3):  # the first five hold each row's state, and cannot shrink
        n_calls = 0
        assert_same_fit(X, **options)
        assert n_calls > doomed


@pytest.mark.parametrize("n_bytes", [0, 9_000])
def test_too_little_memory_is_an_error_that_names_the_way_out(machine, pool, n_bytes):
    leave_free(machine, pool, n_bytes)
    with pytest.raises(MemoryError, match=r"out of memory.*backend='numba'"):
        fit(messy(), backend="cuda")


def test_a_fit_gives_its_memory_back_without_the_garbage_collector(machine, pool, streamed):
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
    X = form(messy(0, 150, fill=fill))
    result = fit(X, backend="cuda", tau_intra=0.9, batch_size=20, memory_limit=1)
    assert any(spilled)
    assert_same_bits(result, fit(X, backend="numpy", tau_intra=0.9))
