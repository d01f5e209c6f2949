"""The backends, by name. To add one, write its class and list it here."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module

from fasc_gpu.backends.protocol import Backend
from fasc_gpu.machine import usable_cpus
from fasc_gpu.params import check_choice, check_optional_integer
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources import Source
from fasc_gpu.workers import serial_blas

BACKENDS = {"numpy": "NumpyBackend", "numba": "NumbaBackend"}  # module in this package -> class

# Up to here NumPy is done before Numba has loaded, and the bits are the same.
SMALL_ROWS, SMALL_ENTRIES = 2_000, 2_000_000


@dataclass
class Execution:
    """The options that say how to compute, and so never change a result."""

    backend: str
    n_threads: int | None
    batch_size: int | None

    def __post_init__(self) -> None:
        self.backend = check_choice("backend", self.backend, ("auto", *BACKENDS))
        self.n_threads = check_optional_integer("n_threads", self.n_threads)
        self.batch_size = check_optional_integer("batch_size", self.batch_size)

    @contextmanager
    def open(self, source: Source, score: Score) -> Iterator[Backend]:
        name = self.backend
        if name == "auto":
            name = "numpy" if source.n_rows <= SMALL_ROWS and source.n_entries <= SMALL_ENTRIES else "numba"
        kind = getattr(import_module(f"fasc_gpu.backends.{name}"), BACKENDS[name])
        with serial_blas():
            yield kind(score, self.n_threads or usable_cpus(), self.batch_size)
