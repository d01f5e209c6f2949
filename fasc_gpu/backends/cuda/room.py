"""Buffers that are kept from one iteration to the next, and small copies that do not make the host wait."""

from __future__ import annotations

import math
from typing import Any

import cupy
import numpy as np

from fasc_gpu.backends.cuda import memory
from fasc_gpu.runtime.arrays import Array

_STAGE_BYTES, _LEAST_SPARE = 2**21, 2**18


class Room:
    """An array is valid until its name is asked for again. All work is on the current stream."""

    def __init__(self) -> None:
        self.buffers: dict[str, Any] = {}
        self.most_spare = (
            2**24
        )  # Up to this, a buffer gets as much again as was asked, so that it seldom grows.
        self.stage: Array | None = None
        self.staged = 0  # bytes that the device may not have fetched yet

    def empty(self, name: str, shape: int | tuple[int, ...], dtype: Any) -> Any:
        n_bytes = (math.prod(shape) if isinstance(shape, tuple) else shape) * np.dtype(dtype).itemsize
        if name not in self.buffers or self.buffers[name].size < n_bytes:
            self.buffers.pop(name, None)
            self.buffers[name] = cupy.empty(
                n_bytes + min(max(n_bytes, _LEAST_SPARE), self.most_spare), np.uint8
            )
        return cupy.ndarray(shape, dtype, self.buffers[name].data)

    def zeros(self, name: str, shape: int | tuple[int, ...], dtype: Any) -> Any:
        return memory.fill_bytes(self.empty(name, shape, dtype), 0)

    def upload(self, name: str, array: Array, dtype: Any = None) -> Any:
        """The host array may change afterwards."""
        content = np.ascontiguousarray(array, dtype)
        copy, stream = self.empty(name, content.shape, content.dtype), cupy.cuda.get_current_stream()
        if content.nbytes > _STAGE_BYTES:
            copy.data.copy_from_host_async(content.ctypes.data, content.nbytes, stream)
            self.wait()
        elif content.size:
            self.stage = memory.pinned_bytes(_STAGE_BYTES) if self.stage is None else self.stage
            if self.staged + content.nbytes > _STAGE_BYTES:
                self.wait()
            place = self.stage[self.staged : self.staged + content.nbytes]
            place[:], self.staged = content.reshape(-1).view(np.uint8), self.staged + content.nbytes
            copy.data.copy_from_host_async(place.ctypes.data, place.nbytes, stream)
        return copy

    def download(self, array: Any) -> Array:
        if array.size == 0:
            return np.empty(array.shape, array.dtype)
        copy, self.staged = np.asarray(array.get()), 0
        return copy

    def wait(self) -> None:
        cupy.cuda.get_current_stream().synchronize()
        self.staged = 0
