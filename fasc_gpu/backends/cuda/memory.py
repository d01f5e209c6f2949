"""How much device memory is left, and going on when it runs out."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import cupy
import numpy as np

from fasc_gpu.runtime.arrays import Array

Answer = TypeVar("Answer")

_ALLOCATION_FAILED = 2  # the runtime's and the driver's code, as for pinned memory or a module


def allocate(n_bytes: int) -> Any:
    """From CuPy's own pool, whose limit we read, also if cuML or dask-cuda has set another allocator."""
    return cupy.get_default_memory_pool().malloc(n_bytes)


def pinned_bytes(n_bytes: int) -> Array:
    """Host memory that the device can copy from by itself. CuPy's pool would round up to a power of two."""
    return np.frombuffer(cupy.cuda.PinnedMemoryPointer(cupy.cuda.PinnedMemory(n_bytes), 0), np.uint8, n_bytes)


def free_bytes() -> int:
    pool = cupy.get_default_memory_pool()
    free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
    return int(min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free)


def upload(array: Array | None, dtype: Any = None) -> Any:
    """A blocking copy, so that the host array may change afterwards and no pinned pool grows."""
    if array is None:
        return None
    array = np.ascontiguousarray(array, dtype)
    copy = cupy.empty(array.shape, array.dtype)
    if array.size:
        stream = cupy.cuda.get_current_stream()
        copy.data.copy_from_host_async(array.ctypes.data, array.nbytes, stream)
        stream.synchronize()
    return copy


def fill_bytes(array: Any, byte: int) -> Any:
    """CuPy's own `fill` would compile a kernel."""
    if array.size:
        array.data.memset_async(byte, array.nbytes)
    return array


def is_shortage(error: BaseException) -> bool:
    failures = cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError
    return isinstance(error, MemoryError) or (
        isinstance(error, failures) and error.status == _ALLOCATION_FAILED
    )


def retry(work: Callable[[], Answer], free_memory: Callable[[], bool]) -> Answer:
    """Repeat `work` after each out-of-memory error, for as long as `free_memory` can lower the need."""
    while True:
        try:
            return work()
        except Exception as error:
            if not is_shortage(error):
                raise
            cause = str(error)
        # Out here the traceback is gone, and with it the failed attempt's arrays.
        if not free_memory():
            raise MemoryError(
                f"The GPU is out of memory even with the smallest batches ({cause}). "
                "Free some, lower max_clusters, or use backend='numba'."
            )
        cupy.get_default_memory_pool().free_all_blocks()
