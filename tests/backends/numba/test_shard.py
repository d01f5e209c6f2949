import time

import numpy as np
import pytest
from scipy import sparse

from fasc_gpu.backends.common import skipping
from fasc_gpu.backends.numba.dense_block import DenseBlock
from fasc_gpu.backends.numba.sparse_block import SparseBlock
from fasc_gpu.backends.numba.tiles import Tiles
from fasc_gpu.runtime.threads import run_tasks
from tests.makers import blobs
from tests.rigs import open_shard, plain_query, score_of


def test_each_batch_of_a_dense_array_takes_the_path_that_suits_it():
    X = np.vstack([blobs(0, 50, fill=0.1), blobs(0, 50, fill=1)])
    blocks = open_shard("numba", X, batch_size=50)[1].blocks
    assert [type(block) for block in blocks] == [SparseBlock, DenseBlock]
    assert blocks[0].rows.offsets.dtype == np.int64


@pytest.mark.parametrize("n_columns", [65_534, 65_536])
@pytest.mark.slow
def test_the_marker_columns_count_towards_the_16_bit_limit(n_columns):
    X = sparse.csr_array(([1.0], [n_columns - 1], [0, 1]), shape=(1, n_columns))
    shard = open_shard("numba", X, similarity="dual-cosine", missing_polarity="match")[1]
    center = np.zeros((1, n_columns + 2), np.float32)
    center[0, [0, -1]] = 1
    assert np.flatnonzero(shard.assign(plain_query(center, 1.0)).sums).tolist() == [0, n_columns + 1]


def test_threads_take_turns_with_tiles_that_are_too_wide_to_have_one_each():
    tiles = Tiles(score_of(1000), 6, most_bytes=900_000)

    def hold(task):
        with tiles.borrow():
            time.sleep(0.01)

    run_tasks(hold, range(12), 6)
    assert 1 <= len(tiles.idle) <= 2


def test_wide_sums_stay_sparse_after_a_pass_with_few_centres(monkeypatch):
    monkeypatch.setattr(skipping, "DENSE_SUMS", 500)
    centers = np.eye(40, 100, dtype=np.float32)
    worker, shard = open_shard("numba", sparse.csr_array(centers))
    assert isinstance(shard.assign(plain_query(centers[:2], 0.5)).sums, np.ndarray)
    assert sparse.issparse(shard.last_pass.carry_over(centers, worker)[1].sums)
