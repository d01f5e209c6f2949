"""The backends, by name. To add one, write a module with `open_backend` and list it here."""

from __future__ import annotations

import functools
import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from importlib import import_module
from importlib.util import find_spec

from fasc_gpu.backends.cuda.probe import GpuError, MismatchError
from fasc_gpu.backends.protocol import Backend
from fasc_gpu.backends.workload import Work, suits_numpy
from fasc_gpu.runtime.checks import check_choice, check_optional_integer
from fasc_gpu.runtime.machine import usable_cpus
from fasc_gpu.runtime.scratch import Scratch, parse_size
from fasc_gpu.runtime.threads import serial_blas
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources.base import Source

logger = logging.getLogger("fasc_gpu")

BACKENDS = ("numpy", "numba", "cuda", "dask")


class Execution:
    """The options that say how to compute, and so never change a result."""

    def __init__(
        self,
        backend: str,
        n_threads: int | None,
        batch_size: int | None,
        memory_limit: int | str | None = None,
    ) -> None:
        numbered = re.fullmatch(r"(?i)cuda:(\d+)", backend) if isinstance(backend, str) else None
        self.backend = "cuda" if numbered else check_choice("backend", backend, ("auto", *BACKENDS))
        self.device = int(numbered[1]) if numbered else None
        self.n_threads = check_optional_integer("n_threads", n_threads)
        self.threads = self.n_threads or usable_cpus()
        self.memory_limit = parse_size(memory_limit)
        self.scratch = Scratch(self.memory_limit)
        self.batch_size = check_optional_integer("batch_size", batch_size)
        self.work: Work | None = None  # for "auto" to go by; None stands for a usual fit

    def open(self, source: Source, score: Score) -> AbstractContextManager[Backend]:
        if self.backend == "dask" or (self.backend == "auto" and source.distributed):
            return self._open("dask", source, score)
        return self.open_local(source, score)

    def _open(self, name: str, source: Source, score: Score) -> AbstractContextManager[Backend]:
        opened: AbstractContextManager[Backend] = import_module(f"{__name__}.{name}").open_backend(
            self, source, score
        )
        return opened

    @contextmanager
    def open_local(self, source: Source, score: Score) -> Iterator[Backend]:
        """A backend within this process."""
        with serial_blas(), ExitStack() as stack:

            def enter(name: str) -> Backend:
                return stack.enter_context(self._open(name, source, score))

            backend = None if self.backend in ("auto", "dask") else enter(self.backend)
            if backend is None and score.compiled and find_spec("cupy"):
                try:
                    backend = enter("cuda")
                except MismatchError as error:
                    warnings.warn(f"{error} This run stays on the CPU.", RuntimeWarning, stacklevel=4)
                except GpuError as error:
                    _say_once(f"fasc_gpu is using the CPU: {error}")
            yield backend or enter(self._quickest_on_cpu(source, score))

    def _quickest_on_cpu(self, source: Source, score: Score) -> str:
        def is_compiled(dense: bool) -> bool:
            return bool(import_module(f"{__name__}.numba").is_compiled(score, dense))

        work = self.work or Work.of_fits(source.n_rows)
        return "numpy" if not score.compiled or suits_numpy(work, source, score, is_compiled) else "numba"


@functools.cache
def _say_once(line: str) -> None:
    logger.warning(line)
