"""Dense and CSR rows, put in the form that the sparse kernels take."""

from __future__ import annotations

import numpy as np

from fasc_gpu.backends.common.segments import column_type
from fasc_gpu.backends.numba import formulas, sparse_kernels
from fasc_gpu.backends.numba.arguments import SparseRows
from fasc_gpu.backends.numba.jit import kernel, u64
from fasc_gpu.runtime.arrays import Array, Rows
from fasc_gpu.similarity.score import Score


@kernel
def _compress(dense: Array, starts: Array, indices: Array, data: Array) -> None:
    """`indices` and `data` have one spare place, which saves a branch per value."""
    out = u64(0)
    starts[0] = 0
    for row in range(dense.shape[0]):
        for column in range(dense.shape[1]):
            value = dense[row, column]
            indices[out], data[out] = column, value
            out += u64(value != 0)
        starts[row + 1] = out


@kernel
def _split_rows(starts: Array, indices: Array, second_bound: int, offsets: Array, columns: Array) -> None:
    """`segments.to_segments` for canonical CSR."""
    n_parts = (len(offsets) - 1) // max(len(starts) - 1, 1)
    for entry in range(len(columns)):
        columns[entry] = indices[entry]
    offsets[0] = 0
    for row in range(len(starts) - 1):
        split, stop = starts[row], starts[row + 1]
        left = stop - split
        while left > 1:  # a search without branches
            split += left // 2 * (indices[u64(split + left // 2 - 1)] < second_bound)
            left -= left // 2
        split += left > 0 and indices[u64(split)] < second_bound
        offsets[row * n_parts + 1], offsets[(row + 1) * n_parts] = split, stop


def compressed(dense: Array, n_entries: int) -> tuple[Array, Array, Array]:
    """The values, columns and offsets of CSR."""
    starts = np.empty(len(dense) + 1, np.int64)
    indices, data = np.empty(n_entries + 1, np.int32), np.empty(n_entries + 1, dense.dtype)
    _compress(read_only(np.ascontiguousarray(dense)), starts, indices, data)
    return data[:-1], indices[:-1], starts


def of_segments(score: Score, offsets: Array, columns: Array, values: Array) -> SparseRows:
    n_rows = (len(offsets) - 1) // score.layout.n_parts
    constants = np.empty(0 if score.dot else n_rows)
    rows = SparseRows(offsets, columns, values, constants, np.zeros((n_rows, 3), np.int16))
    if not score.dot:
        peaks = np.empty(score.layout.width + formulas.WIDTH)
        sparse_kernels.fill_constants(score, rows, score.highest, peaks)
    return rows


def of_prepared(score: Score, rows: Rows) -> SparseRows:
    if isinstance(rows, np.ndarray):
        data, indices, starts = compressed(
            rows.astype(np.float32, copy=False), int(np.count_nonzero(rows != 0))
        )
    else:
        rows = rows if rows.has_sorted_indices else rows.sorted_indices()
        data, indices, starts = (
            rows.data,
            rows.indices.astype(np.int32, copy=False),
            rows.indptr.astype(np.int64),
        )
    offsets = np.empty(rows.shape[0] * score.layout.n_parts + 1, np.int64)
    columns: Array = np.empty(starts[-1], column_type(score.layout))
    _split_rows(starts, read_only(indices), score.layout.bounds[1], offsets, columns)
    return of_segments(score, offsets, columns, np.require(data, np.float32, ["C", "W"]))


def read_only(array: Array) -> Array:
    """One compiled kernel then serves writable and read-only input, and cannot change either."""
    view = array.view()
    view.flags.writeable = False
    return view
