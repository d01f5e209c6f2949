"""The term-wise scores' bounds and representatives."""

import zlib

import numpy as np
import pytest
from scipy import sparse

from fasc_gpu.similarity import SCORES
from fasc_gpu.similarity.arithmetic import NUMPY
from fasc_gpu.similarity.grid import mix
from tests.checks import (
    SIMILARITIES,
    assert_guarantees,
    assert_identical,
    assert_same_bits,
    fit,
    shares,
    summed,
    weighted,
)
from tests.makers import TERM_NAMES, blobs, messy
from tests.rigs import examples, prepared, score_of


@pytest.mark.parametrize("name", TERM_NAMES)
def test_a_term_is_symmetric_and_within_its_screen(name):
    score = SCORES[name]
    ratios = np.concatenate([np.geomspace(2.0**-24, 1, 2000), 1 - np.geomspace(2.0**-24, 0.9, 2000)])
    a, b = np.broadcast_arrays(np.geomspace(2.0**-24, 1, 49)[:, None], ratios)
    a, b = (np.ceil(values.ravel() * 2**24) / 2**24 for values in (a, a * b))
    if score.signed:
        a, b = np.concatenate([a, a, -a]), np.concatenate([b, -b, -b])
    term, (roots, tight, slope, share, overlap) = score.term(a, b, NUMPY), score.screen
    bound = slope * (np.sqrt(np.abs(a * b)) if roots else a * b) + share * (a + b) / 2
    bound += overlap * (np.abs(a) + np.abs(b) - np.abs(a - b)) / 2
    assert_identical(score.term(b, a, NUMPY), term)
    assert (term <= bound + 1e-14 * np.abs(bound)).all()
    assert slope + share + overlap <= 1
    assert overlap == 0 or slope == share == 0
    if tight:
        assert slope == 0 or share == 0  # beside a product, the share is only bounded for the whole row
        np.testing.assert_allclose(term, bound, rtol=1e-14)


def medoid(rows):
    return rows[SIMILARITIES["algebraic"](rows, rows).sum(axis=1).argmax()]


REPRESENTATIVES = {
    "manhattan": lambda rows: np.median(rows, axis=0),
    "algebraic": medoid,
    "geometric": lambda rows: np.sqrt(rows).sum(axis=0) ** 2,
    "weighted-entropy": lambda rows: weighted(rows).mean(axis=0),
}


def center_of(X, name, backend, n_pieces=1):
    """The centre of all rows, which start as `n_pieces` clusters and are merged."""
    options = {"tau_intra": 0, "rule": "sf", "max_iter": 1, "init": X[:n_pieces]}
    result = fit(X, similarity=name, backend=backend, **options)
    assert (result.counts.tolist(), result.history["merged"].tolist()) == ([len(X)], [n_pieces - 1])
    return result.centers[0]


def assert_represents(center, X, name):
    expected = shares(REPRESENTATIVES.get(name, lambda rows: rows.mean(axis=0))(shares(X)))
    center = weighted(center.astype(float)) if name == "weighted-entropy" else center
    np.testing.assert_allclose(center, expected, rtol=0, atol=3e-7)


def varied(n_rows, n_columns=10):
    rng = np.random.default_rng(n_rows)
    X = rng.lognormal(0, 1, (n_rows, n_columns))
    X[:, 2:] *= rng.random((n_rows, n_columns - 2)) < np.linspace(0.2, 0.8, n_columns - 2)
    return X


@pytest.mark.parametrize("name", TERM_NAMES)
@pytest.mark.parametrize("n_pieces", [1, 4], ids=["whole", "merged"])
def test_a_centre_is_its_score_s_representative(backend, name, n_pieces):
    X = varied(41)
    assert_represents(center_of(X, name, backend, n_pieces), X, name)


@pytest.mark.parametrize("name", ["manhattan", "algebraic"])
@pytest.mark.parametrize("n_copies", [13, 14])
def test_every_copy_of_a_row_counts(backend, name, n_copies):
    X = varied(20)
    with_copies = np.vstack([X, X[[np.count_nonzero(X, axis=1).argmin()] * n_copies]])
    center = center_of(with_copies, name, backend)
    assert_represents(center, with_copies, name)
    assert not np.allclose(center, center_of(X, name, backend))


def test_the_median_of_signed_rows(backend):
    X = varied(30) * np.random.default_rng(0).choice([-1, -1, -1, 1], (30, 10))
    assert_represents(center_of(X, "manhattan", backend), X, "manhattan")


def test_an_empty_median_gives_way_to_the_mean(backend):
    assert center_of(np.eye(4), "manhattan", backend).tolist() == [0.25] * 4


@pytest.mark.parametrize("n_pieces", [1, 3], ids=["whole", "merged"])
def test_a_large_cluster_s_median_comes_from_its_rows_of_smallest_key(backend, n_pieces):
    X, score = varied(9000, 5), score_of(5, "manhattan")
    keys = mix(score.hash(sparse.csr_array(prepared(score, X))))
    center = center_of(X, "manhattan", backend, n_pieces)
    assert_represents(center, X[keys <= np.unique(keys)[4095]], "manhattan")
    assert np.abs(center - shares(np.median(shares(X), axis=0))).max() > 1e-4


def test_a_large_cluster_s_medoid_is_a_member_whatever_the_order(backend):
    X = varied(9000)
    center = center_of(X, "algebraic", backend)
    assert np.abs(shares(X) - center).max(axis=1).min() < 1e-7
    assert_identical(center_of(X[::-1], "algebraic", backend, 3), center)


@pytest.mark.parametrize("n_columns", [4, 20, 30, 200])
def test_weighted_entropy_centres_compare_like_rows(n_columns):
    X = blobs(0, 60, n_columns, fill=0.9)
    assert_guarantees(X, fit(X, similarity="weighted-entropy", tau_intra=0.95, max_iter=3))


@pytest.mark.slow
def test_the_docs_new_score_works_on_both_backends_once_registered(monkeypatch):
    code, names = examples("contributing.md", "Adding a built-in score"), {}
    exec(code, names)
    score = names["Heronian"]
    score.name += f"-{zlib.crc32(code.encode())}"  # Numba's cache knows a score by its name
    monkeypatch.setitem(SCORES, score.name, score)
    monkeypatch.setitem(SIMILARITIES, score.name, summed(lambda a, b: (a + np.sqrt(a * b) + b) / 3))
    X, options = messy(0), {"similarity": score.name, "tau_intra": 0.8}
    result = fit(X, backend="numba", **options)
    assert (result.backend, len(result.counts) > 3) == ("numba", True)
    assert_guarantees(X, result)
    assert_same_bits(result, fit(X, backend="numpy", **options))
