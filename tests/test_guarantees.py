"""The five guarantees, over seeded random data and options."""

import functools

import numpy as np
import pytest
from scipy import sparse

import fasc_gpu
from fasc_gpu.similarity import SCORES
from tests.checks import SIMILARITIES, STOP_REASONS, assert_guarantees, assert_same_bits, fit
from tests.makers import (
    SCORE_OPTIONS,
    SIGNED_NAMES,
    TERM_NAMES,
    blobs,
    cos,
    fan,
    junk,
    messy,
    minus_distance,
    random_case,
    random_case_for,
)

SEEDS = range(80)
OTHER_SCORES = [*TERM_NAMES, minus_distance]
OTHER_CASES = list(enumerate(OTHER_SCORES * 7, start=100))
scores = pytest.mark.parametrize("score", SCORE_OPTIONS.values(), ids=SCORE_OPTIONS)


@functools.cache
def plain_run(seed, similarity=None):
    X, options = random_case(seed) if similarity is None else random_case_for(similarity, seed)
    return X, options, fit(X, backend="numpy", n_threads=1, **options)


@pytest.mark.parametrize(("seed", "similarity"), [(seed, None) for seed in SEEDS] + OTHER_CASES)
def test_the_guarantees_hold_however_the_run_is_computed(backend, seed, similarity, tmp_path):
    X, options, expected = plain_run(seed, similarity)
    custom = similarity if callable(similarity) else None
    rng = np.random.default_rng([seed, *backend.encode()])
    order = rng.permutation(len(X))
    X = X[order].astype(rng.choice(["i1", "i4", "i8", "f4", "f8"]))
    X = [np.asarray, np.asfortranarray, sparse.csr_array, sparse.coo_matrix][rng.integers(4)](X)
    execution = {"n_threads": rng.integers(1, 4), "batch_size": [None, 37, 64][rng.integers(3)]}
    result = fit(X, backend=backend, **execution, **options)
    assert result.backend == ("numpy" if custom else backend)
    assert_guarantees(X, result)
    assert_same_bits(result, expected, order)
    result.save(tmp_path / "result.npz")
    labels = fasc_gpu.load(tmp_path / "result.npz", similarity=custom).predict(X, backend=backend)
    np.testing.assert_array_equal(labels, result.labels)


def test_the_random_cases_reach_every_score_and_event():
    results = [plain_run(seed, None)[2] for seed in SEEDS]
    others = [plain_run(*case)[2] for case in OTHER_CASES]
    reached = {result.params["similarity"] for result in results + others if len(result.counts) > 1}
    assert reached == {*SCORES, minus_distance}
    assert set(SCORES) == set(SIMILARITIES)
    # Limit cycles are rare, and engine/test_loop.py looks for its own.
    assert {result.stop_reason for result in results} >= STOP_REASONS - {"limit-cycle"}
    assert sum(len(result.counts) > 1 for result in results) > len(SEEDS) / 3
    for event in ("merged", "dissolved", "promoted"):
        assert sum(result.history[event][1:].any() for result in results) >= 3


@functools.cache
def sampled_run(name):
    X = np.vstack([messy(1, 1500, 120, fill=0.06, n_types=12), junk(2, 4800, 120, 12)])
    options = {**SCORE_OPTIONS[name], "tau_intra": 0.9, "max_clusters": [3, 8, 20], "max_iter": 3}
    return X, options, fit(sparse.csr_array(X), backend="numba", **options)


@pytest.mark.parametrize("name", ["cosine", "dual-match"])
def test_the_guarantees_hold_when_the_pool_is_a_sample(backend, name):
    X, options, expected = sampled_run(name)
    assert expected.history["outliers"].min() > 4500
    assert len(expected.counts) > 3
    order = np.random.default_rng(0).permutation(len(X))
    result = fit(X[order].astype(np.uint8), backend=backend, n_threads=3, batch_size=999, **options)
    assert_guarantees(X[order], result)
    assert_same_bits(result, expected, order)


@scores
def test_batches_of_one_row_change_nothing(backend, score):
    X = messy(3, 40)
    assert_same_bits(fit(X, backend=backend, batch_size=1, **score), fit(X, backend="numpy", **score))


@pytest.mark.parametrize("power", [-1060, -660, -300, 300, 660, 1015])
def test_scaling_by_a_power_of_two_changes_nothing(backend, power):
    X = messy(4, 80)
    assert_same_bits(fit(np.ldexp(X, power), backend=backend), fit(X, backend="numpy"))


@pytest.mark.parametrize(
    ("similarity", "tau"),
    [(name, tau) for name in SIGNED_NAMES for tau in (-1.0, -0.3, 0.0) if tau >= SCORES[name].lowest],
)
def test_thresholds_of_zero_and_below(backend, similarity, tau):
    X = messy(5, 80, signed=True)
    assert_guarantees(X, fit(X, backend=backend, similarity=similarity, tau_intra=tau))


@pytest.mark.parametrize(("similarity", "tau"), [("cosine", -1), ("euclidean", -1), ("manhattan", 0)])
def test_a_centre_whose_members_cancel(backend, similarity, tau):
    X = np.array([[1.0, 0], [1, 0], [-1, 0], [-1, 0]])
    result = fit(X, backend=backend, similarity=similarity, tau_intra=tau)
    assert_guarantees(X, result)
    assert result.counts.tolist() == [4]


@pytest.mark.parametrize("thresholds", [{"tau_inter": 0}, {"tau_intra": -0.5, "tau_inter": 0.9}])
def test_thresholds_that_would_mix_empty_and_full_polarities_are_refused(thresholds):
    with pytest.raises(ValueError, match="above 0"):
        fit(np.eye(4), similarity="dual-cosine", missing_polarity="match", **thresholds)


@scores
@pytest.mark.parametrize("n_columns", [6, 600, 4096])
def test_identical_rows_match_at_a_threshold_of_one(backend, score, n_columns):
    rows = np.random.default_rng(n_columns).random((12, n_columns))
    rows[0] = 1  # every value rounds the same way
    result = fit(np.repeat(rows, 3, axis=0), backend=backend, tau_intra=1, **score)
    assert result.counts.tolist() == [3] * 12


@pytest.mark.parametrize("similarity", TERM_NAMES)
def test_identical_rows_match_at_the_highest_threshold(backend, similarity):
    rows = np.random.default_rng(0).random((6, 1500)) ** 4
    rows[0], rows[1, 3:], rows[2, 40:] = 1, 0, 0
    rows[2] **= 4  # some of its peaks round to nothing
    options = {"similarity": similarity, "tau_intra": SCORES[similarity].highest}
    if similarity == "algebraic":  # which sees only where the peaks are
        rows = rows[:3]
    assert fit(np.repeat(rows, 3, axis=0), backend=backend, **options).counts.tolist() == [3] * len(rows)


@pytest.mark.parametrize(("tau", "label"), [(0.8, 0), (0.800001, -1)])
def test_a_cosine_of_exactly_the_threshold_is_accepted(backend, tau, label):
    result = fit([[5, 0], [5, 0]], backend=backend, tau_intra=tau)
    assert result.predict([[4, 3]], backend=backend).tolist() == [label]


@pytest.mark.parametrize(("tau", "merged"), [(0.8, 1), (0.800001, 0)])
def test_centres_at_exactly_the_threshold_merge(backend, tau, merged):
    X = np.array([[5, 0], [5, 0], [4, 3], [4, 3]])
    result = fit(X, backend=backend, tau_intra=0.99, tau_inter=tau, init=X[1:3], max_iter=1)
    assert result.history["merged"].tolist() == [merged]


def test_an_outlier_reports_its_nearest_centre(backend):
    result = fit(fan((0, 3), (80, 1)), backend=backend, tau_intra=cos(10))
    assert result.labels.tolist() == [0, 0, 0, -1]
    assert result.similarities == pytest.approx([1, 1, 1, cos(80)], abs=1e-7)


@pytest.mark.slow
def test_more_than_65536_columns(backend):
    narrow = blobs(6, 60)
    columns = np.array([*range(8), *range(65_530, 65_542), *range(69_996, 70_000)])
    rows = sparse.csr_array(narrow)
    wide = sparse.csr_array((rows.data, columns[rows.indices], rows.indptr), shape=(60, 70_000))
    options = {"max_clusters": 4, "tau_intra": 0.8, "max_iter": 3, "init": narrow[:4]}
    expected = fit(narrow, backend="numpy", **options)
    result = fit(wide, backend=backend, **options | {"init": wide[:4]})
    assert len(expected.counts) > 1
    np.testing.assert_array_equal(result.labels, expected.labels)
    np.testing.assert_array_equal(result.centers[:, columns], expected.centers)
