"""Decide which variable holds the spectra, which way up it is, and what the vectors beside it mean."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fasc_gpu.io.chunks import Chunk, ReadOptions, Refusal
from fasc_gpu.io.readers.matrices.chunking import to_chunks
from fasc_gpu.io.readers.matrices.orientation import particles_in_columns
from fasc_gpu.io.readers.matrices.variables import NotReal, Variable, from_datenum, listing, rows_per_chunk
from fasc_gpu.runtime.arrays import Array

_CLEAR_LEAD = 4  # how many times larger than any other a matrix must be to be taken unasked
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
    note_left_out(variables, [matrix], n_rows, options, notes)
    blocks = matrix.blocks(path, transpose, rows_per_chunk(n_columns))
    yield from to_chunks(path, matrix.name, blocks, (n_rows, n_columns), axis, metadata, options, notes)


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
            raise Refusal(f"{path}: {listing(named)} is not a 2-D matrix of real numbers{_way_out(named)}")
        return named[0]

    matrices = [
        v for v in variables if v.is_matrix and not v.is_axis and v.leaf != "TwData"
    ]  # Tofwerk's logs
    matrices = [v for v in matrices if not v.is_id_table] or matrices
    matrices = [v for v in matrices if min(v.shape) > 1] or [v for v in matrices if max(v.shape) > 1]
    if not matrices:
        raise Refusal(
            f"{path}: no spectra: no 2-D matrix of real numbers; "
            f"it holds {listing(variables)}{_way_out(variables)}"
        )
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


def _way_out(variables: Sequence[Variable]) -> str:
    if any(v.unreadable or (v.numeric and len(v.shape) > 2) for v in variables):
        return "; save the spectra as one real matrix, with a row for each particle"
    return ""


def vectors_beside(matrix: Variable, variables: Sequence[Variable]) -> list[Variable]:
    """The vectors and the tables of IDs in the matrix's own group."""
    return [
        v for v in variables if (v.length or v.is_id_table) and v.folder == matrix.folder and v is not matrix
    ]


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


def _is_metadata(variable: Variable, n_rows: int) -> bool:
    return (
        n_rows in variable.shape
        if variable.is_id_table
        else variable.length == n_rows and not variable.is_axis
    )


def note_left_out(
    variables: Sequence[Variable],
    matrices: Sequence[Variable],
    n_rows: int,
    options: ReadOptions,
    notes: list[str],
) -> None:
    """Name what is none of the spectra, their axis and their metadata."""
    beside, shape = vectors_beside(matrices[0], variables), matrices[0].shape
    widths = {n - spare for n in shape for spare in (0, len(options.metadata_columns or ()))}
    axes = [v for v in beside if v.is_axis and v.length in widths and options.mz is None]
    note_unused(
        variables,
        {v.name for v in (*matrices, *axes, *(v for v in beside if _is_metadata(v, n_rows)))},
        notes,
    )


def note_unused(variables: Sequence[Variable], used: Collection[str], notes: list[str]) -> None:
    if unused := [v for v in variables if v.name not in used]:
        notes.append(f"left out: {listing(unused)}")


def gather_metadata(
    beside: Sequence[Variable], n_rows: int, options: ReadOptions, notes: list[str]
) -> dict[str, Any]:
    """Return the vectors that have an entry for each particle, by name."""
    columns = {}
    for v in beside:
        if not _is_metadata(v, n_rows):
            continue
        try:
            if v.length:
                columns[v.leaf] = v.vector()
                continue
            table = v.vector().reshape(v.shape)
            for i, values in enumerate(table.T if len(table) == n_rows else table, 1):
                columns.setdefault(f"{v.leaf}_{i}", values)
        except NotReal:
            notes.append(f"left out: {v.name!r}, which holds complex numbers")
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
