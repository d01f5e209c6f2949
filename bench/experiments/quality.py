"""Coverage of real spectra, agreement with MNIST's digits, and recovery of rare tracers."""

from collections.abc import Iterator

import numpy as np

import fasc_gpu
from bench.data import MissingDataError, load_mnist, load_spectra
from bench.experiments import Settings
from bench.figures import Figure
from bench.measures import Agreement, agreement, coverage, recovery
from bench.workload import fit_spectra
from fasc_gpu.datasets import TRACERS, make_spectra

# Data, missing_polarity, and the least percentage clustered.
_SPECTRA = (
    ("fates_demo", "outlier", 91.0),
    ("atofms_milwaukee", "outlier", 36.5),
    ("atofms_milwaukee", "match", 71.0),
    ("atofms_milwaukee_lowthr", "outlier", 38.0),
)


def run(settings: Settings) -> Iterator[Figure]:
    yield from _real_spectra(settings)
    yield from _mnist(settings)
    yield from _tracers(settings)


def _real_spectra(settings: Settings) -> Iterator[Figure]:
    for name, missing_polarity, least in _SPECTRA[:1] if settings.quick else _SPECTRA:
        label = f"{name} clustered, missing_polarity={missing_polarity}"
        try:
            X = load_spectra(name)
        except MissingDataError as reason:
            yield Figure(label, None, note=str(reason))
            continue
        result = fit_spectra(X, settings.n_threads, missing_polarity=missing_polarity)
        note = f"{len(result.counts)} clusters, {result.n_iter} iterations, {result.stop_reason}"
        yield Figure(label, 100 * coverage(result.labels), "%", (">=", least), note)


def _mnist(settings: Settings) -> Iterator[Figure]:
    try:
        images, digits = load_mnist()
    except MissingDataError as reason:
        yield Figure("MNIST", None, note=str(reason))
        return
    n_samples, n_states = (1000, 1) if settings.quick else (len(images), 5)
    scores = []
    for state in range(n_states):
        result = fasc_gpu.cluster(
            images[:n_samples],
            similarity="cosine",
            tau_intra=0.9,
            max_clusters=1000,
            random_state=state,
            n_threads=settings.n_threads,
            progress=False,
        )
        scores.append(agreement(result.labels, digits[:n_samples]))
    middle = Agreement(*np.median(scores, axis=0).tolist())
    note = f"{n_samples:,} rows, median of {n_states}"
    yield Figure("MNIST clustered", 100 * middle.coverage, "%", (">=", 28), note)
    yield Figure("MNIST purity", 100 * middle.purity, "%", (">=", 99.51), "of the clustered rows")
    yield Figure("MNIST NMI", middle.nmi, target=(">=", 0.9881))
    yield Figure("MNIST ARI", middle.ari, target=(">=", 0.996))


def _tracers(settings: Settings) -> Iterator[Figure]:
    n_samples, n_seeds = (10_000, 1) if settings.quick else (200_000, 5)
    scores, recoveries = [], []
    for seed in range(n_seeds):
        X, types = make_spectra(n_samples, random_state=seed)
        labels = fit_spectra(X, settings.n_threads).labels
        scores.append(agreement(labels, types))
        recoveries.append([recovery(labels, types, tracer) for tracer in TRACERS])
    middle = Agreement(*np.median(scores, axis=0).tolist())
    note = f"{n_samples:,} rows, median of {n_seeds}"
    yield Figure("synthetic clustered", 100 * middle.coverage, "%", note=note)
    yield Figure("synthetic purity", 100 * middle.purity, "%", note="of the clustered rows")

    # A cluster is a tracer's own if it holds at least half of the tracer and little else.
    for tracer, by_seed in zip(TRACERS, zip(*recoveries, strict=True), strict=True):
        for measure, least in (("recall", 50), ("precision", 90)):
            values = [100 * getattr(found, measure) for found in by_seed]
            note = "by seed: " + " ".join(f"{value:.0f}" for value in values)
            yield Figure(f"tracer {tracer} {measure}, worst seed", min(values), "%", (">=", least), note)
