"""A fit of 200,000 dense embeddings into 1,000 clusters, in iterations of the fastest k-means."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import fasc_gpu
from bench import inputs, peers
from bench.experiments import Settings
from bench.figures import Figure
from bench.gpu import gpu_figures
from bench.measures import coverage
from bench.timing import fastest

N_ROWS, N_COLUMNS, N_CLUSTERS = 200_000, 768, 1000


def run(settings: Settings) -> Iterator[Figure]:
    n_samples, n_clusters = (4000, 50) if settings.quick else (N_ROWS, N_CLUSTERS)
    X, fitted = inputs.embeddings(n_samples, N_COLUMNS, n_clusters), partial(fit, max_clusters=n_clusters)
    yield Figure("rows", n_samples, note=f"{X.shape[1]} columns, budget {n_clusters}, 5% junk")

    fitted(X[:2000], settings.n_threads, backend="numba")
    repeats = 1 if settings.quick else 2
    seconds, result = fastest(partial(fitted, X, settings.n_threads, backend="numba"), repeats)
    note = f"best of {repeats}; {result.n_iter} iterations, {result.stop_reason}"
    yield Figure("whole fit", seconds, "s", note=note)
    yield Figure("clustered", 100 * coverage(result.labels), "%", note=f"{len(result.counts)} clusters")

    best = yield from peers.race(X, n_clusters, settings.n_threads, 3, settings.quick)
    ratio, note = (seconds / best[1], f"of {best[0].name}") if best else (None, "needs every peer")
    yield Figure("whole fit, in peer iterations", ratio, target=("<=", 2.7), note=note)
    yield from gpu_figures(fitted, X, n_clusters, settings)


def fit(X: Any, n_threads: int, **options: Any) -> "fasc_gpu.Result":
    return fasc_gpu.cluster(
        X, similarity="cosine", rule="sf", tau_intra=0.6, n_threads=n_threads, progress=False, **options
    )
