import numpy as np
import pytest

from fasc_gpu import Similarity
from tests.checks import assert_same_bits, fit
from tests.makers import blobs

VALUE_ERRORS = [
    ({"tau_intra": 1.01}, "tau_intra must be between -1 and 1, not 1.01"),
    ({"tau_intra": -2}, "tau_intra must be between -1 and 1"),
    ({"similarity": "maximum"}, "tau_intra must be between 0 and 0.5, not 0.7"),
    ({"similarity": "entropy", "tau_intra": -0.1}, "tau_intra must be between 0 and 1"),
    ({"tau_intra": np.nan}, "tau_intra must be a finite number"),
    ({"tau_inter": -2}, "tau_inter must be at least -1"),
    ({"tau_inter": np.inf}, "tau_inter must be a finite number"),
    ({"max_clusters": 0}, "max_clusters must be at least 1, not 0"),
    ({"max_clusters": []}, "schedule is empty.*None for no limit"),
    ({"max_clusters": [5, 0]}, r"max_clusters\[1\] must be at least 1"),
    ({"min_support": 0}, "min_support must be at least 1"),
    ({"rule": "das"}, "rule must be one of 'dass', 'sf'.*Did you mean 'dass'"),
    ({"similarity": "cosin"}, "similarity must be one of.*Did you mean 'cosine'"),
    ({"missing_polarity": "drop"}, "missing_polarity must be one of 'outlier', 'match'"),
    ({"transform": "log"}, "transform must be one of.*'log1p'"),
    ({"backend": "abacus"}, "backend must be one of 'auto', 'numpy', 'numba'"),
    ({"density_weight": -1}, "density_weight must be at least 0"),
    ({"n_seeds": 0}, "n_seeds must be at least 1"),
    ({"max_iter": 0}, "max_iter must be at least 1"),
    ({"tol": -0.1}, "tol must be between 0 and 1"),
    ({"patience": 0}, "patience must be at least 1"),
    ({"random_state": -1}, "random_state must be at least 0"),
    ({"random_state": 2**64}, "random_state must be at most"),
    ({"n_threads": 0}, "n_threads must be at least 1"),
    ({"batch_size": -1}, "batch_size must be at least 1"),
    ({"init": [[1, 2, 3]]}, "init has 3 columns but the data has 2"),
    ({"init": [1, 2]}, "init must be 2-D"),
    ({"init": np.eye(2), "max_clusters": [1, 5]}, "init has 2 centres but max_clusters is 1. Raise"),
    ({"init": [[1, 1], [0, 0]]}, "Row 1 of init is all zero.*Remove it"),
    ({"init": [[1, 0]], "similarity": "dual-cosine"}, "Row 0 of init.*lacks a polarity"),
]
TYPE_ERRORS = [
    ({"tau_intra": "0.7"}, "tau_intra must be a number"),
    ({"tau_intra": True}, "tau_intra must be a number"),
    ({"max_clusters": 2.5}, "max_clusters must be a whole number"),
    ({"max_clusters": "50"}, "max_clusters must be a whole number"),
    ({"max_clusters": {1, 2}}, "schedule must be a list, not set"),
    ({"max_clusters": [5, None]}, r"max_clusters\[1\] must be a whole number"),
    ({"min_support": True}, "min_support must be a whole number"),
    ({"similarity": 3}, "similarity must be one of"),
    ({"similarity": Similarity}, "the class Similarity. Pass an instance"),
    ({"rule": None}, "rule must be one of"),
    ({"density_function": "log"}, "density_function must be a function"),
    ({"callback": 3}, "callback must be a function"),
    ({"random_state": None}, "random_state must be a whole number"),
]
REFUSALS = [(ValueError, *case) for case in VALUE_ERRORS] + [(TypeError, *case) for case in TYPE_ERRORS]


@pytest.mark.parametrize(("error", "options", "message"), REFUSALS, ids=[case[2] for case in REFUSALS])
def test_an_impossible_option_is_refused_before_the_rows_are_read(error, options, message):
    with pytest.raises(error, match=message):
        fit(np.full((3, 2), np.nan), **options)


def test_numpy_numbers_and_other_spellings_mean_the_same():
    X = blobs()
    plain = fit(X, similarity="dual-cosine", rule="sf", tau_intra=0.75, max_clusters=[3, 5], min_support=3)
    numbers = {"tau_intra": np.float32(0.75), "max_clusters": np.array([3, 5]), "min_support": np.uint8(3)}
    spelled = fit(X, similarity="Dual_Cosine", rule="SF", **numbers)
    assert_same_bits(spelled, plain)
    assert spelled.params == plain.params


@pytest.mark.parametrize(
    "name", ["max_clusters", "n_seeds", "max_iter", "patience", "batch_size", "n_threads"]
)
def test_a_huge_limit_is_no_limit(backend, name):
    X = blobs(0, 50)
    assert_same_bits(fit(X, backend=backend, **{name: 2**63 - 1}), fit(X))
