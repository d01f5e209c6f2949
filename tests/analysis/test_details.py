import dataclasses
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

import fasc_gpu
from fasc_gpu.analysis import details, tables
from fasc_gpu.analysis.reasons import REASONS
from fasc_gpu.run.inputs import as_source
from fasc_gpu.sources.combined import JoinedSource

pytestmark = pytest.mark.filterwarnings("ignore:.*rows.*:UserWarning")

# Three and two members, then: empty, no positive ions, no negative ions twice, near (0.6) and far.
X = np.array(
    [[1, 0, 0, 1, 0, 0]] * 3
    + [[0, 1, 0, 0, 1, 0]] * 2
    + [[0] * 6, [0, 0, 0, 1, 0, 0], [1, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0]]
    + [[3, 0, 4, 1, 0, 0], [0, 0, 1, 0, 0, 1]],
    float,
)
TIMES = np.array(["2024-01-02T03:00"] * 3 + ["2024-01-02T04:30", "NaT"] + ["2024-01-02T03:01"] * 6, "M8[ns]")
SIZES = np.array([0.1, 0.1, 10, 10, np.nan, 0, -1, np.inf, 0.1, 0.1, 0.1])


def run(**options):
    start = {"init": X[[0, 3]], "max_clusters": 2, "tau_intra": 0.9, "backend": "numpy"}
    return fasc_gpu.cluster(X, similarity="dual-cosine", **start | options)


def full_details():
    embedding = SimpleNamespace(points=X[:, :2], labels=run().labels, centers=np.eye(2), method="t-SNE")
    return details.collect(run(), X, times=TIMES, sizes=SIZES, inputs=["a"], notes=["µ"], embedding=embedding)


def reasons(result, data=X):
    return dict(zip(REASONS, details.collect(result, data).reasons.tolist(), strict=True))


@pytest.mark.parametrize(
    "data", [X, sparse.csr_array(X), JoinedSource([as_source(X[:7]), as_source(sparse.csr_array(X[7:]))])]
)
def test_each_outlier_gets_its_reason(data):
    assert list(reasons(run(tau_intra=0.85), data).values()) == [1, 1, 2, 1, 1]


def test_the_mz_axis_says_which_polarity_is_missing():
    found = reasons(dataclasses.replace(run(), mz=np.array([-1.0, -2, -3, 1, 2, 3])))
    assert (found["No positive ions"], found["No negative ions"]) == (2, 1)


def test_a_missing_polarity_is_no_reason_once_it_may_match():
    found = reasons(run(missing_polarity="match"))
    assert (found["No peaks"], found["No positive ions"], found["No negative ions"]) == (1, 0, 0)


@pytest.mark.parametrize("rows_at_once", [2, 100])
def test_counts_by_time_and_size(monkeypatch, rows_at_once):
    monkeypatch.setattr(tables, "SLICE", rows_at_once)
    found = full_details()
    edges, counts = found.times
    assert [str(edge) for edge in edges[[0, -1]]] == ["2024-01-02T03:00:00", "2024-01-02T04:31:00"]
    assert (counts[0, 0], counts[1, 90], counts[-1, 1], counts.sum()) == (3, 1, 6, 10)
    assert found.sizes.counts[:, [0, -1]].tolist() == [[2, 1], [0, 1], [3, 0]]
    assert found.sizes.counts.sum() == 7


def test_metadata_that_is_all_missing_gives_no_table():
    found = details.collect(run(), X, times=np.full(11, "NaT", "M8[s]"), sizes=np.full(11, np.nan))
    assert (found.times, found.sizes) == (None, None)


def test_memory_does_not_grow_with_the_rows():
    n = 4_000_000
    result = dataclasses.replace(run(), labels=np.zeros(n, np.int32), similarities=np.ones(n))
    source, times, sizes = as_source(np.broadcast_to(X[0], (n, 6))), np.zeros(n, "M8[ms]"), np.ones(n)
    tracemalloc.start()
    try:
        details.collect(result, source, times=times, sizes=sizes)
        assert tracemalloc.get_traced_memory()[1] < 4 * n
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("stored", [False, True])
def test_saved_details_open(tmp_path, stored):
    made, path = full_details(), tmp_path / "details"
    made.save(path)
    opened = details.load(Path(__file__).parents[1] / "data/details_format_1.npz" if stored else path)
    opened.check(run())
    for name in ("reasons", "times", "embedding", "inputs", "notes"):
        np.testing.assert_equal(getattr(opened, name), getattr(made, name))
    np.testing.assert_equal(opened.sizes.counts, made.sizes.counts)
    # The edges are powers, whose last bit depends on the processor that wrote the file.
    np.testing.assert_allclose(opened.sizes.edges, made.sizes.edges, rtol=1e-14 if stored else 0)


def test_mistakes_are_named(tmp_path):
    with pytest.raises(ValueError, match="Pass the data that was clustered"):
        details.collect(run(), X[1:])
    with pytest.raises(ValueError, match="each of 11 rows"):
        details.collect(run(), X, sizes=SIZES[1:])
    with pytest.raises(TypeError, match="times must be datetime64"):
        details.collect(run(), X, times=SIZES)
    with pytest.raises(ValueError, match="another run"):
        full_details().check(run(tau_intra=0.5))
    dataclasses.replace(full_details(), reasons=np.zeros(2)).save(tmp_path / "bad")
    with pytest.raises(ValueError, match="damaged"):
        details.load(tmp_path / "bad")
