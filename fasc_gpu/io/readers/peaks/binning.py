"""Turn lists of peaks into rows on a grid of m/z."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fasc_gpu.runtime.arrays import Array
from fasc_gpu.sources.axis import MAX_BINS, MAX_MZ

# 0.35 / 0.1 is 3.4999999999999996 in binary, and is a half to whoever typed it.
_NUDGE = 1 + 2.0**-50


def bin_peaks(
    rows: ArrayLike,
    mz: ArrayLike,
    values: ArrayLike,
    n_rows: int,
    bin_width: float,
    place: Callable[[int], str],
) -> tuple[Any, Array]:
    """Return a float64 CSR array of `n_rows` rows, and the m/z of its columns.

    Peak i has the signed `mz[i]` and belongs to `rows[i]`. Bin k is centred on `k * bin_width`, and a half
    goes away from zero. There is a column, in rising order, for each bin that a peak falls in. `place(i)`
    says where peak i came from, file name included, and opens the message that refuses it.
    """
    rows, mz, values = check_peaks(rows, mz, values, place)
    bins = _bins(mz, bin_width, place)
    if not len(bins):
        return sparse.csr_array((n_rows, 0)), np.empty(0)

    lowest = bins.min()
    used = np.bincount(bins - lowest) > 0
    axis = (np.flatnonzero(used) + lowest) * float(bin_width)
    cells, sums = _add_up(rows * len(axis) + (np.cumsum(used) - 1)[bins - lowest], values)
    cells, sums = cells[sums != 0], sums[sums != 0]
    indptr = np.searchsorted(cells, np.arange(n_rows + 1) * len(axis))
    index = np.int32 if max(len(cells), n_rows) < 2**31 else np.int64
    parts = sums, (cells % len(axis)).astype(index), indptr.astype(index)
    return sparse.csr_array(parts, shape=(n_rows, len(axis))), axis


def check_peaks(
    rows: ArrayLike, mz: ArrayLike, values: ArrayLike, place: Callable[[int], str]
) -> tuple[Array, Array, Array]:
    """As int64, float64 and float64, with every m/z in range and every value finite."""
    mz, values = np.asarray(mz, np.float64), np.asarray(values, np.float64)
    if len(bad := np.flatnonzero(~(np.abs(mz) <= MAX_MZ))):
        raise ValueError(
            f"{place(int(bad[0]))}: the m/z is {mz[bad[0]]:g}; expected -{MAX_MZ:,} to {MAX_MZ:,}"
        )
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        raise ValueError(f"{place(int(bad[0]))}: the intensity is {values[bad[0]]}; expected a finite number")
    return np.asarray(rows, np.int64), mz, values


def _bins(mz: Array, bin_width: float, place: Callable[[int], str]) -> Array:
    with np.errstate(over="ignore"):
        steps = np.floor(np.abs(mz) / bin_width * _NUDGE + 0.5)
    if len(bad := np.flatnonzero(steps > MAX_BINS)):
        raise ValueError(
            f"{place(int(bad[0]))}: m/z {mz[bad[0]]:g} lies beyond the limit of {MAX_BINS:,} bins a polarity "
            f"at bin_width={bin_width:g}; choose wider bins"
        )
    bins: Array = np.copysign(steps, mz).astype(np.int64)
    return bins


def _add_up(cells: Array, values: Array) -> tuple[Array, Array]:
    """Return the distinct cells in order, and the sum of each one's values."""
    order = np.argsort(cells, kind="stable")
    cells, values = cells[order], values[order]
    starts = np.flatnonzero(np.diff(cells, prepend=-1))
    # Two numbers have one sum. Longer runs are sorted, so that the order in the file cannot show.
    counts = np.diff(starts, append=len(cells))
    crowded = np.flatnonzero(np.repeat(counts > 2, counts))
    values[crowded] = values[crowded][np.lexsort((values[crowded], cells[crowded]))]
    return cells[starts], np.add.reduceat(values, starts)
