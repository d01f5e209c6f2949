from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import fasc_gpu
from fasc_gpu import metrics
from tests.checks import fit
from tests.makers import cos, fan, messy

X = messy()


def test_agreement_worked_out_on_paper():
    # The vote gives a a a a | b b against the true a a a b | b b. Of 15 pairs, 7 share a vote, 6 a class,
    # and 4 both: ARI = (4 - 2.8) / (6.5 - 2.8).
    found = metrics.agreement([0, 0, 0, 0, 9, 9, -1, -1], list("aaabbbab"))
    votes, classes = np.log(3) - 2 / 3 * np.log(2), np.log(2)
    shared = classes - 2 / 3 * (np.log(4) - 0.75 * np.log(3))
    assert found == pytest.approx((6 / 8, 5 / 6, 2 * shared / (votes + classes), 1.2 / 3.7))


def test_splitting_a_class_costs_nothing_and_no_clusters_score_nothing():
    assert metrics.agreement([0, 1, 2, 2], [5, 5, 7, 7]) == (1, 1, 1, 1)
    assert metrics.agreement([-1, -1], [0, 1]) == (0, 0, 0, 0)


@pytest.mark.parametrize(
    ("labels", "truth", "cause"),
    [([0, 1], [0], "shape"), ([0.5], [0], "integers"), ([0], [np.nan], "missing"), ([0], [None], "missing")],
)
def test_unusable_labels(labels, truth, cause):
    with pytest.raises(ValueError, match=cause):
        metrics.agreement(labels, truth)


def test_blending_pairs_across_batches(monkeypatch):
    monkeypatch.setattr(metrics, "_BATCH", 4)
    centers = [[cos(angle), cos(90 - angle)] for angle in (0, 30, 90, 40)]
    expected = [(1, 3, cos(10)), (0, 1, cos(30))]
    np.testing.assert_allclose(metrics.blending_pairs(centers, 0.8), expected, atol=1e-6)


def test_a_result_brings_its_score_and_threshold():
    result = fit(fan((0, 3), (50, 2)), tau_intra=0.9)
    assert metrics.blending_pairs(result) == []
    np.testing.assert_allclose(metrics.blending_pairs(result, 0.5), [(0, 1, cos(50))], atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"similarity": "dual-cosine", "missing_polarity": "match", "transform": "sqrt"},
        {"similarity": "weighted-entropy", "rule": "sf", "max_clusters": [9, 4]},
        {"similarity": lambda a, b: -np.abs(a[:, None] - b).sum(axis=2), "tau_intra": -3},
        {"min_support": 1000},
    ],
)
def test_real_results_pass(options, tmp_path):
    assert metrics.check_guarantees(sparse.csr_array(X), fit(X, **options)) == []


def test_each_broken_guarantee_is_named(monkeypatch):
    monkeypatch.setattr(metrics, "_BATCH", 300)
    result = fasc_gpu.cluster(X)

    def problems(labels=result.labels, **params):
        changed = replace(result, labels=labels, params=result.params | params)
        return "\n".join(metrics.check_guarantees(X, changed))

    labels, row = result.labels.copy(), np.flatnonzero(result.labels == 0)[-1]
    labels[row] = -1
    assert f"accepts an outlier, in 1 of the rows; the first is row {row}" in problems(labels)
    assert "histogram" in problems(labels)
    assert "another label" in problems(labels)
    assert "does not accept" in problems(tau_intra=0.99)
    assert "separate" in problems(tau_inter=0.0)
    assert "min_support" in problems(min_support=500)
    assert "max_clusters" in problems(max_clusters=1)
    with pytest.raises(ValueError, match="data that was clustered"):
        metrics.check_guarantees(X[1:], result)


def test_files_are_read_again_as_they_were_clustered():
    peaks = fasc_gpu.datasets.make_particles(200)[0]
    result = fasc_gpu.cluster(fasc_gpu.read(peaks, align=True, exclude_mz="39"))
    assert fasc_gpu.metrics.check_guarantees(peaks, result) == []
