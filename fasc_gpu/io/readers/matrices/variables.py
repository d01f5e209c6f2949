"""A file's named arrays, known by their shapes until one is needed."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fasc_gpu.io.chunks import CHUNK_ENTRIES, Refusal
from fasc_gpu.runtime.arrays import Array

_UNIX_DATENUM = 719_529
_YEAR_10000_DATENUM = 3_652_426


class Variable(NamedTuple):
    name: str  # inside a group or struct, "group/name"
    shape: tuple[int, ...]  # as the program that wrote it shows it
    numeric: bool
    load: Callable[[], Any]
    # Given whether to transpose and how many rows a block has. None if it can only be loaded whole.
    stream: Callable[[bool, int], Iterator[Any]] | None = None

    @property
    def folder(self) -> str:
        return self.name.rpartition("/")[0]

    @property
    def leaf(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def is_matrix(self) -> bool:
        return self.numeric and len(self.shape) == 2

    @property
    def length(self) -> int | None:
        """The number of entries, if it is a vector."""
        is_vector = len(self.shape) == 1 or (len(self.shape) == 2 and 1 in self.shape)
        return int(np.prod(self.shape)) if is_vector else None

    @property
    def is_axis(self) -> bool:
        return self.numeric and self.length is not None and is_mz_name(self.leaf)

    def vector(self) -> Array:
        values = self.load()
        array = np.asarray(values.toarray() if hasattr(values, "toarray") else values).ravel()
        return array.astype(array.dtype.newbyteorder("="), copy=False)

    def blocks(self, transpose: bool, step: int) -> Iterator[Any]:
        return self.stream(transpose, step) if self.stream else slices(self.load(), transpose, step)


def slices(matrix: Any, transpose: bool, step: int) -> Iterator[Any]:
    matrix = matrix.T if transpose else matrix
    if hasattr(matrix, "tocsr"):
        matrix = matrix.tocsr()
    for start in range(0, matrix.shape[0], step):
        yield matrix[start : start + step]


def rows_per_chunk(n_columns: int) -> int:
    return max(1, CHUNK_ENTRIES // max(1, n_columns))


def is_mz_name(name: str) -> bool:
    letters = re.sub("[^a-z]", "", name.lower())
    return bool(re.fullmatch("(mz|moverz|mtoz|masstocharge)(s|axis|values?|vec|vector)?|masses", letters))


def listing(variables: Iterable[Variable]) -> str:
    shown = [f"{variable.name!r} {variable.shape}" for variable in variables]
    return ", ".join(shown[:12]) + (f" and {len(shown) - 12} more" if len(shown) > 12 else "") or "no arrays"


def from_datenum(days: Array) -> Array:
    """MATLAB's day numbers as timestamps. A double resolves 10 microseconds there, so round to 1 ms."""
    valid = (days > 366) & (days < _YEAR_10000_DATENUM)
    milliseconds = np.rint((np.where(valid, days, 0).astype(np.float64) - _UNIX_DATENUM) * 86_400_000)
    times: Array = milliseconds.astype(np.int64).astype("datetime64[ms]")
    times[~valid] = np.datetime64("NaT", "ms")
    return times


@contextmanager
def decoding(path: str | Path, kind: str) -> Iterator[None]:
    """Report a failure inside the library that parses `path` as damage."""
    with open(path, "rb") as file:  # so that a missing or forbidden file is reported as that
        if not file.read(1):
            raise Refusal(f"{path}: the file is empty")
    try:
        yield
    except (Refusal, MemoryError, ImportError):
        raise
    except Exception as error:  # Between them the libraries raise a dozen unrelated types.
        cause = str(error)[:200] or "it ends early"
        raise Refusal(f"{path}: the file is damaged, truncated or not {kind} ({cause})") from error
