"""Import time, and a first fit and a whole command with an empty and with a filled compilation cache."""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter

from scipy import sparse

from bench.experiments import Settings
from bench.figures import Figure
from bench.process import run_python
from fasc_gpu.datasets import make_spectra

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

    yield from _whole_command(settings)


def _whole_command(settings: Settings) -> Iterator[Figure]:
    n_rows, repeats = (200, 1) if settings.quick else (5_922, 3)
    with TemporaryDirectory() as folder:
        sparse.save_npz(path := Path(folder, "spectra.npz"), make_spectra(n_rows)[0])

        def seconds(cache: str, *flags: str) -> float:
            command = [sys.executable, "-m", "fasc_gpu", "cluster", str(path), "-o", f"{folder}/out"]
            command += ["--overwrite", "--n-threads", str(settings.n_threads), *flags]
            command += ["--no-report"] * settings.quick
            environment, start = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/{cache}"}, perf_counter()
            subprocess.run(
                command, cwd=Path(__file__).parents[2], env=environment, capture_output=True, check=True
            )
            return perf_counter() - start

        # A small job compiles nothing, so the cache has to be filled on purpose. A quick run does without.
        if not settings.quick:
            seconds("filled", "--backend", "numba")
        rounds = [(seconds(f"empty {turn}"), seconds("filled")) for turn in range(repeats)]
    cold, warm = map(min, zip(*rounds, strict=True))
    name = f"the command on {n_rows:,} particles"
    yield Figure(f"{name}, filled cache", warm, "s", note=f"least of {repeats}")
    yield Figure(f"{name}, empty cache against filled", cold / warm, "x", ("<=", 1.5))
