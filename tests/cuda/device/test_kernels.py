"""The kernels against the NumPy backend, under each lane order, at sizes on either side of their tiles."""

import numpy as np
import pytest
from scipy import sparse

from fasc_gpu.backends.common import skipping
from fasc_gpu.backends.cuda import assigning, graph, probe
from fasc_gpu.backends.protocol import Draw, Picking
from tests.cuda.device.helpers import (
    all_rows,
    assert_same_answer,
    assert_same_graph,
    assert_same_picks,
    assert_same_preparation,
    assert_same_sample,
    forms,
    query_from,
    scores,
    to_device,
)
from tests.makers import blobs, junk, messy
from tests.rigs import open_shard, plain_query, prepared


def assert_same_everything(backend, X, center_counts, **options):
    (gpu, actual), (cpu, expected) = open_shard(backend, X, **options), open_shard("numpy", X, **options)
    assert_same_sample(all_rows(gpu, actual), all_rows(cpu, expected))
    rows = sparse.csr_array(prepared(cpu.score, X))
    for seed, n_centers in enumerate(center_counts):
        assert_same_answer(actual, expected, query_from(rows, n_centers, seed=seed))
        for draw in (Draw(9, seed), Draw(9, seed, label=0, below=0.95)):
            assert_same_sample(actual.sample(draw), expected.sample(draw))
        picking = Picking(Draw(70, seed), rows[:1].toarray(), 0.5, 0.6, 9, 1)
        assert_same_picks(gpu, cpu, (actual, expected), picking)
    assert_same_graph(gpu, cpu, rows[:131])


@scores
@forms
@pytest.mark.parametrize(("n_rows", "n_columns"), [(1, 2), (65, 70), (531, 38)])
def test_every_answer_equals_the_cpu_s(backend, score, form, fill, n_rows, n_columns):
    X = messy(n_rows, n_rows, n_columns, fill=fill, n_types=9, signed=True)
    assert_same_everything(backend, form(X), [1, 65, 0, 131, 3], **score)


@scores
def test_the_plain_dense_kernels_give_them_too(backend, score, monkeypatch):
    monkeypatch.setattr(probe, "_TENSOR_CAPABILITY", 1000)
    assert_same_everything(backend, messy(0, 140, 70, fill=1, n_types=9, signed=True), [1, 65, 131], **score)


def take_every_kernel(monkeypatch):
    monkeypatch.setattr(skipping, "DENSE_SUMS", 0)
    for capability in (70, 1000):
        monkeypatch.setattr(probe, "_TENSOR_CAPABILITY", capability)
        assert_same_everything("cuda", blobs(0, 600, 20, n_types=2, fill=1), [3, 2])
    X = sparse.csr_array(blobs(0, 600, 67, n_types=2, fill=0.15))
    assert_same_everything("cuda", X, [3, 131, 2], batch_size=550)


def test_those_answers_take_every_kernel(machine, monkeypatch):
    worker, _ = open_shard("cuda", np.ones((1, 2)))
    machine.launches.clear()  # of the self-check
    take_every_kernel(monkeypatch)
    open_shard("cuda", np.ones((1, 2)), similarity="weighted-entropy")  # test_scores checks its answers
    assert set(machine.launches) == set(worker.device.kernels.signatures)


def test_no_kernel_can_lose_an_update(machine, monkeypatch):
    open_shard("cuda", np.ones((1, 2)))
    machine.watch = True
    take_every_kernel(monkeypatch)


@forms
@pytest.mark.parametrize("capability", [70, 1000], ids=["tensor cores", "plain"])
def test_work_that_is_cut_into_short_launches(machine, monkeypatch, form, fill, capability):
    X = form(messy(1, 300, 40, fill=fill, n_types=30))
    monkeypatch.setattr(probe, "_TENSOR_CAPABILITY", capability)
    (gpu, actual), (cpu, expected) = open_shard("cuda", X), open_shard("numpy", X)
    for owner, name, value in [
        (assigning, "LAUNCH_PRODUCTS", 1),
        (assigning, "LEAST_BLOCKS", 1),
        (graph, "PICKS_AT_ONCE", 3),
    ]:
        monkeypatch.setattr(owner, name, value)
    gpu.device.piece_bytes, rows = 1, sparse.csr_array(prepared(cpu.score, X))
    machine.launches.clear()
    assert_same_answer(actual, expected, query_from(rows, 5))
    assert_same_graph(gpu, cpu, rows, 0.9)
    for stem in ("assign", "link", "cover"):
        assert sum(count for name, count in machine.launches.items() if name.startswith(stem)) >= 3


@scores
@pytest.mark.parametrize("form", [sparse.csr_array, np.asarray])
def test_rows_that_are_all_empty(backend, score, form):
    assert_same_everything(backend, form(np.zeros((3, 4))), [2, 0], **score)


@pytest.mark.parametrize("n_columns", [2_054, 65_536, 65_602])
def test_wide_sparse_rows(backend, n_columns):
    # Columns 2048 apart compete for one slot of the on-chip sums.
    X = np.zeros((21, n_columns))
    columns = [0, 1, 2048, 2049, n_columns - 2049, n_columns - 1]
    X[:, columns] = blobs(0, len(X), len(columns), n_types=2, fill=1, signed=True)
    assert_same_everything(backend, sparse.csr_array(X), [2, 3], similarity="dual-cosine")


def test_wide_dense_rows(backend):
    assert_same_everything(backend, blobs(0, 11, 2_054, fill=1), [2, 3], similarity="dual-cosine")


@forms
def test_sums_hold_when_every_row_of_a_block_moves_at_full_size(backend, form, fill):
    X = np.zeros((1030, 2 if fill == 1 else 9))
    X[:, 0], X[:, 1] = np.repeat([1, -1], [520, 510]), 1e-4 * np.resize([1, -1, -1], len(X))
    (worker, actual), (_, expected) = open_shard(backend, form(X)), open_shard("numpy", form(X))
    axes = np.eye(worker.score.layout.width, dtype=np.float32)
    for centers in ([axes[0], -axes[0]], [axes[1], -axes[1]], [-axes[0], axes[0]]):
        assert_same_answer(actual, expected, plain_query(np.array(centers), -1.0))


@scores
@forms
def test_extreme_magnitudes_are_prepared_alike(backend, score, form, fill):
    rng = np.random.default_rng(0)
    X = messy(0, 135, 12, fill=fill, signed=True) * rng.uniform(0.5, 1, (135, 12))
    X *= np.repeat(rng.choice([1, 1e-200, 1e200, 5e-324, 1e-310, 1e306], (135, 2)), 6, axis=1)
    assert_same_preparation(to_device(form(X)), X, **score)


@pytest.mark.parametrize("n_distinct", [3, 1500])
def test_a_draw_finds_its_rows_among_many_copies(backend, n_distinct):
    # The copies mislead the first guess at the cut-off, so the search has to go on.
    distinct = junk(0, n_distinct, 40, 3)
    X = sparse.csr_array(np.vstack([distinct, distinct[[0] * 1500]]))
    actual, expected = open_shard(backend, X)[1], open_shard("numpy", X)[1]
    for shard in (actual, expected):
        shard.assign(plain_query(np.empty((0, 40), np.float32), 0.5))
    for size in (1, 300):
        assert_same_sample(actual.sample(Draw(size, 5)), expected.sample(Draw(size, 5)))


def test_a_graph_wider_than_one_warp_of_words(backend):
    X = messy(0, 1061, 6, fill=0.9, n_types=30, noise=0.2)
    gpu, cpu = open_shard(backend, X[:1])[0], open_shard("numpy", X[:1])[0]
    assert_same_graph(gpu, cpu, prepared(cpu.score, X), 0.98)


def test_rows_that_are_always_drawn_weigh_their_fair_share(backend):
    # Two rows have 90 and 60 copies, which stand for 4 and 2 of the pool's 30. A third has 500 near it.
    near = np.eye(9)[2] + np.random.default_rng(0).uniform(0, 0.01, (500, 9))
    X = sparse.csr_array(np.vstack([np.repeat(np.eye(9)[:2], [90, 60], axis=0), near]))
    (gpu, actual), (cpu, expected) = open_shard(backend, X), open_shard("numpy", X)
    for shard in (actual, expected):
        shard.assign(plain_query(np.empty((0, 9), np.float32), 0.5))
    picking = Picking(Draw(30, 1, always=expected.frequent(20)), np.empty((0, 9), np.float32), 0.9, 0.9, 3, 3)
    assert assert_same_picks(gpu, cpu, (actual, expected), picking) == 2
    assert cpu.pick(expected, picking).toarray().argmax(axis=1).tolist() == [2, 0]
