import logging

import numpy as np
import pytest
from scipy import sparse

import fasc_gpu
from tests.checks import assert_guarantees, assert_same_bits, fit
from tests.makers import blobs, messy
from tests.rigs import run_python

GROUPS = np.repeat(np.eye(3), [5, 4, 1], axis=0)


@pytest.mark.parametrize(
    "X",
    [np.eye(4), np.zeros((4, 4)), sparse.csr_array((4, 4)), np.ones((1, 1))],
    ids=["unlike rows", "zeros", "no entries", "one value"],
)
def test_no_cluster_gives_a_valid_empty_result_and_a_warning(backend, X, tmp_path):
    with pytest.warns(UserWarning, match="No cluster formed.*Lower tau_intra") as caught:
        result = fasc_gpu.cluster(X, backend=backend)
    assert [warning.filename for warning in caught] == [__file__]
    assert result.centers.shape == (0, X.shape[1])
    assert_guarantees(X, result)
    assert "0 clusters" in repr(result)
    result.save(tmp_path / "empty.npz")
    assert_guarantees(X, fasc_gpu.load(tmp_path / "empty.npz"))


def test_reaching_max_iter_warns(backend):
    with pytest.warns(UserWarning, match="max_iter=2.*raise max_iter"):
        result = fasc_gpu.cluster(GROUPS, backend=backend, max_iter=2)
    assert (result.stop_reason, result.n_iter, result.counts.tolist()) == ("max-iter", 2, [5, 4])


def test_losing_more_than_5_percent_to_an_empty_polarity_warns(backend):
    def run(n_lacking, **options):
        X = np.repeat([[1, 1], [1, 0], [0, 0]], [80 - n_lacking, n_lacking, 20], axis=0)
        return fasc_gpu.cluster(X, backend=backend, similarity="dual-cosine", **options).counts.tolist()

    with pytest.warns(UserWarning, match=r"6 of 100 rows \(6.0%\).*missing_polarity='match'"):
        assert run(6) == [74]
    assert run(5) == [75]
    assert run(6, missing_polarity="match") == [74, 6]


def test_the_history_on_paper(backend):
    # Two seeds; they gather 5 and 4 rows; nothing changes. cos((1, 1), (5, 4)) = 9 / sqrt(82).
    history = fasc_gpu.cluster(GROUPS, backend=backend).history
    counts = history[["iteration", "clusters", "outliers", "promoted", "merged", "dissolved"]]
    assert counts.tolist() == [(1, 0, 10, 2, 0, 0), (2, 2, 1, 0, 0, 0), (3, 2, 1, 0, 0, 0)]
    assert history["size_stability"] == pytest.approx([0, 9 / 82**0.5, 1])
    assert history["center_stability"].tolist() == [0, 1, 1]
    assert np.isfinite(history["seconds"]).all()


def test_the_callback_sees_each_line_of_the_history():
    records = []
    history = fasc_gpu.cluster(GROUPS, callback=records.append).history
    assert records == [dict(zip(history.dtype.names, line, strict=True)) for line in history.tolist()]


@pytest.mark.parametrize(
    ("answer", "reason"), [(True, "stopped"), (np.True_, "stopped"), (17, "fixed-point")]
)
def test_only_true_stops_the_run(answer, reason):
    # A callback that ends in file.write() returns a number without meaning to.
    result = fasc_gpu.cluster(GROUPS, callback=lambda record: record["iteration"] == 2 and answer)
    assert (result.stop_reason, result.n_iter) == (reason, 2 if reason == "stopped" else 3)


def test_an_error_in_the_callback_reaches_the_caller(backend):
    with pytest.raises(ZeroDivisionError):
        fasc_gpu.cluster(GROUPS, backend=backend, callback=lambda record: 1 / 0)


def test_a_run_is_logged_and_prints_nothing(caplog, capsys):
    with caplog.at_level(logging.INFO, logger="fasc_gpu"):
        fasc_gpu.cluster(GROUPS)
    assert "10 x 3" in caplog.messages[0]
    assert "Iteration 2: 2 clusters, 90.0% clustered" in caplog.text
    assert "fixed-point" in caplog.messages[-1]
    assert tuple(capsys.readouterr()) == ("", "")


@pytest.mark.parametrize("polarity", [None, ([5, 1, 3], [0, 20, 14, 15])])
def test_params_repeat_the_run(polarity):
    X = messy()
    options = {"similarity": "dual-cosine", "missing_polarity": "match", "transform": "sqrt"}
    init = X[:3] + 1
    result = fit(X, polarity=polarity, init=init, max_clusters=[4, 9], density_function=np.log, **options)
    init[:] = 0
    assert_same_bits(fit(X, **result.params), result)


def test_a_run_may_start_from_earlier_centres(backend):
    X = blobs(noise=0.1)
    first = fasc_gpu.cluster(X, backend=backend, rule="sf")
    again = fasc_gpu.cluster(X, backend=backend, rule="sf", init=first.centers)
    assert again.history["clusters"][0] == len(first.counts)
    np.testing.assert_array_equal(again.labels, first.labels)


def test_a_strict_numpy_error_state_is_neither_tripped_nor_changed(backend):
    X = messy() * 1e-200
    with np.errstate(all="raise"):
        result = fit(X, backend=backend, init=X[:1] + 1e-310)
        assert set(np.geterr().values()) == {"raise"}
    assert len(result.counts) > 1


def test_heavy_libraries_load_only_when_needed():
    code = """
        import sys, fasc_gpu
        print(sorted({"numba", "scipy"} & set(sys.modules)))
        fasc_gpu.cluster([[1, 2], [1, 2]])
        print("numba" in sys.modules)
    """
    assert run_python(code).split() == ["[]", "False"]


def test_the_public_names():
    assert all(hasattr(fasc_gpu, name) for name in fasc_gpu.__all__)
    with pytest.raises(AttributeError, match="no attribute 'clutser'"):
        _ = fasc_gpu.clutser


def test_polarity_options_under_a_score_without_polarities_are_not_ignored_in_silence():
    with pytest.warns(UserWarning, match="similarity='dual-cosine'"):
        fasc_gpu.cluster(np.ones((4, 6)), polarity=3)
