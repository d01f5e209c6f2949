"""Arrays that are already on the device: the kernels read, check and arrange them in place."""

import cupy
import numpy as np
import pytest
from scipy import sparse

from tests.checks import assert_same_bits, fit
from tests.cuda.device.helpers import assert_same_fit, assert_same_preparation, forms, scores, to_device
from tests.makers import blobs, messy
from tests.rigs import open_shard

SHUFFLED = {"similarity": "dual-cosine", "polarity": ([30, 2, 17, 5, 39, 8], [1, 38, 0, 22, 9])}


@pytest.mark.parametrize("dtype", ["?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8"])
def test_every_bit_pattern_of_every_dtype(dtype):
    rng = np.random.default_rng(0)
    X = np.frombuffer(rng.bytes(70 * 5 * np.dtype(dtype).itemsize), dtype).reshape(70, 5).copy()
    if dtype == "?":
        X = rng.random(X.shape) < 0.5
    elif dtype[0] == "f":
        X[~np.isfinite(X)] = -0.0
        X[:9] = rng.integers(-999, 999, (9, 5)) * float(np.finfo(dtype).smallest_subnormal)
    assert_same_preparation(to_device(X), X)


@pytest.mark.parametrize(
    "view",
    [lambda X: X.T, lambda X: X[::2, 1::3], lambda X: X[::-1, ::-1], lambda X: X[3:, 5:-2]],
    ids=["transposed", "stepped", "reversed", "inner"],
)
def test_any_strides(backend, view):
    X = messy(0, 45, 41).astype(np.float32)
    assert_same_preparation(view(to_device(X)), view(X), batch_size=17)


@scores
@forms
@pytest.mark.parametrize("transform", [None, "sqrt", "log1p"])
def test_transforms(score, form, fill, transform):
    rng = np.random.default_rng(0)
    X = (
        messy(0, 90, 40, fill=fill)
        * rng.random((90, 40))
        * rng.choice([1, 1e-3, 1e-17, 1e-310, 1e200], (90, 1))
    )
    assert_same_preparation(to_device(form(X)), X, transform=transform, **score)


@forms
@pytest.mark.parametrize("missing_polarity", ["outlier", "match"])
def test_columns_are_reordered_and_left_out(backend, form, fill, missing_polarity):
    X = messy(0, 70, 40, fill=fill)
    X[:, 3] = np.nan  # in neither polarity
    assert_same_preparation(to_device(form(X)), X, missing_polarity=missing_polarity, **SHUFFLED)


@pytest.mark.parametrize("options", [{}, SHUFFLED], ids=["in order", "shuffled"])
@pytest.mark.parametrize(
    ("dtype", "scale", "index_type"),
    [("f8", 1, np.int64), ("f4", 1, np.int32), ("f4", 1e-41, np.int32), ("?", 1, np.int32)],
)
def test_unsorted_csr_with_repeats_and_zeros(backend, options, dtype, scale, index_type):
    rng = np.random.default_rng(0)
    rows = [rng.permutation(80)[: rng.integers(70)] // 2 for _ in range(30)]  # a column comes up to twice
    columns, offsets = np.concatenate(rows), np.cumsum([0, *map(len, rows)])
    values = (rng.normal(size=len(columns)) * (rng.random(len(columns)) < 0.9) * scale).astype(dtype)
    X = sparse.csr_array((values, columns, offsets), shape=(30, 40))
    assert_same_preparation(to_device(X, index_type), X, batch_size=13, **options)


def refusal(X, backend, **options):
    with pytest.raises(ValueError, match=r"Found|damaged") as caught:
        open_shard(backend, X, **options)
    return str(caught.value)


@forms
@pytest.mark.parametrize("options", [{}, SHUFFLED], ids=["in order", "shuffled"])
@pytest.mark.parametrize("value", [np.nan, -np.inf, -1e-42])
def test_the_first_bad_value_is_located_as_on_the_cpu(backend, form, fill, options, value):
    X = messy(0, 50, 40, fill=fill).astype(np.float32)
    X[33, [2, 30]] = X[38, 1] = value
    options = {"transform": "sqrt", "batch_size": 20, **options}
    message = refusal(to_device(form(X)), backend, **options)
    assert "row 33" in message
    assert message == refusal(form(X), "numpy", **options) == refusal(form(X), backend, **options)


def test_repeats_that_overflow_float32_are_refused_as_on_the_cpu():
    X = sparse.csr_array((np.float32([3e38, 3e38]), [1, 1], [0, 2]), shape=(1, 2))
    assert refusal(to_device(X), "cuda") == refusal(X, "numpy")


@pytest.mark.parametrize("column", [-1, 40, 2**32 + 1])
def test_a_column_out_of_range_is_refused(column):
    X = sparse.csr_array(blobs(0, 9, 40))
    X.indices = X.indices.astype(np.int64)
    X.indices[X.indptr[7]] = column
    assert "damaged: row 7" in refusal(to_device(X, np.int64), "cuda", batch_size=4, **SHUFFLED)


@pytest.mark.parametrize(
    ("shape", "dtype", "error", "complaint"),
    [((4,), "f4", ValueError, "2-D"), ((0, 4), "f4", ValueError, "empty"), ((2, 2), "c8", TypeError, "real")],
)
def test_what_is_no_table_of_numbers_is_refused(shape, dtype, error, complaint):
    with pytest.raises(error, match=complaint):
        fit(cupy.zeros(shape, dtype))


class ArrayInterface:
    def __init__(self, array):
        self.array, self.__cuda_array_interface__ = array, array.__cuda_array_interface__


class DLPack:
    def __init__(self, array):
        self.array = array

    def __dlpack__(self, **options):
        return self.array.__dlpack__(**options)

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()


kinds = pytest.mark.parametrize(
    "give",
    [
        to_device,
        lambda X: to_device(sparse.csr_array(X)),
        lambda X: ArrayInterface(to_device(X)),
        lambda X: ArrayInterface(to_device(X.repeat(2, axis=1))[:, ::2]),
        lambda X: DLPack(to_device(X.T.copy()).T),
    ],
    ids=["dense", "csr", "array interface", "strided array interface", "dlpack"],
)


@kinds
def test_a_fit_takes_device_arrays(give):
    X = messy(0, 90)
    result = assert_same_fit(X, give(X), backend="auto")
    np.testing.assert_array_equal(result.predict(give(X)), result.labels)


@kinds
def test_device_rows_make_no_trip_through_the_host(machine, give):
    X = blobs(0, 100, 300, fill=0.9)
    given = give(X)
    open_shard("cuda", X[:1])  # the self-check has traffic of its own
    machine.bus.clear()
    open_shard("cuda", given)
    assert 0 < machine.bus["to_host"] + machine.bus["to_device"] < 20 * len(X)


@forms
def test_a_cpu_backend_fetches_device_rows(form, fill):
    X = form(messy(0, 90, fill=fill))
    assert_same_bits(fit(to_device(X), backend="numpy", batch_size=40), fit(X, backend="numpy"))
