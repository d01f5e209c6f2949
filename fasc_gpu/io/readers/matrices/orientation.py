"""Decide whether a matrix has its particles in rows or in columns."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from fasc_gpu.io.chunks import ReadOptions, Refusal
from fasc_gpu.io.readers.matrices.variables import NotReal, Variable
from fasc_gpu.runtime.arrays import Array

USUAL_WIDTHS = (600, 601)  # m/z 1 to 300 in both polarities, with or without a zero column
_PER_PARTICLE = re.compile(r"time|date|diam|^size|^d(a|va|p)(_|$)|(^|_|part|particle)ids?$|^labels?$", re.I)


def particles_in_columns(
    path: str | Path,
    matrix: Variable,
    axis: Array | None,
    beside: Sequence[Variable],
    options: ReadOptions,
    notes: list[str],
    *,
    rows_by_custom: bool = False,
) -> bool:
    if options.orientation is not None:
        return options.orientation == "columns"
    n_rows, n_columns = matrix.shape
    if 0 in matrix.shape:
        return False
    if (in_columns := in_columns_by_lengths(matrix, allowed_widths(axis, options), beside)) is not None:
        if in_columns:
            notes.append("particles are in columns, going by the length of the m/z axis or the metadata")
        return in_columns

    if rows_by_custom:
        unsure = n_rows in USUAL_WIDTHS and n_columns > max(USUAL_WIDTHS)
    else:
        unsure = n_rows in USUAL_WIDTHS or (n_columns >= n_rows and n_columns not in USUAL_WIDTHS)
    if unsure:
        raise orientation_error(path, matrix)
    if not rows_by_custom:
        notes.append('particles are taken to be in rows; if they are not, give orientation="columns"')
    return False


def in_columns_by_lengths(
    matrix: Variable, widths: Collection[int | None], beside: Sequence[Variable]
) -> bool | None:
    """The m/z axis decides, then vectors named as metadata, then any vector of times, or else None."""
    n_rows, n_columns = matrix.shape
    if (n_rows in widths) != (n_columns in widths):
        return n_rows in widths
    counts = {v.length for v in beside if _PER_PARTICLE.search(v.leaf)}
    if (n_rows in counts) == (n_columns in counts):
        counts = {
            max(v.shape) for v in beside if v.is_id_table or (v.length in matrix.shape and _holds_times(v))
        }
    return None if (n_rows in counts) == (n_columns in counts) else n_columns in counts


def _holds_times(variable: Variable) -> bool:
    from fasc_gpu.io.times import clock_of

    try:
        values = variable.vector()
    except NotReal:
        return False
    if values.dtype.kind not in "iuf":
        return values.dtype.kind == "M"
    values = values.astype(np.float64)
    in_order = np.isfinite(values).all() and (values[1:] >= values[:-1]).all() and values[0] < values[-1]
    return bool(in_order and values[-1] / 1.01 < values[0] and clock_of(values))


def orientation_error(path: str | Path, matrix: Variable) -> Refusal:
    n_rows, n_columns = matrix.shape
    return Refusal(
        f"{path}: {matrix.name!r} is {n_rows:,} x {n_columns:,}, and particles could be its rows or its "
        f'columns; give orientation="rows" for {n_rows:,} particles '
        f'or orientation="columns" for {n_columns:,}'
    )


def allowed_widths(axis: Array | None, options: ReadOptions) -> set[int]:
    """The numbers of columns that the m/z axis allows."""
    mz = axis if options.mz is None else options.mz
    if mz is None or isinstance(mz, str):
        return set()
    return {len(mz), len(mz) + len(options.metadata_columns or ())}
