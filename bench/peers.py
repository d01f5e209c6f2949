"""One iteration of other libraries' k-means: same rows, K and threads, no subsampling, set-up left out."""

from collections.abc import Callable, Generator
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.preprocessing import normalize
from threadpoolctl import threadpool_limits

from bench.figures import Figure
from bench.timing import fastest

Dense = NDArray[np.float32]
_LLOYD = {"n_init": 1, "tol": 0, "algorithm": "lloyd", "copy_x": False}


class Peer(NamedTuple):
    name: str
    module: str
    kmeans: Callable[[Any, Dense, int, int], int]  # returns the iterations that it really ran
    takes_csr: bool = False

    def iteration_seconds(
        self, X: Any, n_clusters: int, n_threads: int, extra: int, repeats: int = 1
    ) -> float | None:
        """The slope between runs of 1 and 1 + `extra` iterations. None if noise hides it."""
        rows = normalize(X) if sparse.issparse(X) else X
        init = rows[np.random.default_rng(0).choice(rows.shape[0], n_clusters, replace=False)]
        if sparse.issparse(rows):
            rows, init = rows if self.takes_csr else rows.toarray(), init.toarray()
        # Also loads the peer's thread pools, which cannot be limited before that.
        self.kmeans(rows[: 40 * n_clusters], init, n_threads, 1)
        with threadpool_limits(n_threads):
            run = partial(self.kmeans, rows, init, n_threads)
            (short, few), (long, many) = (fastest(partial(run, n), repeats) for n in (1, 1 + extra))
        return (long - short) / (many - few) if many > few and long > short else None


def race(
    X: Any, n_clusters: int, n_threads: int, extra: int, quick: bool
) -> Generator[Figure, None, tuple[Peer, float] | None]:
    """Report each CPU peer, and return the fastest with its seconds. Dense `X` must have unit rows.

    All run on a tenth of the rows, and the winner on all of them. Without every peer there is no answer,
    as a ratio to only some could flatter us.
    """
    entrants = [peer for peer in CPU_PEERS if sparse.issparse(X) or not peer.takes_csr]
    heat, scale, steps = (X, 1, {}) if quick else (tenth(X), 10, {})
    for peer in entrants:
        label = f"{peer.name}, one iteration"
        if find_spec(peer.module) is None:
            yield Figure(label, None, note="not installed: pip install '.[bench]'")
        elif step := peer.iteration_seconds(heat, n_clusters, n_threads, extra, 1 if quick else 2):
            steps[peer] = scale * step
            yield Figure(label, scale * step, "s", note="" if quick else "scaled from a tenth of the rows")
        else:
            yield Figure(label, None, note="lost in timing noise")
    if len(steps) < len(entrants):
        return None
    winner = min(steps, key=steps.__getitem__)
    if not quick:
        step = winner.iteration_seconds(X, n_clusters, n_threads, extra)
        yield Figure(f"{winner.name}, one iteration on all rows", step, "s")
        if step is None:
            return None
        steps[winner] = step
    return min(steps.items(), key=lambda item: item[1])


def tenth(X: Any) -> Any:
    return X[: X.shape[0] // 10]


def _sklearn(rows: Any, init: Dense, n_threads: int, n_iter: int) -> int:
    from sklearn.cluster import KMeans

    return int(KMeans(len(init), init=init, max_iter=n_iter, **_LLOYD).fit(rows).n_iter_)


def _intelex(rows: Any, init: Dense, n_threads: int, n_iter: int) -> int:
    from sklearnex.cluster import KMeans

    # Its threads are TBB's, which threadpoolctl does not reach.
    return int(KMeans(len(init), init=init, max_iter=n_iter, n_jobs=n_threads, **_LLOYD).fit(rows).n_iter_)


def _faiss(rows: Dense, init: Dense, n_threads: int, n_iter: int) -> int:
    import faiss

    # By default faiss trains on a sample of 256 rows a centre.
    limits = {"min_points_per_centroid": 1, "max_points_per_centroid": len(rows)}
    model = faiss.Kmeans(rows.shape[1], len(init), niter=n_iter, **limits)
    model.train(rows, init_centroids=init)
    return len(model.obj)


def _cuml(rows: Dense, init: Dense, n_threads: int, n_iter: int) -> int:
    from cuml.cluster import KMeans

    # It wants a positive tolerance.
    model = KMeans(n_clusters=len(init), init=init, n_init=1, max_iter=n_iter, tol=1e-30)
    return int(model.fit(rows).n_iter_)


CPU_PEERS = (
    Peer("scikit-learn", "sklearn", _sklearn),
    Peer("scikit-learn on CSR", "sklearn", _sklearn, takes_csr=True),
    Peer("scikit-learn-intelex", "sklearnex", _intelex),
    Peer("scikit-learn-intelex on CSR", "sklearnex", _intelex, takes_csr=True),
    Peer("faiss", "faiss", _faiss),
)
CUML = Peer("cuML", "cuml", _cuml)
