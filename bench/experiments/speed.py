"""A whole warm fit of 1,000,000 spectra, in iterations of the fastest k-means."""

import json
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import fasc_gpu
from bench import inputs, peers
from bench.experiments import Settings
from bench.figures import Figure
from bench.gpu import gpu_figures
from bench.limits import fma_rate
from bench.machine import cpu_has
from bench.measures import coverage
from bench.process import run_python
from bench.timing import fastest
from bench.workload import BUDGET, fit_spectra, open_numba
from fasc_gpu.runtime.machine import usable_cpus

_HASWELL = ("avx", "avx2", "fma", "bmi", "bmi2", "f16c", "lzcnt", "popcnt")
_PEER_ITERATIONS = 8


def run(settings: Settings) -> Iterator[Figure]:
    n_samples, repeats = (5000, 1) if settings.quick else (1_000_000, 3)
    X = inputs.spectra(n_samples)
    yield Figure("rows", n_samples, note=f"{X.nnz / n_samples:.1f} peaks a row, budget {BUDGET}")

    seconds, result = _warm_fit(X, settings.n_threads, repeats)
    outcome = f"{result.backend}, {result.n_iter} iterations, {result.stop_reason}"
    yield Figure("whole fit", seconds, "s", note=f"best of {repeats}; {outcome}")
    yield Figure("clustered", 100 * coverage(result.labels), "%", note=f"{len(result.counts)} clusters")
    yield _prepared_size(X, settings.n_threads)

    best = yield from peers.race(X, BUDGET, settings.n_threads, _PEER_ITERATIONS, settings.quick)
    ratio, note = (seconds / best[1], f"of {best[0].name}") if best else (None, "needs every peer")
    yield Figure("whole fit, in peer iterations", ratio, target=("<=", 3), note=note)
    yield from _two_threads(X, seconds, best[0] if best else None, settings, repeats)
    yield _avx2_fit(n_samples, settings)
    yield from gpu_figures(fit_spectra, X, BUDGET, settings)


def _warm_fit(X: Any, n_threads: int, repeats: int) -> tuple[float, "fasc_gpu.Result"]:
    fit_spectra(X[:20_000], n_threads, backend="numba")
    return fastest(partial(fit_spectra, X, n_threads, backend="numba"), repeats)


def _prepared_size(X: Any, n_threads: int) -> Figure:
    with open_numba(X, n_threads) as (backend, source):
        shard = backend.load(source, lambda n_rows: None)
        arrays = [array for block in shard.blocks for array in shard.arrays(block)]
        n_bytes = sum(array.nbytes for array in [*arrays, shard.assigned, shard.hashes, shard.similarities])
    allowed = 7 * X.nnz + 32 * X.shape[0]
    note = "with all that is kept for each row; target: 7 bytes a non-zero plus 32 a row"
    return Figure("prepared rows", n_bytes / 1e6, "MB", ("<=", allowed / 1e6), note)


def _two_threads(
    X: Any, seconds: float, peer: peers.Peer | None, settings: Settings, repeats: int
) -> Iterator[Figure]:
    """The peer and the FMA loop show what a second CPU is worth here: it may be a hyperthread."""
    name = "two threads against one"
    if usable_cpus() < 2:
        yield Figure(name, None, note="needs two CPUs")
        return
    one, two = (seconds if n == settings.n_threads else _warm_fit(X, n, repeats)[0] for n in (1, 2))
    yield Figure(name, one / two, target=(">=", 1.7), note=f"{one:.3g} s and {two:.3g} s")
    if peer:
        rows, note = (X, "") if settings.quick else (peers.tenth(X), "on a tenth of the rows")
        slow, fast = (peer.iteration_seconds(rows, BUDGET, n, _PEER_ITERATIONS, repeats) for n in (1, 2))
        yield Figure(f"{name}, {peer.name}", slow / fast if slow and fast else None, note=note)
    yield Figure(f"{name}, pure FMA loop", fma_rate(2, settings.quick) / fma_rate(1, settings.quick))


def _avx2_fit(n_samples: int, settings: Settings) -> Figure:
    name = "whole fit, compiled for AVX2"
    if settings.quick or not all(map(cpu_has, _HASWELL)):
        return Figure(name, None, note="needs a full run on a processor with AVX2")
    seconds = run_python(
        *("-m", __name__, str(n_samples), str(settings.n_threads)),
        NUMBA_CPU_NAME="haswell",
        NUMBA_CPU_FEATURES=",".join(f"+{feature}" for feature in _HASWELL),
        NUMBA_CACHE_DIR=str(inputs.cache_folder() / "haswell"),
        FASC_BENCH_CACHE=str(inputs.cache_folder()),
    )
    return Figure(name, seconds, "s", note="one run, in a fresh process")


if __name__ == "__main__":
    print(json.dumps(_warm_fit(inputs.spectra(int(sys.argv[1])), int(sys.argv[2]), 1)[0]))
