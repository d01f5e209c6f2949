"""A whole warm fit of 1,000,000 spectra, in iterations of the fastest k-means."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from time import perf_counter
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from bench.experiments import Settings
from bench.figures import Figure
from bench.measures import coverage
from bench.workload import BUDGET, fit_spectra
from fasc_gpu.datasets import make_spectra

T = TypeVar("T")
Rows = NDArray[np.float32]

_ITERATIONS = (2, 10)


def run(settings: Settings) -> Iterator[Figure]:
    n_samples, repeats = (10_000, 1) if settings.quick else (1_000_000, 3)
    X, _ = make_spectra(n_samples)
    yield Figure("rows", n_samples, note=f"{X.nnz / n_samples:.1f} peaks a row, budget {BUDGET}")

    fit_spectra(X, settings.n_threads)
    seconds, result = _fastest(partial(fit_spectra, X, settings.n_threads), repeats)
    outcome = f"{result.backend}, {result.n_iter} iterations, {result.stop_reason}"
    yield Figure("whole fit", seconds, "s", note=f"best of {repeats}; {outcome}")
    yield Figure("clustered", 100 * coverage(result.labels), "%", note=f"{len(result.counts)} clusters")

    rows = X.toarray()
    del X
    rows /= np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None]
    init = rows[np.random.default_rng(0).choice(n_samples, BUDGET, replace=False)]
    peers = {}
    for name, (module, kmeans) in _PEERS.items():
        label = f"{name}, one iteration"
        if find_spec(module) is None:
            yield Figure(label, None, note="not installed: pip install '.[bench]'")
        elif step := _iteration_seconds(partial(kmeans, rows, init), settings.n_threads, repeats):
            peers[name] = step
            yield Figure(label, step, "s")
        else:
            yield Figure(label, None, note="lost in timing noise")

    # Against only some of the peers, the ratio could flatter us.
    ratio = seconds / min(peers.values()) if len(peers) == len(_PEERS) else None
    note = "needs every peer" if ratio is None else f"of {min(peers, key=peers.__getitem__)}"
    yield Figure("whole fit, in peer iterations", ratio, target=("<=", 15), note=note)


def _fastest(call: Callable[[], T], repeats: int) -> tuple[float, T]:
    times = []
    for _ in range(repeats):
        start = perf_counter()
        value = call()
        times.append(perf_counter() - start)
    return min(times), value


def _iteration_seconds(kmeans: Callable[[int], int], n_threads: int, repeats: int) -> float | None:
    """The slope between a short and a long run, which leaves the peer's set-up out."""
    kmeans(1)  # Also loads the peer's thread pools, which cannot be limited before that.
    with threadpool_limits(n_threads):
        (short, few), (long, many) = (_fastest(partial(kmeans, n), repeats) for n in _ITERATIONS)
    return (long - short) / (many - few) if many > few and long > short else None


def _sklearn(rows: Rows, init: Rows, n_iter: int) -> int:
    from sklearn.cluster import KMeans

    model = KMeans(len(init), init=init, n_init=1, max_iter=n_iter, tol=0, algorithm="lloyd", copy_x=False)
    return int(model.fit(rows).n_iter_)


def _faiss(rows: Rows, init: Rows, n_iter: int) -> int:
    import faiss

    # By default faiss trains on a sample of 256 rows a centre.
    model = faiss.Kmeans(rows.shape[1], len(init), niter=n_iter, max_points_per_centroid=len(rows))
    model.train(rows, init_centroids=init)
    return len(model.obj)


# Each returns the number of iterations that it really ran.
_PEERS = {"faiss": ("faiss", _faiss), "scikit-learn": ("sklearn", _sklearn)}
