"""Point out numbers in a matrix that are probably not intensities. They are read all the same."""

from __future__ import annotations

import re
import warnings
from typing import Any

import numpy as np

from fasc_gpu.io.fill_values import without_fills
from fasc_gpu.io.readers.matrices.variables import rows_per_chunk

_FEWEST_RISES = 9  # Ten values are in order by chance once in 3.6 million.
SAMPLE_ROWS = 1000
_HUGE = 1e29  # PALMS fills with 9.9e29, and netCDF with 9.97e36.


def fill_value_in(block: Any) -> float | None:
    """Return a value such as -9999 that programs write for missing data, if the block has one."""
    values = block.data if hasattr(block, "tocoo") else block
    if not values.size or values.dtype.kind not in "if":
        return None
    lowest, highest = float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))
    if re.fullmatch(r"-([789])\1{2,}(\.\1+)?", f"{lowest:.7g}") or -np.inf < lowest <= -_HUGE:
        return lowest
    if _HUGE <= highest < np.inf:
        return highest
    ends = np.array([lowest, highest])
    return next(iter(ends[np.isfinite(ends) & np.isnan(without_fills(ends))].tolist()), None)


def note_fill_value(name: str, value: float, notes: list[str]) -> None:
    notes.append(
        f"{name!r} holds {value:.7g}, which looks like a fill value for missing data, but is clustered as an "
        "intensity; remove those particles, or set the cells to 0"
    )


def note_rising_columns(name: str, block: Any, aside: list[int], notes: list[str]) -> None:
    """A counter or a clock rises from row to row, and a peak does not. `block` has the first rows."""
    n_rows = min(block.shape[0], SAMPLE_ROWS, rows_per_chunk(block.shape[1]))
    if n_rows <= _FEWEST_RISES:
        return
    rows = block.tocsr()[:n_rows].toarray() if hasattr(block, "tocsr") else block[:n_rows]
    n_rises = (rows[1:] > rows[:-1]).sum(axis=0)
    rising = (rows[1:] >= rows[:-1]).all(axis=0) & (n_rises >= max(_FEWEST_RISES, n_rows // 10))
    if columns := [column for column in np.flatnonzero(rising).tolist() if column not in aside][:12]:
        notes.append(
            f"{name!r} has {len(columns)} column(s) that rise steadily, as a time or a counter does, but are "
            f"clustered as peaks; set them aside with metadata_columns={sorted(aside + columns)} "
            "(counted from 0)"
        )


def warn_of_times(where: str, block: Any) -> None:
    """A column of times at a matrix's edge would outweigh every peak."""
    from fasc_gpu.io.times import clock_of

    if not isinstance(block, np.ndarray) or len(block) < 10:
        return
    for column in sorted({0, block.shape[1] - 1}):
        values = np.asarray(block[:200, column], np.float64)
        if np.isfinite(values).all() and 0 < np.ptp(values) < 0.01 * values[0] and clock_of(values):
            warnings.warn(
                f"{where}: column {column + 1:,} looks like times, but is clustered as a peak; list it and "
                f"any other metadata, as in metadata_columns=[{column}] (counted from 0)",
                UserWarning,
                stacklevel=2,
            )
