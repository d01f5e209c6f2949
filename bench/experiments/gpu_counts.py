"""What an iteration asks of a GPU and of its host, counted under the emulator. It times no GPU."""

import json
import os
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bench import inputs
from bench.experiments import Settings
from bench.figures import Figure
from bench.process import run_python
from bench.workload import fit_spectra

_ROWS, _FEWER_ROWS, _SMS = 1_000_000, 100_000, 132
_EMULATOR = Path(__file__).parents[2] / "tests" / "cuda" / "emulator"


def run(settings: Settings) -> Iterator[Figure]:
    if settings.quick or not (find_spec("cupy") and _EMULATOR.is_dir()):
        yield Figure(
            "host waits in an iteration", None, note="needs a full run in a clone, with '.[test-slow]'"
        )
        return
    X = inputs.spectra(_ROWS)
    fit_spectra(X[:20_000], settings.n_threads, backend="numba")
    on_cpu = fit_spectra(X, settings.n_threads, backend="numba").history["seconds"]
    many, few = (_emulated("iterations", str(n_rows)) for n_rows in (_ROWS, _FEWER_ROWS))
    first, last = many["counted"]
    on_cpu = on_cpu[first - 1 : last].mean()
    note = f"the most in iterations {first} to {last}, on {_ROWS:,} spectra"
    yield Figure("host waits in an iteration", many["waits"], target=("<=", 12), note=note)
    yield Figure(f"the same on {_FEWER_ROWS:,} spectra", few["waits"], target=(">=", many["waits"]))
    yield Figure("launches in an iteration", many["launches"])
    yield Figure("over the bus in an iteration", many["bytes"] / 1e6, "MB", ("<=", 1))
    yield Figure("allocations in an iteration", many["allocations"], target=("<=", 0))
    yield Figure(
        "the host's own time in an iteration", 1e3 * many["seconds"], "ms", note="mean; without CUDA's calls"
    )
    note = f"of its {1e3 * on_cpu:.0f} ms on {settings.n_threads} threads"
    yield Figure("as a share of the CPU backend's", many["seconds"] / on_cpu, target=("<=", 0.1), note=note)

    found = _emulated("rescored", str(settings.n_threads))
    note = f"the most in any pass of the experiment dense, for {found['rows']:,} of its rows"
    yield Figure("centres rescored for a dense row", found["most"], target=("<", 3), note=note)
    for name, n_blocks in _emulated("grids").items():
        yield Figure(f"fewest blocks in a launch, {name}", n_blocks, target=(">=", _SMS))


def _emulated(*arguments: str) -> Any:
    """The emulator patches CuPy for good, so it gets a process of its own."""
    return run_python("-m", __name__, *arguments)


if __name__ == "__main__":
    with TemporaryDirectory() as cache:
        os.environ["CUPY_CACHE_DIR"] = cache
        from tests.cuda.emulator.patch import install

        machine = install()
        from bench import emulated

        print(json.dumps(getattr(emulated, sys.argv[1])(machine, *map(int, sys.argv[2:]))))
