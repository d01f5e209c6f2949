"""Numbers such as -9999 that stand for missing data.

In a spectrum a fill value is no signal, so a row of them is an empty row, which keeps its place.
"""

import threading
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from fasc_gpu.runtime.arrays import Array

_NINES = [float("9" * whole + "." + "9" * decimals) for whole in range(3, 10) for decimals in range(5)]
_LIMIT_FLAGS = [float(digit * length) for digit in "78" for length in range(4, 10)]  # ICARTT's
_HUGE = [float(f"9.{'9' * n}e{power}") for n in range(1, 7) for power in range(20, 38)]
_HUGE += [1e20, *(10.0**power for power in range(30, 39))]
_HUGE += [9.96921e36, 3.4028235e38]  # netCDF's, and the largest float32
_LOWEST_INTEGERS = [2**15 - 1, 2**15, 2**31, 2**63]
# In float32, because a file may have passed through it.
_ANYWHERE = np.array([-v for v in (*_NINES, *_LIMIT_FLAGS, *_LOWEST_INTEGERS, *_HUGE)] + _HUGE, np.float32)
_IN_WHOLE_ROWS = np.array([*_ANYWHERE, *_NINES, -99, -99.9, -99.99], np.float32)


def _among(values: Array, fills: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), fills)


def parse_fills(given: Any) -> tuple[float, ...]:
    """The option `fill_values`: a number, a list of them, or text such as "-1,99999" or "none"."""
    cells = given
    if isinstance(given, str):
        cells = [] if given.strip().lower() == "none" else given.split(",")
    try:
        values = np.array(cells, np.float64, ndmin=1)
        if values.ndim == 1 and np.isfinite(values).all() and values.all() and not isinstance(given, bool):
            return tuple(values.tolist())
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f'fill_values must be numbers other than 0, such as "-1,99999", or "none", not {given!r:.60}.'
    )


def find_listed(matrix: Array, fills: tuple[float, ...]) -> Array | None:
    """Which cells hold one of the user's fill values, as given or after passing through float32."""
    with np.errstate(over="ignore"):
        found = np.isin(matrix, [*fills, *np.array(fills, np.float32).tolist()])
    return found if found.any() else None


def find_fills(matrix: Array, head: Callable[[], Array] | None = None) -> Array | None:
    """Which cells hold fill values, or None if none does. `head` gives more rows to judge by.

    A usual fill value is taken as one only if it fills a whole row, or if no measurement comes near it.
    Any other must recur, as the one large negative number, and be larger than every measurement.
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
    negative = measured[measured < 0]
    recurs = len(negative) >= 3 and negative.min() == negative.max() <= -999
    if recurs and 0 < seen[~np.isin(seen, fills)].max() < -negative[0]:
        fills.append(negative[0])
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
