"""A budget of memory, and files for what does not fit it.

The system removes the files however the process ends: they have no name, or on Windows are marked to go.
They are memory-mapped: their pages are the system's to drop, and do not count as ours.
"""

from __future__ import annotations

import errno
import mmap
import os
import re
import sys
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np

from fasc_gpu.runtime import machine
from fasc_gpu.runtime.arrays import Array

_RESERVE = 200_000_000  # for the libraries yet to be loaded, the compiler, centres and the pool
_WORKING_LIMITS = (2**24, 2**30)
_FIRST_FILE, _LARGEST_FILE = 2**26, 2**35  # each is twice the last, as a map costs a file descriptor
_LARGEST_FILE_ON_WINDOWS = 2**30  # There, the unused end of a file takes up disk space too.


def parse_size(value: Any) -> int | None:
    """The `memory_limit` option in bytes."""
    if value is None:
        return None
    wanted = f'memory_limit must be a positive number of bytes, or text such as "2GB", not {value!r}.'
    if isinstance(value, str):
        if not (found := re.fullmatch(r"\s*(\d+\.?\d*(?:e\d\d?)?)\s*(?:([kmgt])(i?))?b?\s*", value.lower())):
            raise ValueError(wanted)
        value = float(found[1]) * (1024 if found[3] else 1000) ** " kmgt".index(found[2] or " ")
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(wanted)
    if not 1 <= float(value) < 2**63:
        raise ValueError(wanted)
    return int(float(value))


def scratch_folder() -> str:
    """FASC_SCRATCH, or the temporary folder unless that is itself held in memory."""
    if folder := os.environ.get("FASC_SCRATCH"):
        return folder
    folder = tempfile.gettempdir()
    return "/var/tmp" if machine.in_memory(folder) and os.access("/var/tmp", os.W_OK) else folder


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(
            error.errno,
            f"Cannot write scratch files ({error.strerror}). The rows do not fit memory_limit and go there. "
            "Free some space, point FASC_SCRATCH at another folder, or raise the limit",
            scratch_folder(),
        ) from error


class _File:
    def __init__(self, size: int) -> None:
        self.file = tempfile.TemporaryFile(prefix="fasc-", dir=scratch_folder(), buffering=0)  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        if sys.platform != "win32":  # There, this would write every byte, and mmap extends the file anyway.
            self.file.truncate(size)
        self.map = mmap.mmap(self.file.fileno(), size)
        self.bytes, self.used = np.frombuffer(self.map, np.uint8), 0
        self.address = self.bytes.ctypes.data

    def reserve(self) -> None:
        """Take the disk space now, as a write through the map would crash on a full disk."""
        size = len(self.bytes)
        if hasattr(os, "posix_fallocate"):
            try:
                return os.posix_fallocate(self.file.fileno(), 0, size)
            except OSError as error:
                if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):  # Not every file system can.
                    raise
        zeros = np.zeros(2**20, np.uint8)
        while self.used < size:
            self.append(zeros[: size - self.used])

    def append(self, array: Array) -> Array:
        """Through the file and not the map, where a full disk would be a crash instead of an error."""
        start, rest = self.used, np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
        self.file.seek(start)
        while rest:
            rest = rest[self.file.write(rest) :]
        self.used += array.nbytes + -array.nbytes % 64
        return self.bytes[start : start + array.nbytes].view(array.dtype).reshape(array.shape)


class Scratch:
    """`limit` is for the whole process. If that is already past it, we add as little as we can."""

    def __init__(self, limit: int | None = None) -> None:
        free = machine.available_memory() if limit is None else limit - machine.anonymous_memory()
        room = max(free - free // 8 - _RESERVE, 0)
        self.working = min(max(free // 6, _WORKING_LIMITS[0]), _WORKING_LIMITS[1])  # for batches in flight
        self.left, self.spilled = room - self.working, 0
        self._files: list[_File] = []
        self._lock = threading.Lock()

    def claim(self, n_bytes: int) -> bool:
        with self._lock:
            granted = n_bytes <= max(self.left, 0)
            self.left -= n_bytes * granted
            return granted

    def zeros(self, length: int, dtype: Any) -> Array:
        """A writable array, in a file of its own if need be, so that it can outlive the rest."""
        n_bytes = length * np.dtype(dtype).itemsize
        if self.claim(n_bytes):
            return np.zeros(length, dtype)
        with _explained():
            file = _File(n_bytes)
            file.reserve()
        return np.asarray(file.bytes.view(dtype))

    def keep(self, arrays: Sequence[Array]) -> Sequence[Array]:
        """These arrays themselves if they fit, or else copies on disk."""
        n_bytes = sum(array.nbytes for array in arrays)
        if self.claim(n_bytes):
            return arrays
        needed = n_bytes + 64 * len(arrays)
        with self._lock, _explained():
            if not self._files or self._files[-1].used + needed > len(self._files[-1].bytes):
                largest = _LARGEST_FILE_ON_WINDOWS if sys.platform == "win32" else _LARGEST_FILE
                self._files.append(_File(max(min(_FIRST_FILE << len(self._files), largest), needed)))
            self.spilled += n_bytes
            return [self._files[-1].append(array) for array in arrays]

    def read_ahead(self, arrays: Iterable[Array]) -> None:
        """Have the system start reading the arrays of one `keep`, if they are on disk."""
        if hasattr(os, "posix_fadvise"):
            for file, start, length in self._on_disk(arrays):
                os.posix_fadvise(file.file.fileno(), start, length, os.POSIX_FADV_WILLNEED)

    def release(self, arrays: Iterable[Array]) -> None:
        """Unmap their pages for now. Dask and job schedulers count mapped pages against a process."""
        if hasattr(mmap, "MADV_DONTNEED"):
            for file, start, length in self._on_disk(arrays):
                before = start % mmap.PAGESIZE
                file.map.madvise(mmap.MADV_DONTNEED, start - before, length + before)

    def _on_disk(self, arrays: Iterable[Array]) -> Iterator[tuple[_File, int, int]]:
        """One range for arrays that were kept together, as they lie side by side."""
        filled = [array for array in arrays if array.size] if self._files else []
        for file in self._files if filled else ():
            if 0 <= (start := filled[0].ctypes.data - file.address) < len(file.bytes):
                yield file, start, filled[-1].ctypes.data - file.address + filled[-1].nbytes - start
