"""Whether a GPU works here, and if not, why and what would fix it."""

from __future__ import annotations

import os
import threading
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fasc_gpu.similarity.score import Score

_INSTALL = 'pip install ".[cuda12]" in the fasc_gpu folder, or ".[cuda13]" if nvidia-smi shows CUDA 13'
_DRIVER = "Install an NVIDIA driver, 525 or later for CUDA 12 and 580 for CUDA 13; in Docker, add --gpus all"
_BUSY = "It is full or taken: end other programs on it, or pick another with backend='cuda:N'"
_ADVICE = {
    2: _BUSY,
    3: "CUDA does not survive a fork: start worker processes with the 'spawn' method",
    34: _DRIVER,
    35: _DRIVER,
    46: _BUSY,
    100: "Check nvidia-smi and CUDA_VISIBLE_DEVICES; in Docker, add --gpus all",
}

# By process, device and score: None for a check that passed, else what differed.
_verdicts: dict[tuple[int, int, str], str | None] = {}
_locks: dict[int, threading.Lock] = {}


class GpuError(RuntimeError):
    """No usable GPU."""


class MismatchError(GpuError):
    """A GPU ran, but not to the same bits as the CPU."""


def import_cupy() -> Any:
    try:
        import cupy
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise GpuError(f"CuPy is not installed. Run {_INSTALL}.") from error
        advice = (
            "Set CUPY_CACHE_DIR to a writable folder" if isinstance(error, OSError) else f"Run {_INSTALL}"
        )
        raise GpuError(f"CuPy cannot be imported ({_brief(error)}). {advice}.") from error
    if int(cupy.__version__.split(".")[0]) < 14:
        raise GpuError(f"CuPy {cupy.__version__} is too old; 14 is needed. Run {_INSTALL}.")
    return cupy


def open_device(index: int | None = None, score: Score | None = None) -> int:
    """The number of a device that has passed the self-check with this score. None is CuPy's current one."""
    cupy = import_cupy()
    try:
        n_devices = cupy.cuda.runtime.getDeviceCount()
        index = cupy.cuda.runtime.getDevice() if index is None else index
    except Exception as error:
        advice = _ADVICE.get(getattr(error, "status", 0), "Check that nvidia-smi works")
        raise GpuError(f"CUDA cannot start ({_brief(error)}). {advice}.") from error
    if index >= n_devices:
        raise GpuError(f"There is no GPU {index}: CUDA sees {n_devices}, counted from 0. {_ADVICE[100]}.")

    key = (os.getpid(), index, score.name if score else "dual-cosine")
    with _locks.setdefault(os.getpid(), threading.Lock()):
        if key not in _verdicts:
            _verdicts[key] = _self_check(cupy, index, key[2])
    if _verdicts[key]:
        raise MismatchError(
            f"GPU {index} FAILED its self-check: its {_verdicts[key]} differ from the CPU's. Do not trust "
            "results from it. Use backend='numba', and please report the output of `fasc-gpu doctor`."
        )
    return int(index)


def _self_check(cupy: Any, index: int, similarity: str) -> str | None:
    from fasc_gpu.backends.cuda.selfcheck import first_difference

    try:
        with cupy.cuda.Device(index):
            return first_difference(similarity)
    except MemoryError as error:
        raise GpuError(
            f"GPU {index} has no free memory. End other programs on it, or pick another."
        ) from error
    except Exception as error:
        advice = "Set CUPY_CACHE_DIR to a writable folder" if isinstance(error, PermissionError) else None
        advice = advice or _ADVICE.get(getattr(error, "status", 0))
        advice = advice or f"Run {_INSTALL}, which brings the compiler and headers, and update the driver"
        raise GpuError(f"GPU {index} cannot run the kernels ({_brief(error)}). {advice}.") from error


def _brief(error: BaseException) -> str:
    return " ".join(str(error).split())[:300] or type(error).__name__
