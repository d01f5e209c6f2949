"""Two one-thread Dask workers against two local threads at 4,000,000 spectra, and the bytes that travel.

Bytes are the system's count for the loopback interface, so keep the machine quiet. They include headers and
heartbeats, and count a message twice if it goes by way of the scheduler.
"""

import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from time import perf_counter
from typing import Any

import numpy as np

import fasc_gpu
from bench.archive import first_rows
from bench.experiments import Settings
from bench.figures import Figure
from bench.workload import BUDGET
from fasc_gpu.engine.promotion import POOL_LIMITS, pool_size


def run(settings: Settings) -> Iterator[Figure]:
    if find_spec("distributed") is None:
        yield Figure("Dask / local", None, note="not installed: pip install '.[dask]'")
        return
    from distributed import Client, LocalCluster

    quick = settings.quick
    sizes = (2000, 4000) if quick else (250_000, 1_000_000, 4_000_000)
    X = first_rows(sizes[-1], quick)
    private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with LocalCluster(n_workers=2, threads_per_worker=1, **private) as cluster, Client(cluster):
        if not quick:  # every process loads its kernels, and the rows come into the file cache
            _fit(X, backend="numba", max_iter=3)
            _fit(first_rows(200_000), backend="dask", max_iter=3)
        short = {"max_iter": 3} if quick else {}
        local_seconds, local, _ = _fit(X, backend="numba", **short)
        for n_rows in sizes:
            seconds, result, sent = _fit(first_rows(n_rows, quick), backend="dask", **short)
            note = f"mean of {len(sent)}, at most {sent.max():.3g} MB; pool of {pool_size(n_rows, BUDGET):,}"
            yield Figure(f"sent in an iteration, {n_rows:,} rows", float(sent.mean()), "MB", note=note)
        yield Figure("two local threads", local_seconds, "s", note=f"{local.n_iter} iterations")
        yield Figure("two workers", seconds, "s", note="each reads its rows from the store")
        yield Figure("Dask / local", seconds / local_seconds, target=("<=", 1.5))
        same = all(
            np.array_equal(getattr(result, name), getattr(local, name)) for name in ("labels", "centers")
        )
        yield Figure("same labels and centres", int(same), target=(">=", 1))

        # With the usual budget the pool reaches its cap only at 21 million rows; a larger one brings that
        # within reach. Few seeds keep the centres as many as usual during the iteration that is measured.
        capped = []
        for n_rows in sizes[-1:] if quick else (1_000_000, 2_000_000, 4_000_000):
            options = {"max_clusters": 1100, "n_seeds": BUDGET, "max_iter": 2}
            capped.append(float(_fit(first_rows(n_rows, quick), backend="dask", **options)[2][0]))
            note = f"pool of {pool_size(n_rows, 1100):,}; the cap is {POOL_LIMITS[1]:,}"
            yield Figure(f"sent with a full pool, {n_rows:,} rows", capped[-1], "MB", note=note)
        yield Figure("growth beyond the cap", capped[-1] / capped[0], target=("<=", 1.1), note="last / first")


def _fit(X: Any, max_clusters: int = BUDGET, **options: Any) -> tuple[float, "fasc_gpu.Result", Any]:
    """Seconds, the result, and the MB sent in each iteration after the first."""
    import psutil

    totals = []

    def count(record: dict[str, Any]) -> None:
        interfaces = psutil.net_io_counters(pernic=True)
        totals.append(sum(interfaces[name].bytes_sent for name in ("lo", "lo0") if name in interfaces))

    start = perf_counter()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Stopped at max_iter|.* one empty polarity")
        # None leaves each worker its own one thread.
        threads = {"n_threads": None if options["backend"] == "dask" else 2}
        result = fasc_gpu.cluster(
            X,
            similarity="dual-cosine",
            max_clusters=max_clusters,
            progress=False,
            callback=count,
            **threads,
            **options,
        )
    return perf_counter() - start, result, np.diff(totals) / 1e6
