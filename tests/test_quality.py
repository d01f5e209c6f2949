"""How well real and synthetic data are clustered. Backends agree to the bit, so one is enough."""

import re

import numpy as np
import pytest

from bench.data import load_mnist, load_spectra
from bench.measures import Agreement, agreement, coverage, recovery
from fasc_gpu.datasets import TRACERS, make_spectra
from fasc_gpu.similarity import SCORES
from tests.checks import assert_guarantees, fit
from tests.rigs import ROOT

SPECTRA = {"similarity": "dual-cosine", "tau_intra": 0.7, "max_clusters": 50}


@pytest.mark.parametrize(
    ("name", "missing_polarity", "least"),
    [
        ("atofms_milwaukee", "outlier", 0.365),
        ("atofms_milwaukee", "match", 0.71),
        ("atofms_milwaukee_lowthr", "outlier", 0.38),
        ("fates_demo", "outlier", 0.91),
    ],
)
def test_real_spectra_are_covered(real_data, name, missing_polarity, least):
    X = load_spectra(name)
    result = fit(X, missing_polarity=missing_polarity, **SPECTRA)
    assert coverage(result.labels) >= least
    assert_guarantees(X, result)


def recommended_thresholds():
    page = (ROOT / "docs/reference/similarities.md").read_text("utf-8")
    return {name: float(tau) for name, tau in re.findall(r"(?m)^\| `([a-z-]+)`.*\| ([\d.]+) \|$", page)}


def test_the_docs_recommend_a_threshold_for_every_score():
    assert list(recommended_thresholds()) == list(SCORES)


@pytest.mark.parametrize("similarity", SCORES)
def test_the_recommended_threshold_puts_most_rows_in_several_clusters(real_data, similarity):
    X = load_spectra("fates_demo")
    result = fit(X, similarity=similarity, tau_intra=recommended_thresholds()[similarity], backend="numba")
    shares = result.counts / X.shape[0]
    assert shares.sum() >= 0.85
    assert shares[0] <= 0.7
    assert shares[2] >= 0.05


@pytest.mark.parametrize("n_seeds", [1, pytest.param(5, marks=pytest.mark.exhaustive)])
def test_mnist_clusters_are_as_pure_as_the_paper_s(real_data, n_seeds):
    images, digits = load_mnist()
    runs = [fit(images, tau_intra=0.9, max_clusters=1000, random_state=state) for state in range(n_seeds)]
    median = Agreement(*np.median([agreement(run.labels, digits) for run in runs], axis=0))
    assert median.coverage >= 0.28
    assert median.purity >= 0.9951
    assert median.nmi >= 0.9881
    assert median.ari >= 0.996


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(n, marks=pytest.mark.exhaustive) for n in (2, 3, 4))])
def test_each_tracer_gets_a_cluster_of_its_own(seed):
    X, types = make_spectra(200_000, random_state=seed)
    labels = fit(X, **SPECTRA).labels
    found = {tracer: recovery(labels, types, tracer) for tracer in TRACERS}
    assert all(own.recall >= 0.5 and own.precision >= 0.9 for own in found.values()), found
