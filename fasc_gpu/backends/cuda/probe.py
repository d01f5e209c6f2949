"""Whether a GPU works here, and if not, why and what would fix it."""

from __future__ import annotations

import os
import threading
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fasc_gpu.similarity.score import Score

LEAST_CAPABILITY = 60
_CUDA_13_CAPABILITY, _TENSOR_CAPABILITY = 75, 70

_INSTALL = 'pip install ".[cuda12]" in the fasc_gpu folder, which suits every driver from 525 on'
_DRIVER = "Install an NVIDIA driver, 525 or later for CUDA 12 and 580 for CUDA 13; in Docker, add --gpus all"
_BUSY = "It is full or taken: end other programs on it, or pick another with backend='cuda:N'"
_ADVICE = {
    2: _BUSY,
    3: "CUDA does not survive a fork: start worker processes with the 'spawn' method",
    34: _DRIVER,
    35: _DRIVER,
    46: _BUSY,
    100: "Check nvidia-smi and CUDA_VISIBLE_DEVICES; in Docker, add --gpus all",
    803: "The driver's library and its kernel module differ: reboot, or reinstall the driver",
    804: "This card cannot use the cuda-compat package: remove that, or take it off LD_LIBRARY_PATH",
}

# By process, device and score: None for a check that passed, else what differed.
_verdicts: dict[tuple[int, int, str], str | None] = {}
_unscreened: set[tuple[int, int]] = set()  # by process and device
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


def _started(ask: Callable[[Any], int]) -> int:
    runtime = import_cupy().cuda.runtime
    try:
        return int(ask(runtime))
    except Exception as error:
        advice = _ADVICE.get(getattr(error, "status", 0), "Check that nvidia-smi works")
        raise GpuError(f"CUDA cannot start ({_brief(error)}). {advice}.") from error


def count_devices() -> int:
    if (n_devices := _started(lambda runtime: runtime.getDeviceCount())) == 0:
        raise GpuError(f"CUDA sees no GPU. {_ADVICE[100]}.")
    return n_devices


def _capability(index: int) -> int:
    """As in sm_80. The two numbers are those of cudaDevAttrComputeCapabilityMajor and Minor."""
    return _started(
        lambda runtime: 10 * runtime.deviceGetAttribute(75, index) + runtime.deviceGetAttribute(76, index)
    )


def _check_capability(index: int) -> None:
    capability = _capability(index)
    found = f"GPU {index} has compute capability {capability / 10}"
    if capability < LEAST_CAPABILITY:
        raise GpuError(
            f"{found}, but {LEAST_CAPABILITY / 10} is the least. Use a newer card, or backend='numba'."
        )
    if capability < _CUDA_13_CAPABILITY and _started(lambda runtime: runtime.runtimeGetVersion()) >= 13_000:
        raise GpuError(
            f"{found}, which CUDA 13 has dropped. Run pip uninstall cupy-cuda13x, and then {_INSTALL}."
        )


def screens(index: int, score: Score | None = None) -> bool:
    """Whether an opened device screens dense rows on tensor cores."""
    suits = score is None or score.dot
    return suits and _capability(index) >= _TENSOR_CAPABILITY and (os.getpid(), index) not in _unscreened


def open_device(index: int | None = None, score: Score | None = None) -> int:
    """The number of a device that has passed the self-check with this score. None is CuPy's current one."""
    n_devices = count_devices()
    index = _started(lambda runtime: runtime.getDevice()) if index is None else index
    if index >= n_devices:
        raise GpuError(f"There is no GPU {index}: CUDA sees {n_devices}, counted from 0. {_ADVICE[100]}.")
    _check_capability(index)

    key = (os.getpid(), index, score.name if score else "dual-cosine")
    with _locks.setdefault(os.getpid(), threading.Lock()):
        if key not in _verdicts:
            _verdicts[key] = _self_check(index, key[2], screens(index, score))
    if _verdicts[key]:
        raise MismatchError(
            f"GPU {index} FAILED its self-check: its {_verdicts[key]} differ from the CPU's. Do not trust "
            "results from it. Use backend='numba', and please report the output of `fasc-gpu doctor`."
        )
    return int(index)


def _self_check(index: int, similarity: str, screening: bool) -> str | None:
    from fasc_gpu.backends.cuda.selfcheck import first_difference, screen_holds

    try:
        for kind in ("sparse", "dense"):
            if difference := first_difference(index, similarity, kind, screens=False):
                return difference
        if screening and (
            not screen_holds(index) or first_difference(index, similarity, "dense", screens=True)
        ):
            _unscreened.add((os.getpid(), index))
            warnings.warn(
                f"The tensor cores of GPU {index} failed their self-check, so dense rows take the slower "
                "plain kernel. Please report the output of `fasc-gpu doctor`.",
                RuntimeWarning,
                stacklevel=2,
            )
        return None
    except MemoryError as error:
        raise GpuError(
            f"GPU {index} has no free memory. End other programs on it, or pick another."
        ) from error
    except Exception as error:
        advice = "Set CUPY_CACHE_DIR to a writable folder" if isinstance(error, PermissionError) else None
        advice = advice or _ADVICE.get(getattr(error, "status", 0))
        advice = advice or f"Update the driver. For the compiler and headers, run {_INSTALL}"
        raise GpuError(f"GPU {index} cannot run the kernels ({_brief(error)}). {advice}.") from error


def _brief(error: BaseException) -> str:
    return " ".join(str(error).split())[:300] or type(error).__name__
