import numpy as np
import pytest
from scipy import sparse

from fasc_gpu.backends import Execution
from fasc_gpu.io.chunks import Chunk
from fasc_gpu.io.joining import join_sources
from fasc_gpu.run.inputs import as_source
from fasc_gpu.similarity import make_score
from fasc_gpu.sources.batches import group_spans, read_batches
from tests.checks import fit

RNG = np.random.default_rng(0)
X = RNG.integers(1, 100, (120, 12)) * (RNG.random((120, 12)) < 0.3)
MZ = np.arange(1.0, 13)


def on_own_axis(rows):
    used = np.flatnonzero(rows.any(axis=0))[::-1]
    return Chunk(rows[:, used], MZ[used])


FORMS = [
    lambda rows: Chunk(rows.astype(np.float32), MZ),
    lambda rows: Chunk(sparse.csr_array(rows.astype(np.uint8)), MZ),
    lambda rows: Chunk(rows.astype(np.float64), MZ),
    on_own_axis,
]


def files(table, forms):
    pieces = enumerate(np.split(table, 30))
    return join_sources([(f"file{i}", forms[i % len(forms)](rows)) for i, rows in pieces], 1.0)


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize("forms", [FORMS, FORMS[::2], FORMS[3:]])
def test_small_files_share_a_block_and_give_the_bits_of_one_file(backend, forms):
    source = files(X, forms)
    with Execution(backend, 1, None).open(source, make_score(12)) as opened:
        assert opened.load(source, lambda n_rows: None).spans == [slice(0, 120)]
    joined, whole = fit(source, backend=backend, transform="sqrt"), fit(X, backend="numpy", transform="sqrt")
    for name in ("labels", "centers", "similarities"):
        np.testing.assert_array_equal(getattr(joined, name), getattr(whole, name))


@pytest.mark.parametrize("form", [FORMS[0], on_own_axis])
def test_an_error_names_the_file_and_its_row(form):
    table = X.astype(float)
    table[[70, 90], 11] = np.nan
    column = 0 if form is on_own_axis else 11
    with pytest.raises(ValueError, match=f"NaN at row 2, column {column} of file17 "):
        fit(files(table, [form]), backend="numpy")


def test_repeated_entries_add_up_in_the_dtype_of_their_own_file():
    repeated = sparse.csr_array((np.float32([1, 2**-30]), [0, 0], [0, 2]), shape=(1, 2))
    source = join_sources([("a", Chunk(repeated, None)), ("b", Chunk(np.ones((1, 2)), None))], 1.0)
    [(_, rows)] = read_batches(source, [slice(0, 1), slice(1, 2)], make_score(2), 100)
    assert rows.toarray().tolist() == [[1, 0], [1, 1]]


def test_batches_keep_to_their_limits():
    source = files(X, FORMS[:1])
    assert [len(group) for group in group_spans(source, 10**6, 9)] == [2] * 15
    [group] = group_spans(source, 10**6, None)
    batches = list(read_batches(source, group, make_score(12), 150))
    assert [span for span, _ in batches] == [slice(start, start + 12) for start in range(0, 120, 12)]
    np.testing.assert_array_equal(np.vstack([rows for _, rows in batches]), X)
    assert [len(group) for group in group_spans(as_source(X), 120, None)] == [1] * 12
