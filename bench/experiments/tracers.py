"""Recall of a tracer among 1,000,000 spectra as its abundance falls from 0.2% to 0.001%.

The spectra are always synthetic, as their true types must be known.
"""

from collections.abc import Iterator

import numpy as np

from bench.experiments import Settings
from bench.figures import Figure, Point
from bench.measures import Labels, recovery
from bench.spectra import fit
from fasc_gpu.datasets import TRACERS, make_spectra
from fasc_gpu.runtime.arrays import Array


def run(settings: Settings) -> Iterator[Figure]:
    n_rows, n_seeds = (4000, 1) if settings.quick else (1_000_000, 3)
    X, types = make_spectra(n_rows)
    tracer = TRACERS[0]
    yield Figure("rows", n_rows, note="threshold 0.7; recall is 0 without a cluster that is mostly tracer")
    for percent in (0.2, 0.05) if settings.quick else (0.2, 0.02, 0.005, 0.001):
        n_kept, found = round(n_rows * percent / 100), []
        # With nothing to thin, every seed would give the same rows.
        for seed in range(n_seeds if n_kept < np.sum(types == tracer) else 1):
            rows = thinned(types, tracer, n_kept, seed)
            labels = fit(X[rows], settings, settings.backends[-1]).labels
            recall, precision = recovery(labels, types[rows], tracer)
            # A tracer that a common type's cluster has swallowed was not found.
            found.append((recall if precision > 0.5 else 0.0, precision))
        for name, values in zip(("recall", "precision"), 100 * np.transpose(found), strict=True):
            note = f"{n_kept:,} rows; by seed: " + " ".join(f"{value:.0f}" for value in values)
            for summary, value in (("mean", values.mean()), ("worst seed", values.min())):
                point = Point(name, summary, percent, "abundance (%)", "log-x")
                yield Figure(f"{name} at {percent}%, {summary}", float(value), "%", note=note, point=point)


def thinned(types: Labels, kind: int, n_kept: int, seed: int) -> Array:
    """The rows that remain when all but `n_kept` of one type are dropped."""
    dropped = np.random.default_rng(seed).permutation(np.flatnonzero(types == kind))[n_kept:]
    return np.delete(np.arange(len(types)), dropped)
