"""Numbers such as -9999 that stand for missing data.

In a spectrum a fill value is no signal, so a row of them is an empty row, which keeps its place.
"""

import threading
from collections import Counter
from collections.abc import Callable

import numpy as np

from fasc_gpu.runtime.arrays import Array

_NINES = [float("9" * whole + "." + "9" * decimals) for whole in range(3, 10) for decimals in range(5)]
_LIMIT_FLAGS = [float(digit * length) for digit in "78" for length in range(4, 10)]  # ICARTT's
_HUGE = [float(f"9.{'9' * n}e{power}") for n in range(1, 7) for power in range(20, 38)]
_HUGE += [1e30, 1e31, 9.96921e36, 3.4028235e38]  # The last are netCDF's, and the largest float32.
# In float32, because a file may have passed through it.
_ANYWHERE = np.array([-value for value in (*_NINES, *_LIMIT_FLAGS, 32767, 32768, *_HUGE)] + _HUGE, np.float32)
_IN_WHOLE_ROWS = np.array([*_ANYWHERE, *_NINES, -99, -99.9, -99.99], np.float32)


def _among(values: Array, fills: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), fills)


def find_fills(matrix: Array, head: Callable[[], Array] | None = None) -> Array | None:
    """Which cells hold fill values, or None if none does. `head` gives more rows to judge by.

    A usual fill value is taken as one only if it fills a whole row, or if no measurement comes near it.
    """
    if not matrix.size:
        return None
    if matrix.min() > -99 and matrix.max() < 1e20 and not _row_fills(matrix):
        return None
    seen = matrix if head is None else np.concatenate([head(), matrix])
    fills = _row_fills(seen)
    far = seen[(seen <= -99) | (seen >= 1e14)]
    usual = _among(far, _ANYWHERE)
    measured = far[~usual & ~np.isin(far, fills)]
    for value, count in zip(*np.unique(far[usual], return_counts=True), strict=True):
        nearest = np.max(measured / value, initial=0)
        if nearest < (1e-6 if abs(value) > 1e14 else 0.1 if count < 3 else 0.5):
            fills.append(value)
    found = np.isin(matrix, fills)
    # A count of 9999 among other counts is a count, also where rows of 9999 mark the gaps.
    found &= (matrix < 0) | (matrix >= 1e20) | found.all(axis=1, keepdims=True)
    return found if found.any() else None


def _row_fills(matrix: Array) -> list[float]:
    if matrix.shape[1] < 2:
        return []
    first = matrix[:, 0]
    rows = np.flatnonzero((first == matrix[:, -1]) & (first != 0))
    rows = rows[_among(first[rows], _IN_WHOLE_ROWS)]
    values = np.unique(first[rows[(matrix[rows] == first[rows, None]).all(axis=1)]])
    return [value for value in values if value < 0 or matrix.shape[1] > 2]  # Two counts may agree by chance.


def without_fills(column: Array) -> Array:
    """With NaN for fill values, in what is never so negative or so large, such as times and sizes."""
    return np.where(_among(column, _ANYWHERE), np.nan, column)


class FillCount:
    """The fill values met in one file, by any thread."""

    def __init__(self) -> None:
        self._cells: Counter[str] = Counter()
        self._n_empty_rows = 0
        self._lock = threading.Lock()

    def zeroed(self, spectra: Array, found: Array | None, *, whole_rows: bool = True) -> Array:
        if found is None:
            return spectra
        values, counts = np.unique(spectra[found], return_counts=True)
        with self._lock:
            self._cells.update({f"{v:.7g}": int(n) for v, n in zip(values, counts, strict=True)})
            self._n_empty_rows += int(found.all(axis=1).sum()) * whole_rows
        return np.where(found, 0, spectra)

    def message(self) -> str | None:
        if not self._cells:
            return None
        values = ", ".join(sorted(self._cells)[:5])
        rows = f"; {self._n_empty_rows:,} row(s) hold nothing else, and are kept as empty spectra"
        return (
            f"{self._cells.total():,} cell(s) hold a fill value ({values}): they are missing data, "
            f"read as no signal{rows if self._n_empty_rows else ''}"
        )
