"""The values of the built-in scores."""

import json

import numpy as np
import pytest
from scipy import sparse

from fasc_gpu import pairwise_similarity
from fasc_gpu.similarity import SCORES
from tests.checks import SIMILARITIES, assert_identical, cosine, fit, shannon, shares
from tests.makers import SIGNED_NAMES, TERM_NAMES, blobs, messy

names = pytest.mark.parametrize("name", SCORES)


def spectra(n_rows=30, n_columns=80):
    """From one peak to all of them, so that entropies lie on both sides of 3."""
    rng = np.random.default_rng(0)
    X = rng.lognormal(0, 1, (n_rows, n_columns))
    X[:, 1:] *= rng.random((n_rows, n_columns - 1)) < np.linspace(0, 1, n_rows)[:, None]
    return X


@names
def test_a_score_matches_the_authors_values(real_data, name):
    reference = json.loads((real_data / "similarity_values.json").read_text())
    [spelling] = [key for key in reference["similarity"] if key.replace(" ", "-") == name]
    polarity = reference["polarity"] if name == "dual-cosine" else None
    actual = pairwise_similarity(reference["rows"], similarity=spelling, polarity=polarity)
    np.testing.assert_allclose(actual, reference["similarity"][spelling], rtol=0, atol=1e-5)


@names
def test_a_score_matches_its_plain_formula(name):
    A = np.vstack([spectra(), messy(0, 60, 80, signed=name in SIGNED_NAMES), np.zeros(80)])
    B = np.vstack([A[::3], A[::7] * np.linspace(1, 1 + 1e-5, 80)])
    expected = SIMILARITIES[name](A, B, {"polarity": 40, "missing_polarity": "outlier"})
    np.testing.assert_allclose(pairwise_similarity(A, B, similarity=name), expected, rtol=0, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "function_name"),
    [
        ("entropy", "calculate_unweighted_entropy_similarity"),
        ("weighted-entropy", "calculate_entropy_similarity"),
    ],
)
def test_the_entropy_scores_match_ms_entropy(name, function_name):
    function = getattr(pytest.importorskip("ms_entropy"), function_name)
    X = shares(spectra())
    assert shannon(X).min() < 1 < 3.5 < shannon(X).max()
    peaks = [np.column_stack([np.flatnonzero(row) + 1, row[row > 0]]).astype(np.float32) for row in X]
    expected = [[function(a.copy(), b.copy(), clean_spectra=False) for b in peaks] for a in peaks]
    np.testing.assert_allclose(pairwise_similarity(X, similarity=name), expected, rtol=0, atol=1e-5)


@names
def test_a_score_is_symmetric_to_the_bit_however_rows_are_stored(name):
    X = spectra()
    square = pairwise_similarity(X, similarity=name)
    assert_identical(square, square.T.copy())
    assert_identical(pairwise_similarity(sparse.coo_array(X), X[:4], similarity=name), square[:, :4].copy())


@pytest.mark.parametrize("name", TERM_NAMES)
def test_a_row_scores_exactly_the_highest_with_itself(name):
    square = pairwise_similarity(spectra() ** 5, similarity=name)
    assert set(square.diagonal()) == {0.5 if name == "maximum" else 1.0}
    assert square.max() <= SCORES[name].highest + 1e-9


@pytest.mark.parametrize(
    ("alias", "name"),
    [
        ("Euclidean Distance", "euclidean"),
        ("L1", "manhattan"),
        ("l1_norm", "manhattan"),
        ("fitted core", "best-average"),
        ("Best_Average", "best-average"),
        ("WEIGHTED ENTROPY", "weighted-entropy"),
    ],
)
def test_an_alias_means_its_score(alias, name):
    assert fit(blobs(0, 10), similarity=alias).params["similarity"] == name


@pytest.mark.parametrize("name", [name for name in SCORES if name not in SIGNED_NAMES])
@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
def test_a_negative_value_is_refused_with_its_place(backend, store, name):
    X = blobs(0, 20)
    X[13, 5] = -1
    message = f"negative value at row 13, column 5.*similarity='{name}'"
    with pytest.raises(ValueError, match=message):
        fit(store(X), similarity=name, tau_intra=0.4, backend=backend, batch_size=8)
    with pytest.raises(ValueError, match=message):
        pairwise_similarity(X[:2], store(X), similarity=name)


def test_the_options_apply_to_both_sides():
    A, B = messy(0, 90), messy(1, 70)
    options = {"polarity": 9, "missing_polarity": "match"}
    actual = pairwise_similarity(A**2, B**2, similarity="dual-cosine", transform="sqrt", **options)
    np.testing.assert_allclose(actual, SIMILARITIES["dual-cosine"](A, B, options), rtol=0, atol=1e-6)


def test_more_rows_than_one_task_takes():
    A, B = blobs(0, 1100), blobs(1, 600)
    np.testing.assert_allclose(pairwise_similarity(A, B), cosine(A, B), rtol=0, atol=1e-6)


def test_different_widths_are_refused():
    with pytest.raises(ValueError, match="A has 3 columns but B has 2"):
        pairwise_similarity(np.eye(3), np.eye(2))
