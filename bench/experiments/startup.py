"""Import time, and a first fit with an empty and with a filled compilation cache."""

from collections.abc import Iterator
from statistics import median
from tempfile import TemporaryDirectory

from bench.experiments import Settings
from bench.figures import Figure
from bench.process import run_python

_IMPORT = """
from time import perf_counter
start = perf_counter()
{}
print(perf_counter() - start)
"""

# So few rows that the time is all start-up, Numba's own import included.
_FIRST_FIT = """
import sys
from time import perf_counter
import numpy as np
from bench.workload import fit_spectra
from fasc_gpu.datasets import make_spectra

X, _ = make_spectra(1000)
if sys.argv[1] == "dense":
    # Without zeros, or it would take the sparse path.
    X = X.toarray() + np.float32(1)
start = perf_counter()
fit_spectra(X, int(sys.argv[2]), backend="numba")
print(perf_counter() - start)
"""


def run(settings: Settings) -> Iterator[Figure]:
    repeats = 1 if settings.quick else 7
    # The package loads lazily, so the second statement is what a user waits for.
    for statement, limit in (("import fasc_gpu", 0.5), ("from fasc_gpu import cluster", None)):
        seconds = median(run_python("-c", _IMPORT.format(statement)) for _ in range(repeats))
        yield Figure(statement, seconds, "s", ("<", limit) if limit else None, f"median of {repeats}")

    for layout in ("sparse",) if settings.quick else ("sparse", "dense"):
        command = ("-c", _FIRST_FIT, layout, str(settings.n_threads))
        with TemporaryDirectory() as cache:
            cold = run_python(*command, NUMBA_CACHE_DIR=cache)
            cached = run_python(*command, NUMBA_CACHE_DIR=cache)
        yield Figure(f"first fit, {layout}, empty cache", cold, "s", ("<", 15))
        yield Figure(f"first fit, {layout}, cached", cached, "s")
