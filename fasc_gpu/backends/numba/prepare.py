"""Kernels that normalise rows, round them to the grid and hash them: `Score.prepare` and `hash_rows`."""

from __future__ import annotations

import math

import numpy as np

from fasc_gpu.backends.common.segments import column_type
from fasc_gpu.backends.numba.converting import compressed, of_segments, read_only
from fasc_gpu.backends.numba.dense_block import DenseBlock
from fasc_gpu.backends.numba.jit import helper, kernel, mix, u64
from fasc_gpu.backends.numba.sparse_block import SparseBlock
from fasc_gpu.runtime.arrays import Array, Rows, csr_view
from fasc_gpu.similarity.grid import (
    ALL_ZERO,
    FIRST_HASH,
    GRID,
    HALF_EMPTY,
    RESCUE,
    SAFE_HIGH,
    SAFE_LOW,
)
from fasc_gpu.similarity.score import Score
from fasc_gpu.similarity.termwise import TermScore


@helper
def _total(values: Array, start: int, stop: int, rescue: float, squares: bool) -> float:
    total = 0.0
    for entry in range(start, stop):
        value = values[u64(entry)] * rescue
        total += value * value if squares else abs(value)
    return total


@helper
def _scaling(values: Array, start: int, stop: int, squares: bool) -> tuple[float, float]:
    """The two factors, applied in turn, that give these values norm GRID; the second is 0 if all are."""
    rescue = 1.0
    total = _total(values, start, stop, 1.0, squares)
    if total < SAFE_LOW or total > SAFE_HIGH:
        rescue = RESCUE if total < SAFE_LOW else 1 / RESCUE
        total = _total(values, start, stop, rescue, squares)
    return rescue, GRID / (math.sqrt(total) if squares else total) if total > 0 else 0.0


@helper
def _place(places: Array | None, column: int, first: int) -> int:
    """Of a prepared column in the part that starts at `first`. See `Layout.places`."""
    return column - first if places is None else int(places[u64(column)])


@helper
def _peak_hash(part: int, place: int, units: np.int32) -> np.uint64:
    return mix(u64(part << 31 | place) << u64(32) | u64(np.uint32(units))) if units != 0 else u64(0)


@helper
def _row_hash(total: np.uint64, n_empty: int, n_parts: int, marked: int) -> np.uint64:
    if n_empty == n_parts:
        return u64(ALL_ZERO)
    if n_empty > 0 and not marked:
        return u64(HALF_EMPTY)
    return total if total >= u64(FIRST_HASH) else u64(FIRST_HASH)


@kernel
def prepare_sparse(
    given: tuple[Array, Array, Array],
    edges: Array,
    marked: int,
    places: Array | None,
    squares: bool,
    out_rows: tuple[Array, Array, Array],
    hashes: Array,
) -> None:
    """Clean CSR -> the arrays of `SparseRows`."""
    (starts, indices, data), (offsets, columns, values) = given, out_rows
    n_parts = len(edges) - 1
    out = 0
    offsets[0] = 0
    for row in range(len(hashes)):
        start, end = starts[row], starts[row + 1]
        total, n_empty = u64(0), 0
        for part in range(n_parts):
            stop = end
            if part < n_parts - 1:
                stop = start
                while stop < end and indices[u64(stop)] < edges[part + 1]:
                    stop += 1
            rescue, factor = _scaling(data, start, stop, squares)
            shift, first = marked * (part + 1), edges[part] + marked * part
            if factor == 0:
                n_empty += 1
                if marked:
                    columns[out], values[out] = first, 1.0
                    total += _peak_hash(part, 0, np.int32(GRID))
                    out += 1
            else:
                for i in range(stop - start):
                    units = np.int32(np.rint(data[u64(start + i)] * rescue * factor))
                    column = indices[u64(start + i)] + shift
                    columns[u64(out + i)], values[u64(out + i)] = column, np.float32(units) / np.float32(GRID)
                    total += _peak_hash(part, _place(places, column, first), units)
                out += stop - start
            offsets[row * n_parts + part + 1] = out
            start = stop
        if n_empty == n_parts:  # an all-zero row gets no markers
            out = offsets[row * n_parts]
            for part in range(n_parts):
                offsets[row * n_parts + part + 1] = out
        hashes[row] = _row_hash(total, n_empty, n_parts, marked)


@kernel
def prepare_dense(
    data: Array, edges: Array, marked: int, places: Array | None, values: Array, hashes: Array
) -> None:
    """Clean (n, columns) `data` -> zeroed (n, width) `values`."""
    n_parts = len(edges) - 1
    for row in range(len(hashes)):
        given, out = data[row], values[row]
        total, n_empty = u64(0), 0
        for part in range(n_parts):
            start, first = edges[part], edges[part] + marked * part
            rescue, factor = _scaling(given, start, edges[part + 1], True)
            if factor == 0:
                n_empty += 1
                if marked:
                    out[first] = 1.0
                    total += _peak_hash(part, 0, np.int32(GRID))
            for i in range(edges[part + 1] - start):
                units = np.int32(np.rint(given[u64(start + i)] * rescue * factor))
                out[u64(first + marked + i)] = np.float32(units) / np.float32(GRID)
                total += _peak_hash(part, _place(places, first + marked + i, first), units)
        if n_empty == n_parts:
            for part in range(n_parts):
                out[edges[part] + marked * part] = 0.0
        hashes[row] = _row_hash(total, n_empty, n_parts, marked)


def prepare_block(rows: Rows, score: Score, hashes: Array) -> SparseBlock | DenseBlock:
    layout = score.layout
    n_rows, marked = rows.shape[0], int(layout.marked)
    if isinstance(rows, np.ndarray):
        n_entries = int(np.count_nonzero(rows != 0))
        if score.dot and 2 * n_entries >= rows.size:
            values = np.zeros((n_rows, layout.width), np.float32)
            prepare_dense(read_only(rows), layout.edges, marked, layout.places, values, hashes)
            return DenseBlock.of(values)
        rows = csr_view(*compressed(rows, n_entries), rows.shape[1])
    rows = score.weighted(rows) if isinstance(score, TermScore) else rows
    given = (
        rows.indptr.astype(np.int64),
        read_only(rows.indices.astype(np.int32, copy=False)),
        read_only(rows.data),
    )
    # A row has room for one marker, and the last for the two that an all-zero row writes and takes back.
    room = len(rows.data) + marked * (n_rows + 1)
    offsets = np.empty(n_rows * layout.n_parts + 1, np.int64)
    arrays = offsets, np.empty(room, column_type(layout)), np.empty(room, np.float32)
    prepare_sparse(given, layout.edges, marked, layout.places, score.dot, arrays, hashes)
    return SparseBlock(score, of_segments(score, *arrays))
