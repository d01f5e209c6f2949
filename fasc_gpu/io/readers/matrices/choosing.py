"""Decide which variable holds the spectra, which way up it is, and what the vectors beside it mean."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fasc_gpu.io.chunks import Chunk, ReadOptions, Refusal
from fasc_gpu.io.readers.matrices.chunking import to_chunks
from fasc_gpu.io.readers.matrices.variables import Variable, from_datenum, listing, rows_per_chunk
from fasc_gpu.runtime.arrays import Array

USUAL_WIDTHS = (600, 601)  # m/z 1 to 300 in both polarities, with or without a zero column
_CLEAR_LEAD = 4  # how many times larger than any other a matrix must be to be taken unasked
_PER_PARTICLE = re.compile(r"time|date|diam|^size|^d(a|va|p)(_|$)|(^|_|part|particle)ids?$|^labels?$", re.I)
_TIME = re.compile(r"(part|particle)?_?(times?|dates?|datenums?|date_?times?|time_?stamps?)", re.I)


def read_variables(
    path: str | Path, variables: Sequence[Variable], options: ReadOptions, notes: list[str]
) -> Iterator[Chunk]:
    matrix = choose_matrix(path, variables, options, notes)
    beside = vectors_beside(matrix, variables)
    axis = find_axis(path, beside, matrix.shape, options)
    transpose = particles_in_columns(path, matrix, axis, beside, options, notes)
    n_rows, n_columns = matrix.shape[::-1] if transpose else matrix.shape
    metadata = gather_metadata(beside, n_rows, options, notes)
    blocks = matrix.blocks(transpose, rows_per_chunk(n_columns))
    yield from to_chunks(path, matrix.name, blocks, (n_rows, n_columns), axis, metadata, options)


def choose_matrix(
    path: str | Path, variables: Sequence[Variable], options: ReadOptions, notes: list[str]
) -> Variable:
    if options.variable is not None:
        wanted = options.variable.strip("/")
        named = [v for v in variables if v.name == wanted]
        named = named or [v for v in variables if v.name == wanted.replace(".", "/")]
        if not named:
            raise Refusal(f"{path}: there is no variable {wanted!r}; it holds {listing(variables)}")
        if not named[0].is_matrix:
            raise Refusal(f"{path}: {listing(named)} is not a 2-D matrix of real numbers")
        return named[0]

    matrices = [v for v in variables if v.is_matrix and not v.is_axis]
    matrices = [v for v in matrices if min(v.shape) > 1] or [v for v in matrices if max(v.shape) > 1]
    if not matrices:
        raise Refusal(f"{path}: no spectra: no 2-D matrix of real numbers; it holds {listing(variables)}")
    largest = max(matrices, key=lambda v: math.prod(v.shape))
    rivals = [v for v in matrices if math.prod(v.shape) * _CLEAR_LEAD >= math.prod(largest.shape)]
    if len(rivals) > 1:
        raise Refusal(
            f"{path}: the spectra could be any of {listing(rivals)}; "
            f'choose one, as in variable="{largest.name}"'
        )
    which = "largest" if len(matrices) > 1 else "only"
    notes.append(f"the spectra are {largest.name!r}, the {which} matrix")
    return largest


def vectors_beside(matrix: Variable, variables: Sequence[Variable]) -> list[Variable]:
    return [v for v in variables if v.length and v.folder == matrix.folder and v is not matrix]


def find_axis(
    path: str | Path, beside: Sequence[Variable], lengths: Sequence[int], options: ReadOptions
) -> Array | None:
    """Return the file's m/z vector, which must have one of `lengths`, unless the user gave their own."""
    axes = [v for v in beside if v.is_axis]
    if not axes or options.mz is not None:
        return None
    spare = len(options.metadata_columns or ())
    fitting = [v for v in axes if v.length in lengths or (v.length or 0) + spare in lengths]
    if len(fitting) != 1:
        problem = "could each be the m/z axis" if fitting else f"does not fit a matrix of {tuple(lengths)}"
        raise Refusal(
            f'{path}: {listing(fitting or axes)} {problem}; give the axis, as in mz="1:300,-1:-300"'
        )
    return fitting[0].vector().astype(np.float64)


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

    widths = _widths(axis, options)
    counts = {v.length for v in beside if _PER_PARTICLE.search(v.leaf)}
    for rows_fit, columns_fit in (
        (n_columns in widths, n_rows in widths),
        (n_rows in counts, n_columns in counts),
    ):
        if rows_fit != columns_fit:
            if columns_fit:
                notes.append("particles are in columns, going by the length of the m/z axis or the metadata")
            return columns_fit

    if rows_by_custom:
        unsure = n_rows in USUAL_WIDTHS and n_columns > max(USUAL_WIDTHS)
    else:
        unsure = n_rows in USUAL_WIDTHS or (n_columns >= n_rows and n_columns not in USUAL_WIDTHS)
    if unsure:
        raise orientation_error(path, matrix)
    if not rows_by_custom:
        notes.append('particles are taken to be in rows; if they are not, give orientation="columns"')
    return False


def orientation_error(path: str | Path, matrix: Variable) -> Refusal:
    n_rows, n_columns = matrix.shape
    return Refusal(
        f"{path}: {matrix.name!r} is {n_rows:,} x {n_columns:,}, and particles could be its rows or its "
        f'columns; give orientation="rows" for {n_rows:,} particles '
        f'or orientation="columns" for {n_columns:,}'
    )


def _widths(axis: Array | None, options: ReadOptions) -> set[int]:
    """The numbers of columns that the m/z axis allows."""
    mz = axis if options.mz is None else options.mz
    if mz is None or isinstance(mz, str):
        return set()
    return {len(mz), len(mz) + len(options.metadata_columns or ())}


def gather_metadata(
    beside: Sequence[Variable], n_rows: int, options: ReadOptions, notes: list[str]
) -> dict[str, Any]:
    """Return the vectors that have an entry for each particle, by name."""
    columns = {v.leaf: v.vector() for v in beside if v.length == n_rows and not v.is_axis}
    times = [name for name in columns if _TIME.fullmatch(name)]
    for name in times:
        if columns[name].dtype == np.float64:
            days = columns[name][~np.isnan(columns[name])]
            if len(days) and days.min() > 690_000 and days.max() < 770_000:  # the years 1889 to 2108
                columns[name] = from_datenum(columns[name])
                notes.append(f"{name!r} is read as MATLAB datenums")
    if len(times) == 1 and options.time_column is None:
        return {"time" if name in times else name: values for name, values in columns.items()}
    return columns
