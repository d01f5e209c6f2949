"""On real worker processes. Partitions are small enough for NumPy, so that no worker compiles."""

import asyncio
import functools
import os
import signal
import time

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy import sparse

from bench.inputs import write_store
from fasc_gpu import Similarity
from fasc_gpu.backends.dask import shard, worker
from fasc_gpu.backends.workload import Work
from fasc_gpu.io.chunks import Chunk
from tests.checks import assert_identical, assert_same_bits, fit
from tests.makers import blobs, junk, messy, minus_distance

X = messy(0, 300)
CHUNKS = (0, 1, 170, 0, 29, 100, 0)
OPTIONS = {"tau_intra": 0.9, "max_clusters": [2, 4, 8], "max_iter": 3}


@pytest.fixture(scope="module")
def shared():
    private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=0, **private) as cluster,
        Client(cluster) as client,
    ):
        yield client


def held(client):
    return sum(client.run(lambda: len(worker._fits)).values())


def until(condition):
    for _ in range(2400):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("the cluster never came to that state")


def idle(client):
    return not any(client.run(lambda dask_worker: len(dask_worker.state.tasks)).values())


def settled(client):
    """Both workers run, and their nannies know it: one that loses a worker while it starts gives up."""
    cluster = client.cluster
    for name, nanny in list(cluster.workers.items()):
        if nanny.status.name in ("closed", "failed"):
            del cluster.workers[name]
            cluster.scale(2)
    nannies = list(cluster.workers.values())
    running = {n.worker_address for n in nannies if n.process and n.process.status.name == "running"}
    return len(running) == 2 and running == set(client.nthreads())


@pytest.fixture
def client(shared):
    """One client serves every fit, and each must leave the workers clean."""
    until(lambda: settled(shared))
    yield shared
    assert held(shared) == 0


def chunked(rows, chunks=CHUNKS):
    return da.from_array(rows, chunks=(chunks, -1))


def of_blocks(make, rows=X, chunks=(100, 100, 100)):
    """`make(block, index)` runs on a worker."""
    pieces = np.split(rows, np.cumsum(chunks)[:-1])
    return da.concatenate(
        [da.from_delayed(dask.delayed(make)(p, i), p.shape, float) for i, p in enumerate(pieces)]
    )


LAYOUTS = {
    "uneven and empty": lambda: chunked(X),
    "split columns": lambda: da.from_array(X, chunks=(110, 7)),
    "sparse blocks": lambda: chunked(X).map_blocks(sparse.csr_array, dtype=float),
    "unknown sizes": lambda: (rows := chunked(np.vstack([X, -1 - X]), 130))[rows[:, 0] >= 0],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_dask_array_gives_the_bits_of_memory(client, layout):
    result = fit(LAYOUTS[layout](), **OPTIONS)
    assert result.backend == "dask"
    assert_same_bits(result, fit(X, **OPTIONS))
    assert_identical(result.predict(LAYOUTS[layout]()), result.labels)


SCORES = {
    "dual": {"similarity": "dual-cosine", "missing_polarity": "match"},
    "term-wise": {"similarity": "entropy", "tau_intra": 0.8},
    "median": {"similarity": "manhattan", "tau_intra": 0.75},
    "custom": {
        "similarity": Similarity(minus_distance, functools.partial(np.median, axis=0)),
        "tau_intra": -50,
    },
    "streamed": {"memory_limit": 1},
}


@pytest.mark.parametrize("score", SCORES)
def test_scores_and_options(client, score):
    options = OPTIONS | SCORES[score]
    expected = fit(X, **options)
    assert len(expected.counts) > 1
    assert_same_bits(fit(chunked(X), **options), expected)


def test_rows_from_the_client_are_sent_in_pieces(client, monkeypatch):
    monkeypatch.setattr(shard, "_PARTITION_ENTRIES", (200, 200))
    monkeypatch.setattr(shard, "_LABELS_AT_ONCE", 100)
    assert_same_bits(fit(sparse.csr_array(X), backend="dask", **OPTIONS), fit(X, **OPTIONS))


def test_workers_open_a_store_themselves(client, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)  # which is not the workers' folder
    monkeypatch.setattr(shard, "_PARTITION_ENTRIES", (700, 700))
    monkeypatch.setattr(client, "scatter", None)
    write_store("rows.fasc", [Chunk(sparse.csr_array(part)) for part in np.split(X, [40])])
    assert_same_bits(fit("rows.fasc", backend="dask", **OPTIONS), fit(X, **OPTIONS))


def test_a_sampled_pool_whose_outliers_are_all_in_one_partition(client, monkeypatch):
    monkeypatch.setattr("fasc_gpu.engine.promotion.POOL_LIMITS", (200, 200))
    asked, ask = [], shard.DaskShard._ask

    def spy(self, question, *arguments, **options):
        asked.append(question)
        return ask(self, question, *arguments, **options)

    monkeypatch.setattr(shard.DaskShard, "_ask", spy)
    rows = np.vstack([blobs(0, 1600, 60, n_types=3, noise=0.1), junk(0, 300, 60, 2)])
    options = {"tau_intra": 0.9, "max_clusters": [3, 6, 9, 12], "max_iter": 4}
    assert_same_bits(fit(chunked(rows, (800, 800, 300)), **options), fit(rows, backend="numpy", **options))
    assert asked.count("sample_share") > 4  # a partition's fair share was too little


def test_a_local_checkpoint_resumes_on_the_cluster(client, tmp_path):
    fit(X, checkpoint=tmp_path / "run", **OPTIONS | {"max_iter": 2})
    seen = []
    result = fit(chunked(X), checkpoint=tmp_path / "run", callback=seen.append, **OPTIONS)
    assert_same_bits(result, fit(X, **OPTIONS))
    assert seen[0]["iteration"] == 3


@pytest.mark.parametrize("form", [chunked, np.asarray, sparse.csr_array])
def test_errors_name_the_row_in_the_whole(client, monkeypatch, form):
    monkeypatch.setattr(shard, "_PARTITION_ENTRIES", (500, 500))
    rows = X.copy()
    rows[234, 5] = np.nan
    with pytest.raises(ValueError, match="NaN at row 234, column 5 of X"):
        fit(form(rows), backend="dask")


def test_a_block_of_another_shape_than_declared_is_refused(client):
    with pytest.raises(ValueError, match=r"from row 100 has shape \(100, 23\), but \(100, 24\)"):
        fit(of_blocks(lambda block, index: block[:, 1:] if index == 1 else block))


def test_a_task_that_outlives_its_fit_keeps_nothing(client):
    settings = worker.Settings("ended", fit(X)._model.score, 1, None, None, Work(1, 1))
    client.run(worker.drop, settings.job)
    late = client.submit(functools.partial(worker.load, settings, 0, "X", slice(0, 300), X))
    assert late.exception() is not None


def test_rows_of_a_vanished_client_make_way_for_the_next_fit(client, monkeypatch):
    everywhere = {"backend": "dask", **OPTIONS}
    monkeypatch.setattr(shard, "_PARTITION_ENTRIES", (500, 500))
    with monkeypatch.context() as patch, Client(client.scheduler.address):
        patch.setattr(shard.DaskShard, "close", lambda self: None)
        fit(X, **everywhere)
    until(lambda: idle(client))
    assert held(client) > 0
    fit(X, **everywhere)


def test_an_answer_may_take_longer_to_fetch_than_a_poll(client, monkeypatch):
    gather, calls = client._gather, []

    async def slowly(*arguments, **options):
        calls.append(None)
        assert len(calls) < 60, "the fetch is broken off again and again"
        await asyncio.sleep(0.03)
        return await gather(*arguments, **options)

    monkeypatch.setattr(shard, "_POLL_SECONDS", 0.01)
    monkeypatch.setattr(client, "_gather", slowly)
    assert_same_bits(fit(chunked(X, 300), max_iter=2), fit(X, max_iter=2))


@pytest.mark.parametrize("question", ["assign", "sample_share", "labels_by_index"])
def test_a_worker_killed_mid_run(client, monkeypatch, caplog, question):
    """Before `sample` and `labels`, the rows must also be labelled again."""
    ask, turns = shard.DaskShard._ask, []

    def kill_first(self, asked, *arguments, **options):
        turns.append(asked)
        if asked == question and turns.count(asked) == (1 if asked == "labels_by_index" else 2):
            os.kill(client.run(os.getpid)[self.addresses[1]], signal.SIGKILL)
        return ask(self, asked, *arguments, **options)

    monkeypatch.setattr(shard.DaskShard, "_ask", kill_first)
    assert_same_bits(fit(chunked(X), **OPTIONS), fit(X, **OPTIONS))
    assert "Lost the Dask worker" in caplog.text


def test_a_worker_killed_while_loading(client, tmp_path):
    def make(block, index):
        if index == 2 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    assert_same_bits(fit(of_blocks(make), **OPTIONS), fit(X, **OPTIONS))
    assert (tmp_path / "died").exists()


def test_rows_that_were_lost_on_the_way_are_sent_again(client, monkeypatch):
    scatter, failures = client.scatter, [ConnectionResetError()]

    def unreliable(*arguments, **options):
        if failures:
            raise failures.pop()
        return scatter(*arguments, **options)

    monkeypatch.setattr(client, "scatter", unreliable)
    assert_same_bits(fit(X, backend="dask", **OPTIONS), fit(X, **OPTIONS))
    failures += [ConnectionResetError()] * 5
    with pytest.raises(OSError, match="keep dying with the rows from 0 on"):
        fit(X, backend="dask")
