"""A run on the used columns equals the run on all of them."""

from contextlib import contextmanager

import numpy as np
import pytest
from scipy import sparse

from fasc_gpu.compat import run_fasc
from fasc_gpu.run import narrowing
from fasc_gpu.run.inputs import as_source
from fasc_gpu.similarity import SCORES
from tests.checks import assert_identical, assert_same_bits, cosine, fit
from tests.rigs import score_of

WIDTH = 120
SHUFFLED = np.random.default_rng(1).permutation(WIDTH)
LAYOUTS = {
    "cosine": {"transform": "sqrt"},
    "halves": {"similarity": "dual-cosine"},
    "marked": {"similarity": "dual-cosine", "missing_polarity": "match", "polarity": 50},
    "an unused polarity": {"similarity": "dual-cosine", "missing_polarity": "match", "polarity": 2},
    "shuffled": {
        "similarity": "dual-cosine",
        "missing_polarity": "match",
        "polarity": (SHUFFLED[:40], SHUFFLED[50:]),
    },
}


def make_rows(seed=0, density=0.4):
    rng, X = np.random.default_rng(seed), np.zeros((90, WIDTH))
    types = rng.lognormal(0, 1, (8, 24)) * (rng.random((8, 24)) < density)
    X[:, 3 + rng.choice(WIDTH - 3, 24, replace=False)] = rng.choice(types, 90) * rng.lognormal(
        0, 0.5, (90, 24)
    )
    X[:8, :60], X[8] = 0, 0
    return X


@pytest.fixture(autouse=True)
def narrow_small_tables(monkeypatch):
    monkeypatch.setattr(narrowing, "FEW_COLUMNS", 0)


@contextmanager
def all_columns():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(narrowing, "FEW_COLUMNS", WIDTH + 2)
        yield


def assert_same_run(X, backend, **options):
    options = {"max_clusters": 6, "max_iter": 4} | options
    result, others = fit(X, backend=backend, **options), sparse.csr_array(make_rows(1) + make_rows())
    found = result._assign(others, backend)
    with all_columns():
        expected = fit(X, backend="numpy", **options)
        for ours, theirs in zip(found, expected._assign(others, "numpy"), strict=True):
            assert_identical(ours, theirs)
    assert len(expected.counts)
    assert_same_bits(result, expected)
    assert_identical(result._model.query.centers, expected._model.query.centers)
    assert result._model.score.options == expected._model.score.options


def test_only_used_columns_and_the_first_are_kept():
    X, centers = make_rows(), np.eye(1, WIDTH, 1, dtype=np.float32)
    layout = narrowing.narrowed(score_of(WIDTH), as_source(X), centers).layout
    assert layout.order.tolist() == [0, 1, *np.flatnonzero(X.any(axis=0))]
    for score, rows in ((score_of(WIDTH), X + 1), (score_of(WIDTH, cosine), X)):
        assert narrowing.narrowed(score, as_source(rows), centers) is score


@pytest.mark.parametrize("options", LAYOUTS.values(), ids=LAYOUTS)
def test_layouts(options, backend):
    assert_same_run(sparse.csr_array(make_rows()), backend, **options)
    assert_same_run(make_rows(density=1), backend, **options)


@pytest.mark.parametrize("name", SCORES)
def test_scores(name):
    assert_same_run(sparse.csr_array(make_rows()), "numpy", similarity=name, tau_intra=0.4)


def test_init_may_use_other_columns(backend):
    X = make_rows()
    assert_same_run(X, backend, init=X[20:23] + np.eye(3, WIDTH), **LAYOUTS["marked"])


@pytest.mark.slow
def test_dask():
    assert_same_run(sparse.csr_array(make_rows()), "dask", **LAYOUTS["shuffled"])


def test_a_checkpoint_is_the_same_and_resumes(tmp_path):
    X, options = make_rows(), LAYOUTS["shuffled"] | {"max_clusters": 6, "tau_intra": 0.85}
    with all_columns():
        expected = fit(X, **options)
        fit(X, checkpoint=tmp_path / "full", max_iter=3, **options)
    fit(X, checkpoint=tmp_path / "narrow", max_iter=3, **options)
    with np.load(tmp_path / "full") as full, np.load(tmp_path / "narrow") as narrow:
        assert full.files == narrow.files
        for name in set(full.files) - {"history"}:
            assert_identical(narrow[name], full[name])
    assert expected.n_iter > 3
    assert_same_bits(fit(X, checkpoint=tmp_path / "full", **options), expected)


def test_run_fasc_reports_the_same_states():
    options = np.arange(60), np.arange(60, WIDTH), 0.7, 0.7, 6, 6, 5, "DASS", 2, "cosine"

    def hashes():
        return run_fasc(make_rows(), *options, verbose=False, return_info=True)[3]["stateHash"]

    found = hashes()
    with all_columns():
        assert found == hashes()


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_flaw_is_found_in_its_own_column(form):
    X = make_rows()
    X[5, 2] = np.nan
    with pytest.raises(ValueError, match="NaN at row 5, column 2 "):
        fit(form(X))


@pytest.mark.parametrize("column", [-1, WIDTH])
def test_a_damaged_matrix_is_refused(column):
    X = sparse.csr_array(make_rows())
    X.indices[-1] = column
    with pytest.raises(ValueError, match="damaged"):
        fit(X)
