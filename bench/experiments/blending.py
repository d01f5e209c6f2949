"""Blending pairs, order dependence and run time against ART-2a, at 0.8 and a budget of 50.

A blending pair is two centres at least 0.8 alike. ART-2a goes by the cosine and FASC by the dual cosine, so
pairs are counted under both. The small real sets also get ART-2a without a budget, keeping its 50 largest.
"""

from collections.abc import Callable, Iterator
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

import fasc_gpu
from bench.archive import in_memory
from bench.data import MissingDataError, load_spectra
from bench.experiments import Settings
from bench.figures import Figure, Heatmap, Point
from bench.measures import Labels, coverage
from bench.spectra import first_rows, fit, origin, polarity_of
from bench.workload import BUDGET
from fasc_gpu.metrics import blending_pairs
from fasc_gpu.runtime.arrays import Csr

_TAU = 0.8
_REAL = ("fates_demo", "atofms_milwaukee")


def run(settings: Settings) -> Iterator[Figure]:
    for name in () if settings.quick else _REAL:
        try:
            X = load_spectra(name)
        except MissingDataError as reason:
            yield Figure(name, None, note=str(reason))
            continue
        yield from _race(settings, name, X, X.shape[1] // 2, real=True)
    source = first_rows(settings, 200_000)
    yield from _race(settings, origin(settings), in_memory(source), polarity_of(source), real=False)
    if "cuda" not in settings.backends:
        yield Figure("FASC cuda: run time", None, note=settings.no_gpu)


def moved_share(first: Labels, second: Labels) -> float:
    """The share of rows that change cluster, once the clusters of two runs are paired as well as can be."""
    from scipy.optimize import linear_sum_assignment

    table = np.zeros((first.max() + 2, second.max() + 2), np.int64)
    np.add.at(table, (first + 1, second + 1), 1)
    shared = table[1:, 1:]
    return float(1 - (table[0, 0] + shared[linear_sum_assignment(shared, maximize=True)].sum()) / len(first))


def _race(settings: Settings, data: str, X: Csr, polarity: int, real: bool) -> Iterator[Figure]:
    from bench.art2a import art2a

    methods: dict[str, Callable[[Csr], Any]] = {
        f"FASC {backend}": partial(fit, settings=settings, backend=backend, tau_intra=_TAU, polarity=polarity)
        for backend in settings.backends
    }
    methods["ART-2a"] = partial(art2a, vigilance=_TAU, budget=BUDGET, polarity=polarity)
    if real:
        methods["ART-2a, no budget"] = partial(art2a, vigilance=_TAU, polarity=polarity)
    yield Figure(f"{data}: rows", X.shape[0])
    order = np.random.default_rng(1).permutation(X.shape[0])
    for method, cluster in methods.items():
        shuffled = cluster(X[order]).labels  # also loads the kernels
        start = perf_counter()
        result = cluster(X)
        seconds = perf_counter() - start
        labels, shuffled = (np.where(found < BUDGET, found, -1) for found in (result.labels, shuffled))
        centers, is_fasc = result.centers[:BUDGET], isinstance(result, fasc_gpu.Result)
        effort = f"{result.n_iter} iterations" if is_fasc else f"{result.n_passes} passes, sequential"
        measures = [
            ("run time", seconds, "s", effort),
            ("clustered", 100 * coverage(labels), "%", f"{len(centers)} clusters"),
            ("moved by a shuffle", 100 * moved_share(labels[order], shuffled), "%", "of all rows"),
        ]
        for name, value, unit, note in measures:
            yield Figure(f"{data}, {method}: {name}", value, unit, note=note, point=Point(name, method, data))
        if len(centers) < 2:
            continue
        for score, options in (("cosine", {}), ("dual-cosine", {"polarity": polarity})):
            name, heatmap = f"{score} blending pairs", None
            n_pairs = len(blending_pairs(centers, _TAU, similarity=score, **options))
            if not real and score == ("dual-cosine" if is_fasc else "cosine"):
                table = fasc_gpu.pairwise_similarity(centers, similarity=score, **options)
                heatmap = Heatmap(f"{data}, {method}: {score} of centres", table.round(4).tolist(), _TAU)
            yield Figure(
                f"{data}, {method}: {name}", n_pairs, point=Point(name, method, data), heatmap=heatmap
            )
