import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from fasc_gpu.datasets import TRACERS, make_spectra


@pytest.fixture(scope="module")
def spectra():
    return make_spectra(30_000)


def unit_polarities(rows):
    halves = rows.reshape(len(rows), 2, 300)
    return halves / np.linalg.norm(halves, axis=2, keepdims=True)


def dual_cosine(A, B):
    A, B = unit_polarities(A), unit_polarities(B)
    return np.minimum(A[:, 0] @ B[:, 0].T, A[:, 1] @ B[:, 1].T)


def polarities_present(X):
    return np.stack([X[:, :300].sum(axis=1), X[:, 300:].sum(axis=1)], axis=1) > 0


@pytest.fixture(scope="module")
def complete(spectra):
    """The rows with both polarities, their types, and each type's mean."""
    X, types = spectra
    keep = polarities_present(X).all(axis=1)
    rows, types = unit_polarities(X[keep].toarray()).reshape(-1, 600), types[keep]
    return rows, types, np.array([rows[types == k].mean(axis=0) for k in range(33)])


def test_layout(spectra):
    X, types = spectra
    assert isinstance(X, sparse.csr_array)
    assert (X.shape, X.dtype) == ((30_000, 600), np.float32)
    assert (types.shape, types.dtype) == ((30_000,), np.int32)
    # A fresh array, so that SciPy inspects the indices and does not trust a cached flag.
    assert sparse.csr_array((X.data, X.indices, X.indptr), shape=X.shape).has_canonical_format
    assert np.isfinite(X.data).all()
    assert X.data.min() > 0
    assert 55 < X.nnz / X.shape[0] < 65
    assert set(types) == set(range(-1, 33))


@pytest.mark.parametrize("n_samples", [1, 10, 2049, 10_000, 27_777])
def test_rare_rows_come_in_exact_numbers(n_samples):
    X, types = make_spectra(n_samples, random_state=n_samples)
    for kind, share in zip((*TRACERS, -1), (0.002, 0.0002, 0.0001, 0.05), strict=True):
        assert (types == kind).sum() == round(share * n_samples)
    present = polarities_present(X).sum(axis=1)
    assert (present == 1).sum() == round(0.05 * n_samples)
    assert present.min() > 0


def test_abundances_follow_a_power_law(spectra):
    _, types = spectra
    counts = np.bincount(types[types >= 0])[:30]
    log_rank = np.log(np.arange(1, 31))
    assert np.corrcoef(log_rank, np.log(counts))[0, 1] < -0.99


def test_types_are_distinct_but_have_fringes(complete):
    rows, types, means = complete
    assert dual_cosine(means, means)[np.triu_indices(33, 1)].max() < 0.7
    scores = dual_cosine(rows, means)
    for kind, low, high in [(0, 0.8, 0.9), (10, 0.75, 0.95), (TRACERS[0], 0.65, 0.97)]:
        assert low < (scores[types == kind, kind] >= 0.7).mean() < high
    assert scores[types == -1].max() < 0.7


def test_tracers_show_their_marker_ions(complete):
    _, _, means = complete
    strongest = means[list(TRACERS), :300].argmax(axis=1) + 1
    for mz, markers in zip(strongest, [(51, 67), (64, 66), (206, 207, 208)], strict=True):
        assert mz in markers


def test_the_seed_decides_the_data():
    first, again, other = (make_spectra(500, random_state=seed) for seed in (1, 1, 2))
    assert (first[0] != again[0]).nnz == 0
    np.testing.assert_array_equal(first[1], again[1])
    assert (first[0] != other[0]).nnz > 0
    assert (first[1] != other[1]).any()


def test_no_row_repeats(spectra):
    X, _ = spectra
    assert len(np.unique(X @ np.random.default_rng(0).random(600))) == X.shape[0]


@pytest.mark.parametrize(
    ("n_samples", "chunk_size"), [(20, 1), (5000, 777), (4096, 2048), (5000, 4097), (5000, 10**6)]
)
def test_chunks_join_to_the_whole(n_samples, chunk_size):
    X, types = make_spectra(n_samples, random_state=3)
    chunks = make_spectra(n_samples, random_state=3, chunk_size=chunk_size)
    for start, (chunk, chunk_types) in zip(range(0, n_samples, chunk_size), chunks, strict=True):
        assert isinstance(chunk, sparse.csr_array)
        np.testing.assert_array_equal(chunk.toarray(), X[start : start + chunk_size].toarray(), strict=True)
        np.testing.assert_array_equal(chunk_types, types[start : start + chunk_size], strict=True)


def test_streaming_memory_does_not_grow_with_the_rows():
    def peak(n_samples):
        tracemalloc.start()
        try:
            for _ in make_spectra(n_samples, chunk_size=1000):
                pass
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(80_000) < 1.2 * peak(10_000)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"n_samples": 0}, ValueError, "n_samples must be at least 1"),
        ({"n_samples": 1e5}, TypeError, "n_samples must be an integer"),
        ({"n_samples": True}, TypeError, "n_samples must be an integer"),
        ({"random_state": -1}, ValueError, "random_state must be at least 0"),
        ({"random_state": None, "chunk_size": 5}, TypeError, "random_state must be an integer"),
        ({"chunk_size": 0}, ValueError, "chunk_size must be at least 1"),
    ],
)
def test_bad_arguments_are_refused_at_the_call(options, error, message):
    with pytest.raises(error, match=message):
        make_spectra(**options)
