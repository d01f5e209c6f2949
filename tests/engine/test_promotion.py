"""What promotion must achieve, whichever way it picks its candidates."""

import numpy as np
import pytest
from scipy import sparse

from tests.checks import fit
from tests.makers import SCORE_OPTIONS, cos, fan, junk, messy


def test_the_densest_groups_get_the_slots(backend):
    X = np.repeat(np.eye(6), [1, 2, 9, 3, 7, 1], axis=0)
    assert fit(X, backend=backend, max_clusters=2).counts.tolist() == [9, 7]


@pytest.mark.parametrize(("min_support", "counts"), [(1, [3, 2, 1]), (2, [3, 2]), (3, [3])])
def test_lone_rows_qualify_only_at_a_support_of_one(backend, min_support, counts):
    X = np.repeat(np.eye(3), [1, 2, 3], axis=0)
    result = fit(X, backend=backend, min_support=min_support)
    assert result.counts.tolist() == counts
    assert (result.history["promoted"][0] == 3) == (min_support == 1)


def test_n_seeds_caps_the_first_iteration_only(backend):
    result = fit(np.repeat(np.eye(7), 2, axis=0), backend=backend, n_seeds=2)
    assert result.history["promoted"][:2].tolist() == [2, 5]


def test_no_limit_finds_every_group(backend):
    result = fit(np.repeat(np.eye(130), 2, axis=0), backend=backend, max_clusters=None)
    assert result.counts.tolist() == [2] * 130


def test_the_budget_holds_in_every_iteration(backend):
    schedule = [2, 9, 4, 12, 3]
    history = fit(messy(0, n_types=25), backend=backend, max_clusters=schedule, tau_intra=0.9).history
    assert (history["clusters"] + history["promoted"])[:5].tolist() == schedule


def test_rows_that_match_nothing_are_never_promoted(backend):
    X = [[0, 0, 0, 0]] * 9 + [[1, 2, 0, 0]] * 8 + [[1, 0, 0, 1]]
    result = fit(X, backend=backend, similarity="dual-cosine", min_support=1)
    assert result.history["promoted"].sum() == 1
    assert result.labels.tolist() == [-1] * 17 + [0]


def test_outliers_within_tau_inter_of_a_centre_are_not_promoted(backend):
    X = fan((0, 5), (20, 3))
    result = fit(X, backend=backend, init=X[:1], tau_intra=cos(10), tau_inter=cos(30))
    assert result.history["promoted"].sum() == 0
    assert result.counts.tolist() == [5]


@pytest.mark.parametrize("random_state", range(3))
def test_a_heavily_duplicated_row_among_much_junk_is_found(backend, random_state):
    # The copies share one hash, so a plain draw of 4,096 in 30,000 would miss them six times in seven.
    rng = np.random.default_rng(0)
    columns = np.sort(rng.integers(50, size=(30_000, 6)) + np.arange(6) * 50, axis=1)
    columns[:300] = columns[0]
    X = sparse.csr_array((np.ones(columns.size), columns.ravel(), np.arange(30_001) * 6), (30_000, 300))
    options = {"tau_intra": 0.95, "max_clusters": 1, "max_iter": 2, "random_state": random_state}
    assert np.flatnonzero(fit(X, backend=backend, **options).labels == 0).tolist() == list(range(300))


def test_random_state_matters_only_when_the_pool_is_a_sample():
    def centers(X, random_state):
        options = {"max_clusters": 5, "max_iter": 2, "backend": "numba"}
        return fit(X, random_state=random_state, **options).centers.tobytes()

    X = junk(0, 9000, 30, 4)
    assert centers(X, 0) == centers(X, 0) != centers(X, 1)
    few = np.repeat(np.eye(6), [1, 2, 9, 3, 7, 4], axis=0)
    assert centers(few, 0) == centers(few, 1)


@pytest.mark.parametrize("name", ["dual", "dual-match"])
def test_trailing_empty_columns_change_nothing(backend, name):
    X = messy(7)
    padded = np.insert(X, [12, 12, 12, 24], 0, axis=1)
    options = {**SCORE_OPTIONS[name], "backend": backend, "max_clusters": 8, "tau_intra": 0.9}
    np.testing.assert_array_equal(fit(padded, polarity=15, **options).labels, fit(X, **options).labels)
