"""The backends, by name. To add one, write a module with `open_backend` and list it here."""

from __future__ import annotations

import functools
import logging
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from importlib import import_module
from importlib.util import find_spec

from fasc_gpu.backends.cuda.probe import GpuError, MismatchError
from fasc_gpu.backends.protocol import Backend
from fasc_gpu.backends.workload import Work, choose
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
        numbered = re.fullmatch(r"(?i)cuda:(\d+|all)", backend) if isinstance(backend, str) else None
        self.backend = "cuda" if numbered else check_choice("backend", backend, ("auto", *BACKENDS))
        self.device = int(numbered[1]) if numbered and numbered[1].isdecimal() else None
        self.all_devices = bool(numbered) and self.device is None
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
    def open_local(self, source: Source, score: Score, gpu: bool = True) -> Iterator[Backend]:
        """A backend within this process. Without `gpu`, an automatic choice stays on the CPU."""
        with serial_blas(), ExitStack() as stack:

            def enter(name: str) -> Backend:
                return stack.enter_context(self._open(name, source, score))

            for name in self._local_choices(source, score, gpu):
                try:
                    backend = enter(name)
                    break
                except GpuError as error:
                    if self.backend == "cuda":
                        raise
                    if isinstance(error, MismatchError):
                        warnings.warn(f"{error} This run stays on the CPU.", RuntimeWarning, stacklevel=4)
                    else:
                        _say_once(f"fasc_gpu is using the CPU: {error}")
            yield backend

    def _local_choices(self, source: Source, score: Score, gpu: bool) -> Iterable[str]:
        def is_compiled(dense: bool) -> bool:
            return bool(import_module(f"{__name__}.numba").is_compiled(score, dense))

        if self.backend not in ("auto", "dask"):
            return [self.backend]
        if not score.compiled:
            return ["numpy"]
        names = choose(self.work or Work.of_fits(source.n_rows), source, score, is_compiled)
        return (name for name in names if name != "cuda" or (gpu and find_spec("cupy")))


@functools.cache
def _say_once(line: str) -> None:
    logger.warning(line)
