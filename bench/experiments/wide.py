"""Time and peak memory where the centres are large: fine m/z bins, and a cluster for nearly every row."""

import json
import sys
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import fasc_gpu
from bench.experiments import Settings
from bench.figures import Figure
from bench.machine import proc_field
from bench.process import watched
from bench.timing import fastest
from fasc_gpu.datasets import make_spectra

LIMIT_MB = 500
N_PEAKS, N_USED, N_COLUMNS, BUDGET = 50, 2_000, 200_000, 100


def run(settings: Settings) -> Iterator[Figure]:
    n_columns, repeats = (10_000, 1) if settings.quick else (N_COLUMNS, 3)
    cases = {"5,000 rows": (5_000, "numba"), "600 rows, auto": (600, "auto")}
    for name, (n_rows, backend) in ({"200 rows, auto": (200, "auto")} if settings.quick else cases).items():
        narrow, wide = (peaks(n_rows, width) for width in (N_USED, n_columns))
        fit = partial(_fit, n_threads=settings.n_threads, max_clusters=BUDGET, backend=backend)
        fit(narrow)
        (base, expected), (seconds, result) = (fastest(partial(fit, X), repeats) for X in (narrow, wide))
        yield Figure(f"{name}: in {N_USED:,} columns", base, "s", note=f"{expected.n_iter} iterations")
        note = f"{result.n_iter} iterations, {len(result.counts)} clusters, on {result.backend}"
        yield Figure(f"{name}: in {n_columns:,}, times as long", seconds / base, "", ("<=", 2), note)
        if not settings.quick:
            yield _peak_memory(name, "wide", n_rows, backend, settings)
    if not settings.quick:
        yield _peak_memory("20,000 rows, min_support=1, no budget", "many", 20_000, "numba", settings)
        yield from _high_resolution(settings)


def _high_resolution(settings: Settings) -> Iterator[Figure]:
    name, found = (
        "100,000 rows in 200,000 used columns",
        watched(__name__, "fine", "100000", "numba", str(settings.n_threads)),
    )
    yield Figure(f"{name}: whole fit", found["seconds"], "s", note=f"{found['clusters']:,} clusters")
    yield Figure(f"{name}: an iteration", found["step"], "s", note=f"mean of {found['iterations']}")
    yield Figure(
        f"{name}: peak memory", found["peak"] / 1e6, "MB", note="3,200 MB are the result's dense centres"
    )


def peaks(n_rows: int, n_columns: int, n_used: int = N_USED, n_types: int = BUDGET) -> "sparse.csr_array":
    """Noisy copies of some types. The peaks are the same for any `n_columns`, and only lie further apart."""
    rng = np.random.default_rng(0)
    columns = np.sort([rng.choice(n_used, N_PEAKS, replace=False) for _ in range(n_types)])
    heights, types = rng.lognormal(0, 1, columns.shape), rng.integers(n_types, size=n_rows)
    values = (heights[types] * rng.lognormal(0, 0.5, (n_rows, N_PEAKS))).astype(np.float32)
    places = np.sort(rng.choice(n_columns, n_used, replace=False))
    arrays = values.ravel(), places[columns[types]].ravel(), np.arange(n_rows + 1) * N_PEAKS
    return sparse.csr_array(arrays, shape=(n_rows, n_columns))


def fine_peaks(n_rows: int) -> "sparse.csr_array":
    """2,000 types. The ten smallest peaks of each row lie anywhere, so that all columns are used."""
    rows, rng = peaks(n_rows, N_COLUMNS, N_COLUMNS, 2_000), np.random.default_rng(1)
    smallest = np.argsort(rows.data.reshape(n_rows, -1), axis=1)[:, :10]
    np.put_along_axis(
        rows.indices.reshape(n_rows, -1), smallest, rng.integers(N_COLUMNS, size=smallest.shape), 1
    )
    return sparse.csr_array((rows.data, rows.indices, rows.indptr), rows.shape)


def _fit(X: Any, **options: Any) -> "fasc_gpu.Result":
    return fasc_gpu.cluster(X, memory_limit=f"{LIMIT_MB}MB", progress=False, **options)


def _peak_memory(name: str, case: str, n_rows: int, backend: str, settings: Settings) -> Figure:
    if proc_field("self/status", "RssAnon") is None:
        return Figure(f"{name}: peak memory", None, note="needs RssAnon in /proc/self/status (Linux)")
    found = watched(__name__, case, str(n_rows), backend, str(settings.n_threads))
    note = f"{found['clusters']:,} clusters, {found['iterations']} iterations, {found['seconds']:.3g} s"
    return Figure(f"{name}: peak memory", found["peak"] / 1e6, "MB", ("<=", LIMIT_MB), note)


def _measured_fit(case: str, n_rows: int, backend: str, n_threads: int) -> tuple[float, "fasc_gpu.Result"]:
    options: dict[str, Any] = {"backend": backend, "n_threads": n_threads}
    if case == "wide":
        fit = partial(_fit, peaks(n_rows, N_COLUMNS), max_clusters=BUDGET)
    elif case == "many":
        fit = partial(_fit, make_spectra(n_rows)[0], tau_intra=0.95, min_support=1, max_clusters=None)
    else:
        X = fine_peaks(n_rows)
        fasc_gpu.cluster(
            X[:20_000], max_clusters=150, max_iter=3, progress=False, **options
        )  # loads the kernels
        fit = partial(fasc_gpu.cluster, X, max_clusters=2_000, progress=False)
    return fastest(partial(fit, **options), 1)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Stopped at max_iter")
    took, fitted = _measured_fit(sys.argv[1], int(sys.argv[2]), sys.argv[3], int(sys.argv[4]))
    steps = {"iterations": fitted.n_iter, "step": fitted.history["seconds"].mean()}
    print(json.dumps({"seconds": took, "clusters": len(fitted.counts), **steps}))
