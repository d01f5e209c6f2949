import numpy as np
import pytest
from scipy import sparse

from tests.checks import assert_same_bits, fit
from tests.makers import messy

X = messy(0, 80)
FIRST = np.arange(24) < 12


@pytest.mark.parametrize(
    "polarity",
    [12, np.int8(12), (range(12), range(12, 24)), (slice(12), slice(12, None)), (FIRST, ~FIRST)],
    ids=["int", "numpy int", "ranges", "slices", "masks"],
)
def test_every_way_to_name_the_halves(polarity):
    assert_same_bits(fit(X, similarity="dual-cosine", polarity=polarity), fit(X, similarity="dual-cosine"))


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_polarities_may_be_scattered_among_unused_columns(backend, store):
    columns = np.random.default_rng(0).permutation(30)[:24]
    scattered = np.full((len(X), 30), 99.0)
    scattered[:, columns] = X
    options = {"backend": backend, "similarity": "dual-cosine", "missing_polarity": "match"}
    result, expected = fit(store(scattered), polarity=np.split(columns, 2), **options), fit(X, **options)
    np.testing.assert_array_equal(result.labels, expected.labels)
    np.testing.assert_array_equal(result.centers[:, columns], expected.centers)
    assert not np.delete(result.centers, columns, axis=1).any()


@pytest.mark.parametrize(
    ("polarity", "error", "message"),
    [
        (None, ValueError, r"odd number of columns \(5\)\. Set polarity"),
        (0, ValueError, "polarity must be at least 1"),
        (5, ValueError, "polarity=5 leaves no second polarity"),
        (2.5, TypeError, "polarity must be a whole number"),
        ("half", TypeError, "polarity must be a whole number"),
        (([0], [1], [2]), ValueError, "not 3 lists"),
        (([0, 1], [1, 2]), ValueError, "column 1 twice"),
        (([0], []), ValueError, "One side of polarity has no columns"),
        (([0], [5]), ValueError, "column 5, but the columns are 0 to 4"),
        (([-1], [2]), ValueError, "column -1"),
        (([0.5], [2]), ValueError, "list of column numbers"),
        (([True, False], [2]), ValueError, "mask of length 5"),
        ((2, 3), ValueError, "list of column numbers"),
    ],
)
def test_impossible_polarities_are_refused(polarity, error, message):
    with pytest.raises(error, match=message):
        fit(np.ones((3, 5)), similarity="dual-cosine", polarity=polarity)
