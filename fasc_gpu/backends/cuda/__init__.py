"""The CUDA backend: our own kernels, launched through CuPy. CuPy is imported only once it is opened."""

from __future__ import annotations

from contextlib import nullcontext
from typing import TYPE_CHECKING

from fasc_gpu.backends.cuda.probe import count_devices, open_device, screens

if TYPE_CHECKING:
    from fasc_gpu.backends import Execution
    from fasc_gpu.backends.protocol import Backend
    from fasc_gpu.similarity.score import Score
    from fasc_gpu.sources.base import Source


def open_backend(execution: Execution, source: Source, score: Score) -> nullcontext[Backend]:
    if not score.compiled:
        raise ValueError("A custom similarity is Python code and cannot run in kernels. Use backend='auto'.")
    wanted = source.device if execution.device is None else execution.device
    if source.device not in (None, wanted):
        raise ValueError(
            f"{source.name} is on GPU {source.device}, but backend='cuda:{wanted}' was asked for. "
            "Move it there, or use backend='cuda'."
        )
    indices = [
        open_device(index, score) for index in (range(count_devices()) if execution.all_devices else [wanted])
    ]
    from fasc_gpu.backends.cuda.backend import CudaBackend
    from fasc_gpu.backends.cuda.device import Device
    from fasc_gpu.backends.cuda.several import SeveralGpus

    options = max(execution.threads // len(indices), 1), execution.batch_size, execution.scratch
    backends = [CudaBackend(Device(index, score, screens(index, score)), *options) for index in indices]
    return nullcontext(backends[0] if len(backends) == 1 else SeveralGpus(backends))
