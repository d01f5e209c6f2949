import numpy as np
import pandas as pd
import pytest

import fasc_gpu
from fasc_gpu import thresholds
from fasc_gpu.run.job import Job
from tests.checks import assert_same_bits, fit
from tests.makers import fan, messy


def spy(monkeypatch, owner, name):
    """What each call of this function returns."""
    answers, method = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: answers.append(method(*args)) or answers[-1])
    return answers


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"tau_inter": 0.8, "rule": "sf", "transform": "sqrt", "init": messy()[:3] + 1},
        {"similarity": "dual-cosine", "missing_polarity": "match", "max_clusters": [2, 9]},
    ],
)
def test_one_preparation_gives_the_bits_of_cluster_at_each_threshold(backend, options, monkeypatch):
    X, taus = messy(), [0.95, 0.5, 0.9, 0.5]
    expected = [fit(X, tau_intra=tau, **options) for tau in taus]
    shards, results = spy(monkeypatch, Job, "load"), spy(monkeypatch, thresholds, "run_to_result")
    table = fasc_gpu.sweep(X, iter(taus), backend=backend, **options)
    assert len(shards) == 1
    for result, alone in zip(results, expected, strict=True):
        assert_same_bits(result, alone)
    assert table["objective"].tolist() == [alone.objective for alone in expected]


def test_the_table_on_paper():
    table = fasc_gpu.sweep(fan((0, 5), (20, 2), (90, 1)), np.array([0.9, 0.99]))
    assert [line.split() for line in str(table).splitlines()] == [
        list(table),
        ["0.9", "87.5%", "1", "1", "7", "7.0", "7", "3", "fixed-point", "27.9133"],
        ["0.99", "87.5%", "2", "1", "5", "3.5", "2", "3", "fixed-point", "18"],
    ]
    frame = pd.DataFrame(table)
    assert frame[["tau", "coverage", "clusters"]].values.tolist() == [[0.9, 0.875, 1], [0.99, 0.875, 2]]


def test_a_threshold_that_clusters_nothing_is_a_line_like_any_other():
    line = pd.DataFrame(fasc_gpu.sweep(np.eye(3), [0.9])).iloc[0]
    assert line["coverage":"smallest"].tolist() == [0, 0, 3, 0, 0, 0]


@pytest.mark.parametrize(
    ("taus", "options", "error", "message"),
    [
        (0.7, {}, TypeError, "list of thresholds"),
        ([], {}, ValueError, "taus is empty"),
        ([0.7, "high"], {}, TypeError, r"taus\[1\]"),
        ([0.7, 80], {}, ValueError, "between -1 and 1, not 80"),
        ([0.7], {"tau_intra": 0.8}, TypeError, "Leave tau_intra out"),
        ([0.7], {"budget": 3}, TypeError, "'budget' is not one"),
    ],
)
def test_mistakes_are_refused_before_any_run(taus, options, error, message):
    with pytest.raises(error, match=message):
        fasc_gpu.sweep(np.eye(3), taus, callback=pytest.fail, **options)
