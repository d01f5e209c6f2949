import numpy as np
import pytest
from scipy import sparse

from tests.checks import assert_same_bits, fit
from tests.makers import blobs

stores = pytest.mark.parametrize("store", [np.asarray, np.asfortranarray, sparse.csr_array, sparse.csc_array])


@stores
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (np.inf, "infinity"), (-np.inf, "infinity")])
def test_the_first_bad_value_is_refused_with_its_place(backend, store, value, word):
    X = blobs(0, 60)
    X[37, 5] = X[37, 9] = X[55, 0] = value
    with pytest.raises(ValueError, match=f"{word} at row 37, column 5 of X.*Drop that row or replace"):
        fit(store(X), backend=backend, batch_size=10, n_threads=3)


@stores
def test_the_place_is_in_the_columns_that_the_user_gave(store):
    X = np.ones((3, 4))
    X[2, 3] = np.nan
    with pytest.raises(ValueError, match="row 2, column 3"):
        fit(store(X), similarity="dual-cosine", polarity=([3, 1], [2, 0]))


def test_predict_and_init_refuse_nan_too(backend):
    with pytest.raises(ValueError, match="NaN at row 1, column 0"):
        fit(np.ones((2, 2))).predict([[1, 1], [np.nan, 1]], backend=backend)
    with pytest.raises(ValueError, match="NaN at row 0, column 1 of init"):
        fit(np.ones((2, 2)), backend=backend, init=[[1, np.nan]])


@stores
@pytest.mark.parametrize("transform", ["sqrt", "log1p"])
def test_a_transform_refuses_negative_values(store, transform):
    with pytest.raises(ValueError, match=f"negative value at row 1, column 2.*transform='{transform}'"):
        fit(store(np.array([[1, 0, 1], [0, 1, -0.5]])), transform=transform)


@pytest.mark.parametrize("value", [None, "7", 1j])
def test_an_object_that_is_no_number_is_refused_with_its_place(value):
    with pytest.raises(ValueError, match="not a number, at row 1, column 0"):
        fit(np.array([[1, 2], [value, 3]], object))


@pytest.mark.parametrize("column", [-1, 3])
def test_a_sparse_entry_outside_the_matrix_is_refused(backend, column):
    X = sparse.csr_array(np.eye(3))
    X.indices[1] = column
    with pytest.raises(ValueError, match=f"damaged.*row 1, column {column}"):
        fit(X, backend=backend)


@pytest.mark.parametrize("dtype", [np.uint8, np.float32, bool])
@pytest.mark.parametrize("layout", ["coo", "csr"])
def test_repeated_entries_mean_what_they_mean_to_scipy(backend, layout, dtype):
    values, columns = np.array([200, 7, 100] * 2).astype(dtype), [0, 1, 0] * 2
    X = sparse.csr_array((values, columns, [0, 3, 6]), shape=(2, 2)).asformat(layout)
    assert_same_bits(fit(X, backend=backend), fit(X.toarray(), backend=backend))
