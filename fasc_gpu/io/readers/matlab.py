"""Read MATLAB files: one matrix, FATES's Neg and Pos pair, or a FATES study."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from fasc_gpu.io.chunks import Chunk, ReadOptions, Refusal
from fasc_gpu.io.readers import fates
from fasc_gpu.io.readers.matrices.choosing import (
    find_axis,
    gather_metadata,
    note_left_out,
    read_variables,
    vectors_beside,
)
from fasc_gpu.io.readers.matrices.chunking import to_chunks
from fasc_gpu.io.readers.matrices.matfile import open_variables
from fasc_gpu.io.readers.matrices.orientation import allowed_widths, in_columns_by_lengths, orientation_error
from fasc_gpu.io.readers.matrices.variables import Variable, listing, rows_per_chunk

_MOST_CHANNELS = 1000  # a pair that is taller than this, and than it is wide, may have been transposed


def read(path: str | Path, options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    with open_variables(path) as variables:
        pair = _find_pair(variables) if options.variable is None else None
        if pair is not None:
            yield from _read_pair(path, *pair, variables, options, notes)
            return
        if options.variable is not None or not {"PARTidMat", "PEAKFlds/MZ"} <= {v.name for v in variables}:
            yield from read_variables(path, variables, options, notes)
            return

    yield from fates.read(path, options, notes)


def _find_pair(variables: list[Variable]) -> tuple[Variable, Variable] | None:
    def named(pattern: str) -> list[Variable]:
        pattern += "_?(response|spectra|spec|area|ions?)?"
        return [v for v in variables if v.is_matrix and re.fullmatch(pattern, v.leaf, re.I)]

    positive, negative = named("pos(itive)?"), named("neg(ative)?")
    return (positive[0], negative[0]) if len(positive) == len(negative) == 1 else None


def _read_pair(
    path: str | Path,
    positive: Variable,
    negative: Variable,
    variables: list[Variable],
    options: ReadOptions,
    notes: list[str],
) -> Iterator[Chunk]:
    beside = [v for v in vectors_beside(positive, variables) if v is not negative]
    transpose = _pair_in_columns(path, positive, negative, beside, options)
    n_rows = positive.shape[transpose]
    n_positive, n_negative = positive.shape[not transpose], negative.shape[not transpose]
    if negative.shape[transpose] != n_rows:
        raise Refusal(f"{path}: {listing([positive, negative])} do not hold the same number of particles")

    lengths = [n_positive] if n_positive == n_negative else []
    axis = find_axis(path, beside, lengths, options)
    if axis is None:
        mz = np.concatenate([np.arange(1.0, n_positive + 1), -np.arange(1.0, n_negative + 1)])
    else:
        mz = np.concatenate([np.abs(axis), -np.abs(axis)])
    name = f"{positive.name} and {negative.name}"
    notes.append(
        f"{name} are the two polarities, with particles in {'columns' if transpose else 'rows'}"
        + (" and m/z counted from 1" if axis is None and options.mz is None else "")
    )
    step = rows_per_chunk(len(mz))
    blocks = map(
        _side_by_side, positive.blocks(path, transpose, step), negative.blocks(path, transpose, step)
    )
    metadata = gather_metadata(beside, n_rows, options, notes)
    note_left_out(variables, [positive, negative], n_rows, options, notes)
    yield from to_chunks(path, name, blocks, (n_rows, len(mz)), mz, metadata, options, notes)


def _pair_in_columns(
    path: str | Path, positive: Variable, negative: Variable, beside: list[Variable], options: ReadOptions
) -> bool:
    if options.orientation is not None:
        return options.orientation == "columns"
    if positive.shape != negative.shape:
        return positive.shape[1] == negative.shape[1]
    height, width = positive.shape
    widths = {n // 2 for n in allowed_widths(None, options) if n % 2 == 0}
    axes = {v.length for v in beside if v.is_axis}
    if (in_columns := in_columns_by_lengths(positive, widths or axes, beside)) is not None:
        return in_columns
    # FATES puts particles in columns. Ask if any other vector speaks against that.
    against = any(v.length == (width if v.is_axis else height) for v in beside) and height != width
    if against or height > max(width, _MOST_CHANNELS):
        raise orientation_error(path, positive)
    return True


def _side_by_side(left: Any, right: Any) -> Any:
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        return np.hstack([left, right])
    return sparse.hstack([sparse.csr_array(left), sparse.csr_array(right)], format="csr")
