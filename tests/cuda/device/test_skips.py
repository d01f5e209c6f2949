import numpy as np
import pytest
from scipy import sparse

from fasc_gpu.backends.protocol import Query
from tests.checks import assert_identical
from tests.makers import blobs
from tests.rigs import open_shard, prepared


@pytest.mark.parametrize("n_centers", [9, 70, 140])
def test_rows_are_skipped_and_no_answer_changes(backend, n_centers):
    rng = np.random.default_rng(n_centers)
    X = blobs(0, 150, 60, n_types=n_centers, fill=0.2)
    (worker, cpu), (_, gpu) = (
        open_shard(name, sparse.csr_array(X), similarity="dual-cosine") for name in ("numpy", backend)
    )
    seeds, skipped = X[:n_centers].copy(), 0
    for turn in range(9):
        seeds = seeds * rng.lognormal(0, 0.05, seeds.shape)
        swap = rng.integers(n_centers - 1) + np.arange(2)
        seeds[swap] = seeds[swap[::-1]]
        query = Query(prepared(worker.score, seeds), -2.0 * np.arange(n_centers), 0.8 + 0.01 * (turn % 3))
        for actual, expected in zip(gpu.assign(query), cpu.assign(query), strict=True):
            assert_identical(actual, expected)
        skipped += np.sum(gpu.saved_bounds.get()[:, 2] != gpu.history.slot)
        if turn % 4 == 0:
            for actual, expected in zip(gpu.labels(), cpu.labels(), strict=True):
                assert_identical(actual, expected)
    assert skipped > len(X) // (1 + n_centers // 100)


@pytest.mark.parametrize(
    ("n_centers", "creeper", "owner", "start"),
    [(66, 10, 65, 0.79), (200, 70, 100, 0.7)],
    ids=["earlier tile", "sorted_centre"],
)
def test_a_larger_centre_creeps_past_the_threshold(backend, n_centers, creeper, owner, start):
    X = np.eye(n_centers + 1)[-1:]
    (worker, cpu), (_, gpu) = (open_shard(name, sparse.csr_array(X)) for name in ("numpy", backend))
    for similarity, label in [(start, owner), (start, owner), (0.81, creeper)]:
        centers = np.eye(n_centers + 1)[:-1]
        centers[creeper, [-1, creeper]], centers[owner] = (similarity, np.sqrt(1 - similarity**2)), X[0]
        query = Query(prepared(worker.score, centers), -2.0 * np.arange(n_centers), 0.8)
        assert gpu.assign(query).counts.argmax() == cpu.assign(query).counts.argmax() == label
