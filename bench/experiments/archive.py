"""12,371,204 spectra from a store under memory_limit="2GB", and a 2.4 GB dense .npy under "300MB"."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import numpy as np

from bench import archive
from bench.experiments import Settings
from bench.figures import Figure
from bench.machine import proc_field
from bench.process import SAMPLE_SECONDS, watched
from bench.workload import fit_spectra
from fasc_gpu.datasets import make_spectra


def run(settings: Settings) -> Iterator[Figure]:
    if proc_field("self/status", "RssAnon") is None:
        yield Figure("peak anonymous memory", None, note="needs RssAnon in /proc/self/status (Linux)")
        return
    store = archive.store(settings.quick)
    X = archive.in_memory(archive.first_rows(2000 if settings.quick else 1_000_000, settings.quick))
    runs = [_timed(X, settings, None) for _ in range(1 if settings.quick else 3)]
    small = min(runs, key=lambda facts: facts["seconds"])
    with TemporaryDirectory(dir=archive.cache_folder()) as folder:
        path = Path(folder, "dense.npy")
        dense = np.lib.format.open_memmap(path, "w+", np.float32, X.shape)
        for start in range(0, len(dense), 20_000):
            dense[start : start + 20_000] = X[start : start + 20_000].toarray()
        dense.flush()
        del X, dense
        note = f"{path.stat().st_size / 1e9:.2g} GB of float32"
        wide = watched(__name__, str(path), json.dumps(settings), "300MB")
    large = watched(__name__, str(store), json.dumps(settings), "2GB")

    for name, facts in (("in memory", small), ("store", large), ("dense .npy", wide)):
        outcome = f"{facts['rows']:,} rows, {facts['iterations']} iterations, {facts['stop']}"
        yield Figure(f"{name}: whole fit", facts["seconds"], "s", note=outcome)
        yield Figure(f"{name}: a row in all", 1e9 * facts["per_row"], "ns")
        yield Figure(f"{name}: a row and iteration", 1e9 * facts["per_step"], "ns", note="without preparing")
    for name, key in (("a row in all", "per_row"), ("a row and iteration", "per_step")):
        yield Figure(f"store / in memory: {name}", large[key] / small[key], target=("<=", 1.5))
    sampled = f"sampled every {1000 * SAMPLE_SECONDS:g} ms"
    yield Figure("store: peak anonymous memory", large["peak"] / 1e6, "MB", ("<=", 2000), sampled)
    yield Figure("dense .npy: peak anonymous memory", wide["peak"] / 1e6, "MB", ("<=", 300), note)
    yield Figure("dense .npy: same clusters", int(wide["counts"] == small["counts"]), target=(">=", 1))


def _timed(X: Any, settings: Settings, limit: str | None) -> dict[str, Any]:
    backend = "numpy" if settings.quick else "numba"
    if not settings.quick:
        fit_spectra(make_spectra(2000)[0], settings.n_threads, backend=backend)  # loads the kernels
    start = perf_counter()
    result = fit_spectra(X, settings.n_threads, backend=backend, memory_limit=limit)
    seconds, n_rows = perf_counter() - start, len(result.labels)
    return {
        "rows": n_rows,
        "seconds": seconds,
        "iterations": result.n_iter,
        "stop": result.stop_reason,
        "counts": result.counts.tolist(),
        "per_row": seconds / n_rows,
        "per_step": float(result.history["seconds"].mean()) / n_rows,
    }


if __name__ == "__main__":
    print(json.dumps(_timed(sys.argv[1], Settings(*json.loads(sys.argv[2])), sys.argv[3])))
