"""Putting data on the device without CuPy's own kernels, and holding the GPU to the NumPy backend."""

import cupy
import numpy as np
import pytest
from cupyx.scipy import sparse as device_sparse
from scipy import sparse

from bench.data import load_spectra
from fasc_gpu.backends.protocol import Draw, Picking, Query, Sample
from fasc_gpu.runtime.arrays import to_dense
from tests.checks import assert_identical, assert_same_bits, fit
from tests.makers import SCORE_OPTIONS
from tests.rigs import open_shard, plain_query

scores = pytest.mark.parametrize("score", SCORE_OPTIONS.values(), ids=SCORE_OPTIONS)
forms = pytest.mark.parametrize(
    ("form", "fill"), [(sparse.csr_array, 0.15), (np.asarray, 1.0)], ids=["sparse", "dense"]
)


def to_device(X, index_type=np.int32):
    """CSR is taken entry for entry, in whatever order and with whatever repeats it has."""
    if not sparse.issparse(X):
        return cupy.asarray(X)
    matrix = object.__new__(device_sparse.csr_matrix)  # its constructor would load cuSPARSE
    matrix._shape, matrix.data = X.shape, cupy.asarray(X.data)
    matrix.indices, matrix.indptr = (
        cupy.asarray(array.astype(index_type)) for array in (X.indices, X.indptr)
    )
    return matrix


def all_rows(worker, shard):
    """The distinct prepared rows that are not empty, with their hashes and copies."""
    shard.assign(plain_query(np.empty((0, worker.score.layout.width), np.float32), 0.5))
    return shard.sample(Draw(shard.n_rows, salt=0))


def assert_same_sample(actual, expected):
    assert actual.n_selected == expected.n_selected
    assert (actual.rows != expected.rows).nnz == 0
    for field in ("keys", "hashes", "copies"):
        assert_identical(getattr(actual, field), getattr(expected, field))


def assert_same_preparation(given, X, **options):
    """`given` on the GPU becomes the rows that `X` does on the CPU."""
    expected = all_rows(*open_shard("numpy", X, **options))
    assert expected.n_selected > 0
    assert_same_sample(all_rows(*open_shard("cuda", given, **options)), expected)


def assert_same_answer(gpu, cpu, query):
    for actual, expected in zip(gpu.assign(query), cpu.assign(query), strict=True):
        assert_identical(to_dense(actual), expected)
    for actual, expected in zip(gpu.labels(), cpu.labels(), strict=True):
        assert_identical(actual, expected)


class GivenPool:
    """A shard that answers any draw with these rows."""

    def __init__(self, rows, copies):
        numbers = np.arange(len(copies), dtype=np.uint64)
        self.sample = lambda draw: Sample(sparse.csr_array(rows), numbers, numbers, copies, int(copies.sum()))


def assert_same_picks(gpu, cpu, shards, picking):
    actual, expected = (worker.pick(shard, picking) for worker, shard in zip((gpu, cpu), shards, strict=True))
    assert_identical(actual.toarray(), expected.toarray())
    return expected.shape[0]


def assert_same_graph(gpu, cpu, rows, threshold=0.7):
    actual, expected, n_rows = gpu.link(rows, threshold), cpu.link(rows, threshold), rows.shape[0]
    for row in range(n_rows):
        assert_identical(actual.neighbours(row), expected.neighbours(row))
    pool = GivenPool(rows, np.random.default_rng(0).choice([1, 1, 1, 2, 10**9], n_rows))
    reach = np.sort(cpu.nearest(rows, rows[:2])[1])[n_rows // 2]  # which some row just reaches
    for n_centers, most, least in [(0, 3, 1), (2, 40, 2), (0, 5, 10**13)]:
        picking = Picking(Draw(n_rows, 0), to_dense(rows[:n_centers]), reach, threshold, most, least)
        assert_same_picks(gpu, cpu, [pool] * 2, picking)


def query_from(rows, n_centers, threshold=0.6, seed=0):
    centers = rows[np.random.default_rng(seed).integers(rows.shape[0], size=n_centers)].toarray()
    return Query(centers, -(np.arange(n_centers) // 3) / 256, threshold)


def assert_same_fit(X, given=None, backend="cuda", **options):
    result = fit(X if given is None else given, backend=backend, **options)
    assert result.backend == "cuda"
    assert_same_bits(result, fit(X, backend="numpy", **options))
    return result


def real_spectra(name, form, n_rows=700):
    """As many as the emulator fits in a second or two, and options for them."""
    X = load_spectra(name)[:n_rows]
    if form == "dense":  # a baseline, or the backend would store these rows as sparse ones anyway
        X = X[: n_rows // 2].toarray() + 0.25
    return X, {"similarity": "dual-cosine", "tau_intra": 0.7, "max_clusters": 20, "max_iter": 5}
