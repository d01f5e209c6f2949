import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from tests.checks import assert_same_bits, fit
from tests.makers import messy

# Sparse rows, then dense ones: in batches of 32, each kind of block is met.
X = np.vstack([messy(0, 32, 12, fill=0.15), messy(1, 32, 12, fill=1)])
X.flags.writeable = False
OPTIONS = {"batch_size": 32, "n_threads": 1, "max_iter": 3}
DTYPES = [*"bBhHiIqQefdg", ">i2", ">u4", ">i8", ">f2", ">f4", ">f8", "O"]


def assert_reads_as(given, values, backend, **options):
    before = pickle.dumps(given)
    result = fit(given, backend=backend, **OPTIONS, **options)
    assert pickle.dumps(given) == before, "the input was modified"
    assert len(result.counts) > 1
    assert_same_bits(result, fit(values, backend="numpy", **OPTIONS, **options))


@pytest.mark.parametrize("dtype", DTYPES)
def test_every_real_dtype(backend, dtype):
    assert_reads_as(X.astype(dtype), X, backend)
    if dtype != "O":
        rows = sparse.csr_array(X)
        rows.data = rows.data.astype(dtype)
        assert_reads_as(rows, X, backend, transform="sqrt")


def test_booleans(backend):
    assert_reads_as(X > 20, (X > 20) * 1.0, backend)


@pytest.mark.parametrize(("dtype", "factor"), [("i4", 2**24 - 3), ("i8", 2**45 + 1), ("u8", 2**57)])
def test_large_integers_keep_their_digits(backend, dtype, factor):
    large = X.astype(dtype) * np.array(factor, dtype)
    assert_reads_as(large, large.astype(np.float64), backend)


def test_float32_is_not_computed_in_float32(backend):
    narrow = (X * 1e30 / 7).astype(np.float32)
    assert_reads_as(narrow, narrow.astype(np.float64), backend)
    assert_reads_as(narrow, narrow.astype(np.float64), backend, transform="log1p")


DENSE = {
    "writable": X.copy,
    "read-only": lambda: X,
    "fortran": lambda: np.asfortranarray(X),
    "strided": lambda: X.repeat(2, axis=0).repeat(3, axis=1)[::2, ::3],
    "reversed": lambda: X[::-1, ::-1].copy()[::-1, ::-1],
    "unaligned": lambda: np.frombuffer(b"." + X.tobytes(), offset=1).reshape(X.shape),
    "matrix": lambda: X.view(np.matrix),
    "masked nowhere": lambda: np.ma.array(X, mask=False),
    "lists": X.tolist,
}


@pytest.mark.parametrize("transform", [None, "sqrt"])
@pytest.mark.parametrize("make", DENSE.values(), ids=DENSE)
def test_every_dense_layout(backend, make, transform):
    assert_reads_as(make(), X, backend, transform=transform)


def test_a_broadcast_row(backend):
    assert fit(np.broadcast_to(np.arange(4.0), (9, 4)), backend=backend).counts.tolist() == [9]


@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "lil", "dok", "dia"])
def test_every_scipy_layout(backend, layout, kind):
    assert_reads_as(getattr(sparse, f"{layout}_{kind}")(X), X, backend)


@pytest.mark.parametrize("writeable", [True, False])
@pytest.mark.parametrize("index", ["i4", "i8"])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
def test_unsorted_repeated_and_zero_entries(backend, layout, index, writeable):
    # Every value is stored as value - 1 and 1, in shuffled order, so zeros are stored too.
    table = X.T if layout == "csc" else X
    n, width = table.shape
    order = np.random.default_rng(0).permutation(2 * width)
    values = np.hstack([table - 1, np.ones_like(table)])[:, order].ravel()
    rows = sparse.csr_array((values, np.tile(order % width, n), np.arange(n + 1) * 2 * width), table.shape)
    rows.indices, rows.indptr = rows.indices.astype(index), rows.indptr.astype(index)
    given = rows.T if layout == "csc" else rows.asformat(layout)
    for array in (given.data, *(given.coords if layout == "coo" else (given.indices, given.indptr))):
        array.flags.writeable = writeable
    assert_reads_as(given, X, backend)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
def test_sparse_values_in_the_other_byte_order(backend, layout):
    given = sparse.csr_array(X).asformat(layout)
    given.data = given.data.astype(given.dtype.newbyteorder())
    assert_reads_as(given, X, backend)


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_memmap(backend, tmp_path, mode):
    np.save(tmp_path / "x.npy", X)
    assert_reads_as(np.load(tmp_path / "x.npy", mmap_mode=mode), X, backend, transform="sqrt")
    np.testing.assert_array_equal(np.load(tmp_path / "x.npy"), X)


def test_paths_are_joined_in_order(backend, tmp_path):
    np.save(tmp_path / "a.npy", X[:45])
    sparse.save_npz(tmp_path / "b.npz", sparse.csr_array(X[45:]))
    assert_reads_as([tmp_path / "a.npy", str(tmp_path / "b.npz")], X, backend)
    assert_reads_as(tmp_path / "a.npy", X[:45], backend)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ([[1, 2, 3]], r"b\.npy has 3 columns but .*a\.npy has 2"),
        ([[1, np.nan]], r"row 0, column 1 of .*b\.npy"),
    ],
)
def test_a_refusal_names_the_file(tmp_path, second, message):
    np.save(tmp_path / "a.npy", np.ones((4, 2)))
    np.save(tmp_path / "b.npy", second)
    with pytest.raises(ValueError, match=message):
        fit([tmp_path / "a.npy", tmp_path / "b.npy"])


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ([], ValueError, "X is empty.*at least one row"),
        (np.empty((0, 3)), ValueError, r"empty \(shape \(0, 3\)\)"),
        (np.empty((3, 0)), ValueError, r"empty \(shape \(3, 0\)\)"),
        (sparse.csr_array((0, 3)), ValueError, "X is empty"),
        (np.ones(3), ValueError, r"must be 2-D.*reshape\(1, -1\)"),
        (sparse.coo_array(np.ones(3)), ValueError, "must be 2-D"),
        (np.ones((2, 3, 4)), ValueError, r"must be 2-D.*reshape\(2, -1\)"),
        ([[1, 2], [3]], ValueError, "same length"),
        (None, TypeError, "2-D array.*not NoneType"),
        (np.ones((2, 2), complex), TypeError, "real numbers.*magnitude"),
        ([["a", "b"]], TypeError, "real numbers.*Convert"),
        (np.ma.masked_equal([[1, 2], [3, 4]], 3), ValueError, "masked at row 1, column 0.*filled"),
        (sparse.csr_array((1, 2**24 + 1)), ValueError, "16,777,217 columns.*wider bins"),
    ],
)
def test_what_is_no_table_of_numbers_is_refused(given, error, message):
    with pytest.raises(error, match=message):
        fit(given)


@pytest.mark.parametrize("offsets", [[0, 2, 1, 3], [1, 1, 2, 3], [0, 1, 2, 9], [0, 1, 2]])
def test_damaged_row_offsets_are_refused(backend, offsets):
    given = sparse.csr_array(np.eye(3))
    given.indptr = np.array(offsets, np.int32)
    with pytest.raises(ValueError, match="damaged sparse matrix"):
        fit(given, backend=backend)


@pytest.mark.parametrize(
    ("n_rows", "n_columns", "n_clusters"),
    [(20_000, 20_000, 4), (60_000, 600, 600)],
    ids=["no dense copy", "no rows x centres matrix"],
)
def test_memory_stays_below_a_byte_for_each_cell(backend, n_rows, n_columns, n_clusters):
    rows = sparse.csr_array(
        (np.ones(n_rows), np.arange(n_rows) % n_clusters, np.arange(n_rows + 1)), (n_rows, n_columns)
    )
    options = {"backend": backend, "n_threads": 1, "max_clusters": n_clusters, "max_iter": 2}
    fit(rows[:8], **options)  # compiling allocates too
    tracemalloc.start()
    try:
        result = fit(rows, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(result.counts) == n_clusters
    assert peak < n_rows * n_columns


@pytest.mark.parametrize("layout", ["csc", "coo", "bsr"])
def test_a_matrix_with_indices_out_of_range_is_refused_before_scipy_converts_it(layout):
    matrix = sparse.csr_array(np.eye(6)).asformat(layout)
    (matrix.row if layout == "coo" else matrix.indices)[-1] = 10**6
    with pytest.raises(ValueError, match="X is not a valid sparse matrix: index 1000000"):
        fit(matrix)


@pytest.mark.parametrize("dtype", ["f2", ">f8"])
@pytest.mark.parametrize("layout", ["coo", "dia", "csc"])
def test_dtypes_that_scipy_cannot_convert_work_in_every_layout(layout, dtype):
    X = np.repeat(np.eye(3), 2, axis=0)
    matrix = sparse.csr_array(X).asformat(layout)
    matrix.data = matrix.data.astype(dtype)
    assert_same_bits(fit(matrix), fit(X))


def test_a_tuple_of_spectra_and_types_is_refused_with_advice():
    with pytest.raises(TypeError, match="Pass the matrix itself"):
        fit((sparse.csr_array(np.eye(3)), np.arange(3)))
