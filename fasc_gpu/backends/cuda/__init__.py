"""The CUDA backend: our own kernels, launched through CuPy. CuPy is imported only once it is opened."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from fasc_gpu.backends.cuda.probe import import_cupy, open_device

if TYPE_CHECKING:
    from fasc_gpu.backends import Execution
    from fasc_gpu.backends.protocol import Backend
    from fasc_gpu.similarity.score import Score
    from fasc_gpu.sources.base import Source


@contextmanager
def open_backend(execution: Execution, source: Source, score: Score) -> Iterator[Backend]:
    if not score.compiled:
        raise ValueError("A custom similarity is Python code and cannot run in kernels. Use backend='auto'.")
    wanted = source.device if execution.device is None else execution.device
    if source.device not in (None, wanted):
        raise ValueError(
            f"{source.name} is on GPU {source.device}, but backend='cuda:{wanted}' was asked for. "
            "Move it there, or use backend='cuda'."
        )
    index = open_device(wanted, score)
    from fasc_gpu.backends.cuda.backend import CudaBackend

    with import_cupy().cuda.Device(index):
        yield CudaBackend(score, execution.threads, execution.batch_size, execution.scratch)
