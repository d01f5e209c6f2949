"""Sparse rows are skipped, and no answer shows it."""

import numpy as np
import pytest
from scipy import sparse

from fasc_gpu.backends.common import skipping
from fasc_gpu.backends.numba import sparse_kernels
from fasc_gpu.backends.numba.dense_block import DenseBlock
from fasc_gpu.backends.numba.sparse_block import SparseBlock
from fasc_gpu.runtime.scratch import Scratch
from tests.backends.numba.walks import Twins, ranked, walk
from tests.makers import SCORE_OPTIONS, cos, fan, messy
from tests.rigs import prepared

STEPS = [10.0, 10.0, 10.0, 0.25, 0.01, 0.0]  # between bonuses: from support alone to similarity alone
N_PASSES = 3 * skipping.N_SLOTS


@pytest.fixture
def skipped(monkeypatch):
    """How many rows each call of `skip_rows` spared."""
    counts, skip_rows = [], sparse_kernels.skip_rows

    def counting(rows, *others):
        n_pending = skip_rows(rows, *others)
        counts.append(len(rows.saved_bounds) - n_pending)
        return n_pending

    monkeypatch.setattr(sparse_kernels, "skip_rows", counting)
    return counts


@pytest.mark.parametrize(
    ("score", "signed", "seed", "n_centers"),
    [
        ("dual-match", False, 0, 3),
        ("dual", True, 0, 3),
        ("cosine", True, 1, 10),
        ("dual", False, 1, 10),
        ("cosine", False, 2, 70),
        ("dual-match", True, 2, 70),
        ("cosine", True, 3, 200),
        ("dual", False, 4, 270),
    ],
)
def test_a_long_walk(score, signed, seed, n_centers, skipped):
    X = sparse.csr_array(messy(seed, 300, 40, n_types=n_centers, fill=0.2, signed=signed))
    walk(Twins(X, **SCORE_OPTIONS[score]), X, seed, n_centers, N_PASSES, STEPS)
    assert sum(skipped) > 1000


@pytest.mark.parametrize("similarity", ["euclidean", "geometric"])
@pytest.mark.slow
def test_late_refining_under_scores_that_never_skip(similarity, skipped):
    X = sparse.csr_array(messy(3, 200, 40, fill=0.2))
    walk(Twins(X, similarity=similarity), X, 3, 6, 20, STEPS)
    assert not any(skipped)


@pytest.mark.parametrize("spill", [False, True])
def test_blocks_of_both_kinds(spill, skipped, monkeypatch, tmp_path):
    if spill:
        monkeypatch.setenv("FASC_SCRATCH", str(tmp_path))
        monkeypatch.setattr(Scratch, "claim", lambda self, n_bytes: False)
    X = messy(4, 300, 40, fill=0.2)
    X[100:200] += 1
    twins = Twins(X, batch_size=100)
    assert [type(block) for block in twins.shard.blocks] == [SparseBlock, DenseBlock, SparseBlock]
    assert bool(twins.shard.scratch.spilled) == spill
    walk(twins, X, 4, 8, N_PASSES, STEPS)
    assert sum(skipped) > 1000


def test_passes_forgotten_for_want_of_room(skipped, monkeypatch):
    monkeypatch.setattr(skipping, "_MOST_VALUES", 1000)
    X = sparse.csr_array(messy(5, 300, 40, fill=0.2))
    twins = Twins(X)
    walk(twins, X, 5, 8, N_PASSES, STEPS)
    assert len(twins.shard.history.slots) < 10
    assert sum(skipped) > 1000


def follow(*passes, degrees=20):
    """Rows every quarter of a degree, and centres at these angles in each pass."""
    twins = Twins(sparse.csr_array(fan(*((angle, 1) for angle in np.arange(0, 180, 0.25)))))
    for angles in passes:
        twins.assign(ranked(prepared(twins.score, fan(*((angle, 1) for angle in angles))), cos(degrees)))
    twins.refine()


@pytest.mark.parametrize("speed", [0, 0.01, 0.3])
def test_a_larger_centre_creeps_up_for_longer_than_saved_bounds_last(speed, skipped):
    follow(*([40 + speed * turn, 80] for turn in range(N_PASSES)))
    assert np.median(skipped) > 100


@pytest.mark.parametrize(
    "passes",
    [
        [[60], [75, 60]],
        [[60], [60, 75], [75, 60]],
        [[120, 60], [120, 75, 60]],
        [[60, 75], [75, 60]],
        [[60, 75, 90], [67, 90]],
        [[60, 75, 90], [75, 90]],
    ],
    ids=["new is largest", "new grows to be largest", "new is second", "swap", "merge", "removal"],
)
def test_rows_change_hands_though_their_centre_stands_still(passes):
    follow(*passes)
