"""An iteration under each built-in score, against cosine's and against the number of rows.

Scores have different scales, so each gets the threshold that the same share of rows reach with the centre of
their true type.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import fasc_gpu
from bench.experiments import Settings
from bench.figures import Figure
from bench.measures import coverage
from bench.workload import BUDGET
from fasc_gpu.datasets import make_spectra
from fasc_gpu.similarity import SCORES

_WITH_LOG_OR_POW = {"logarithmic", "best-average", "entropy", "weighted-entropy"}
_ACCEPTED = 0.8
_ITERATIONS = 8
_SAMPLE = 3_000


def run(settings: Settings) -> Iterator[Figure]:
    sizes = (2_500, 5_000, 10_000) if settings.quick else (50_000, 100_000, 200_000)
    names = ["cosine", "geometric"] if settings.quick else list(SCORES)
    X, types = make_spectra(sizes[-1])
    yield Figure("rows", sizes[-1], note=f"budget {BUDGET}, up to {_ITERATIONS} iterations")

    seconds = {}
    for name in names:
        tau = _threshold(X[:_SAMPLE], types[:_SAMPLE], name)
        options = {"tau_intra": tau, "max_clusters": BUDGET, "n_threads": settings.n_threads}
        options["backend"] = "numpy" if settings.quick else "numba"  # `auto` would change with the size
        _fit(X[:_SAMPLE], name, max_iter=3, **options)  # compiles
        results = [_fit(X[:size], name, max_iter=_ITERATIONS, **options) for size in sizes]
        times = [float(result.history["seconds"].mean()) for result in results]
        seconds[name], last = times[-1], results[-1]

        note = f"tau {tau:.3f}: {coverage(last.labels):.1%} in {len(last.counts)} clusters, {last.backend}"
        if name == "cosine":
            yield Figure("cosine, one iteration", seconds[name], "s", note=note)
        else:
            most = 40 if name in _WITH_LOG_OR_POW else 5
            yield Figure(
                f"{name}, in cosine iterations", seconds[name] / seconds["cosine"], "", ("<=", most), note
            )
        growth = (times[-1] / sizes[-1]) / (times[0] / sizes[0])
        note = ", ".join(f"{1000 * time:.0f} ms at {size:,}" for time, size in zip(times, sizes, strict=True))
        yield Figure(f"{name}, growth of time a row", growth, target=("<=", 1.25), note=note)


def _fit(X: Any, similarity: str, **options: Any) -> "fasc_gpu.Result":
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Stopped at max_iter|.* one empty polarity")
        return fasc_gpu.cluster(X, similarity=similarity, progress=False, **options)


def _threshold(X: Any, types: Any, similarity: str) -> float:
    """At a threshold of 0, one iteration gives a type's rows their score's own representative."""
    similarities = []
    for kind in np.flatnonzero(np.bincount(types[types >= 0]) >= 20):
        rows = X[types == kind]
        options = {"tau_intra": 0, "max_iter": 1, "init": np.ones((1, X.shape[1])), "backend": "numpy"}
        similarities.append(_fit(rows, similarity, **options).similarities)
    return float(np.quantile(np.concatenate(similarities), 1 - _ACCEPTED))
