"""A file's named arrays, known by their shapes until one is needed."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fasc_gpu.io.chunks import CHUNK_ENTRIES, Refusal
from fasc_gpu.runtime.arrays import Array

_UNIX_DATENUM = 719_529
_YEAR_10000_DATENUM = 3_652_426
_MOST_EMPTY_ROWS = 2**24


class NotReal(Refusal):
    """A variable proved to be complex when it was loaded."""


class Variable(NamedTuple):
    name: str  # inside a group or struct, "group/name"
    shape: tuple[int, ...]  # as the program that wrote it shows it
    numeric: bool
    load: Callable[[], Any]
    # Given whether to transpose and how many rows a block has. None means that it must be loaded whole.
    stream: Callable[[bool, int], Iterator[Any] | None] | None = None
    unreadable: str = ""  # what it is, if it can be neither spectra nor metadata, as in "a cell array"
    holds_mz: bool | None = None  # None leaves it to the name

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
        return math.prod(self.shape) if is_vector and not self.unreadable else None

    @property
    def is_axis(self) -> bool:
        holds_mz = is_mz_name(self.leaf) if self.holds_mz is None else self.holds_mz
        return self.numeric and self.length is not None and holds_mz

    @property
    def is_id_table(self) -> bool:
        return self.is_matrix and holds_ids(self.leaf, self.shape)

    def vector(self) -> Array:
        values = self.load()
        array = np.asarray(values.toarray() if hasattr(values, "toarray") else values).ravel()
        return array.astype(array.dtype.newbyteorder("="), copy=False)

    def blocks(self, path: str | Path, transpose: bool, step: int) -> Iterator[Any]:
        if self.stream and (streamed := self.stream(transpose, step)) is not None:
            yield from streamed
            return
        matrix = self.load().T if transpose else self.load()
        if hasattr(matrix, "tocsr"):
            check_sparse_height(f"{path}: {self.name!r}", matrix.shape[0], matrix.nnz)
            matrix = matrix.tocsr()
        for start in range(0, matrix.shape[0], step):
            yield matrix[start : start + step]


def unreadable(name: str, shape: tuple[int, ...], what: str) -> Variable:
    """A variable that is listed only so that messages can name it."""
    return Variable(name, shape, False, lambda: np.empty(0), unreadable=what)


def holds_ids(name: str, shape: tuple[int, ...]) -> bool:
    """Whether a matrix is like FATES's PID, which has an instrument's and a particle's number in each row."""
    return 2 <= min(shape) <= 3 and bool(re.fullmatch(r"(?i)(p|part|particle|.*_)?_?ids?", name))


def check_sparse_height(where: str | Path, n_rows: int, n_entries: int) -> None:
    """Empty rows take no room in a file, so a small one can declare more of them than memory holds."""
    if n_rows > max(_MOST_EMPTY_ROWS, 100 * n_entries):
        raise Refusal(
            f"{where} declares {n_rows:,} particles but holds only {n_entries:,} values; "
            f"past {_MOST_EMPTY_ROWS:,} particles, the limit is 100 for each value"
        )


def rows_per_chunk(n_columns: int) -> int:
    return max(1, CHUNK_ENTRIES // max(1, n_columns))


def is_mz_name(name: str) -> bool:
    letters = re.sub("[^a-z]", "", name.lower())
    return bool(re.fullmatch("(mz|moverz|mtoz|masstocharge)(s|axis|values?|vec|vector)?|masses", letters))


def listing(variables: Iterable[Variable]) -> str:
    shown = [
        f"{v.name!r}" + (f" {v.shape}" if v.shape else "") + (f" ({v.unreadable})" if v.unreadable else "")
        for v in variables
    ]
    return ", ".join(shown[:12]) + (f" and {len(shown) - 12} more" if len(shown) > 12 else "") or "no arrays"


def from_datenum(days: Array) -> Array:
    """MATLAB's day numbers as timestamps. A double resolves 10 microseconds there, so round to 1 ms."""
    valid = (days > 366) & (days < _YEAR_10000_DATENUM)
    milliseconds = np.rint((np.where(valid, days, 0).astype(np.float64) - _UNIX_DATENUM) * 86_400_000)
    times: Array = milliseconds.astype(np.int64).astype("datetime64[ms]")
    times[~valid] = np.datetime64("NaT", "ms")
    return times
