"""The kernels against the NumPy backend, under each lane order, at sizes on either side of their tiles."""

import numpy as np
import pytest
from scipy import sparse

from fasc_gpu.backends.protocol import Draw
from tests.checks import assert_identical
from tests.cuda.device.helpers import (
    all_rows,
    assert_same_answer,
    assert_same_preparation,
    assert_same_sample,
    forms,
    query_from,
    scores,
    to_device,
)
from tests.makers import blobs, junk, messy
from tests.rigs import open_shard, plain_query, prepared


def assert_same_graph(gpu, cpu, rows, threshold=0.7):
    actual, expected, n_rows = gpu.link(rows, threshold), cpu.link(rows, threshold), rows.shape[0]
    weights = np.random.default_rng(0).choice([0, 1, 1, 2, 10**9], n_rows)
    for row in range(n_rows):
        assert_identical(actual.neighbours(row), expected.neighbours(row))
    assert_identical(actual.weigh(weights), expected.weigh(weights))
    for most, least in [(3, 1), (40, 2), (5, 10**13)]:
        assert actual.cover(weights, most, least).tolist() == expected.cover(weights, most, least).tolist()


def assert_same_everything(backend, X, center_counts, **options):
    (gpu, actual), (cpu, expected) = open_shard(backend, X, **options), open_shard("numpy", X, **options)
    assert_same_sample(all_rows(gpu, actual), all_rows(cpu, expected))
    rows = sparse.csr_array(prepared(cpu.score, X))
    for seed, n_centers in enumerate(center_counts):
        assert_same_answer(actual, expected, query_from(rows, n_centers, seed=seed))
        for draw in (Draw(9, seed), Draw(9, seed, label=0, below=0.95)):
            assert_same_sample(actual.sample(draw), expected.sample(draw))
    assert_same_graph(gpu, cpu, rows[:131])


@scores
@forms
@pytest.mark.parametrize(("n_rows", "n_columns"), [(1, 2), (65, 70), (531, 38)])
def test_every_answer_equals_the_cpu_s(backend, score, form, fill, n_rows, n_columns):
    X = messy(n_rows, n_rows, n_columns, fill=fill, n_types=9, signed=True)
    assert_same_everything(backend, form(X), [1, 65, 0, 131, 3], **score)


def test_those_answers_take_every_kernel(machine):
    worker, _ = open_shard("cuda", np.ones((1, 2)))
    machine.launches.clear()  # of the self-check
    for form, fill in [(sparse.csr_array, 0.15), (np.asarray, 1.0)]:
        assert_same_everything("cuda", form(messy(0, 65, 67, fill=fill)), [3])
    open_shard("cuda", np.ones((1, 2)), similarity="weighted-entropy")  # test_scores checks its answers
    assert set(machine.launches) == set(worker.kernels.signatures)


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
