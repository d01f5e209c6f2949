"""Tensor cores, heads and float32 bounds spare exact work, and no answer shows it."""

import cupy
import numpy as np
import pytest
from scipy import sparse

import fasc_gpu
from bench.inputs import embeddings
from fasc_gpu.backends.common import skipping
from fasc_gpu.backends.cuda import probe, screen
from fasc_gpu.backends.cuda.assigning import Plan
from fasc_gpu.backends.cuda.blocks import Block
from fasc_gpu.backends.protocol import Query
from fasc_gpu.engine import state
from tests.backends.numba.test_sparse_screen import near_copies
from tests.checks import assert_identical
from tests.cuda.device.helpers import assert_same_answer, assert_same_fit, assert_same_graph, scores
from tests.makers import SIGNED_NAMES, blobs, messy
from tests.rigs import open_shard, plain_query, prepared


def assert_same_on_the_edge(X, n_centers, **options):
    """Thresholds are put right on similarities that occur."""
    (gpu, actual), (cpu, expected) = open_shard("cuda", X, **options), open_shard("numpy", X, **options)
    rows = prepared(cpu.score, X)
    rows = rows[rows.any(axis=1)]
    centers = np.random.default_rng(0).choice(rows, n_centers)
    for value in np.quantile(cpu.score.compare(rows, centers), [0.8, 0.97], method="nearest"):
        for threshold, step in ((value, 0), (np.nextafter(value, 2), 2.0**-14), (value, 2.0**-7)):
            assert_same_answer(
                actual, expected, Query(centers, -step * (np.arange(n_centers) // 9), threshold)
            )
        assert_same_graph(gpu, cpu, rows, value)


@scores
def test_near_ties_of_dense_rows(score):
    assert_same_on_the_edge(near_copies(blobs(0, 6, 50, n_types=2, fill=1, signed=True), 70), 40, **score)


@pytest.mark.parametrize("similarity", ["euclidean", "manhattan", "maximum", "geometric", "entropy"])
def test_near_ties_under_a_term_wise_score(similarity):
    X = near_copies(messy(0, 6, 90, n_types=2, fill=0.5, signed=similarity in SIGNED_NAMES), 50)
    assert_same_on_the_edge(sparse.csr_array(X), 70, similarity=similarity)


@scores
@pytest.mark.parametrize("power", [1, 5])
def test_many_centres_for_long_sparse_rows(score, power):
    X = messy(0, 140, 260, n_types=25, fill=0.3, signed=True) ** power
    assert_same_on_the_edge(sparse.csr_array(X), 270, **score)


def test_flat_rows_whose_roundings_all_go_one_way():
    X = (np.arange(300) < np.arange(160, 300)[:, None]).astype(float)
    assert_same_on_the_edge(X, 60)


def test_the_tensor_cores_leave_few_centres_to_rescore():
    X = embeddings(400, 96, 100)
    X[-20:] = 0
    worker, shard = open_shard("cuda", X)
    if not screen.suits(worker.device):
        pytest.skip("this card has no tensor cores")
    worker.device.n_rescored = cupy.zeros(1, np.int64)
    shard.assign(plain_query(prepared(worker.score, X[:150]), 0.6))
    assert len(X) <= worker.device.n_rescored.get()[0] < 1.2 * len(X)


def test_a_card_without_tensor_cores_takes_the_plain_kernel(machine):
    machine.capability = 61
    assert_same_fit(messy(0, 60, fill=1))
    assert machine.launches["assign_dense"] > machine.launches["screen_dense"] == 0


@pytest.mark.parametrize(
    "options", [{}, {"similarity": "dual-cosine", "rule": "sf"}, {"similarity": "geometric"}]
)
def test_wide_centres_and_sums_cross_the_bus_sparse(machine, monkeypatch, options):
    rows = sparse.csr_array(blobs(0, 150, 60, n_types=20, fill=0.15))
    X = sparse.csr_array((rows.data, rows.indices * 33, rows.indptr), shape=(150, 2000))
    monkeypatch.setattr(skipping, "DENSE_SUMS", 0)
    monkeypatch.setattr(state, "DENSE_CENTERS", 0)
    totals = []
    fasc_gpu.cluster(X, backend="cuda", callback=lambda record: totals.append(machine.bus.copy()), **options)
    result = assert_same_fit(X, **options)
    moved = (totals[-1] - totals[0]).total() / (len(totals) - 1)
    assert moved < result.centers.nbytes / 2


@pytest.mark.parametrize("capability", [70, 1000], ids=["tensor cores", "plain"])
def test_a_dense_block_past_2_to_the_31_entries(machine, monkeypatch, capability):
    """Only the last blocks of each launch run, and the memory of the other rows is never touched."""
    monkeypatch.setattr(probe, "_TENSOR_CAPABILITY", capability)
    X = blobs(0, 128, 1024, n_types=3, fill=1)
    worker, _ = open_shard("cuda", X[:1])
    rows, n_rows = prepared(worker.score, X), 2**21 + 128
    monkeypatch.setattr("fasc_gpu.backends.cuda.assigning.LAUNCH_PRODUCTS", 2**60)
    machine.capacity, machine.poison, worker.device.piece_bytes = 2**36, False, 2**36
    table, out = (
        cupy.empty((n_rows, 1024), np.int32),
        [cupy.empty(n_rows, kind) for kind in (np.int32, np.int64)],
    )
    table[-128:].set((rows * 2**24).astype(np.int32))
    machine.skip_blocks = lambda name, n_blocks: max(n_blocks - 16, 0)
    Plan.for_nearest(worker.centers.of(rows[:3]), -np.inf).assign(
        Block(n_rows, worker.score.layout, None, None, table), *out
    )
    assert_identical(out[1][-128:].get() / 2**48, worker.score.compare(rows, rows[:3]).max(axis=1))
