"""Prepared sparse rows as the tuned kernels take them: CSR with one offset for each polarity of each row."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from fasc_gpu.runtime.arrays import Array, Csr, Rows
from fasc_gpu.similarity.layout import Layout


def column_type(layout: Layout) -> type:
    return np.uint16 if layout.width <= 2**16 else np.uint32


def to_segments(rows: Rows, layout: Layout) -> tuple[Array, Array, Array]:
    """int64 offsets, columns and values."""
    if isinstance(rows, np.ndarray):
        places, starts = np.flatnonzero(rows != 0), np.arange(len(rows))[:, None] * layout.width
        offsets = np.searchsorted(places, np.append(starts + layout.bounds[:-1], rows.size))
        columns = places - np.repeat(starts, np.diff(offsets[:: layout.n_parts]))
        return offsets.astype(np.int64), columns.astype(column_type(layout)), rows.take(places)
    rows = rows if rows.has_sorted_indices else rows.sorted_indices()
    offsets = np.repeat(rows.indptr.astype(np.int64), layout.n_parts)[: rows.shape[0] * layout.n_parts + 1]
    if layout.n_parts == 2:
        second = np.flatnonzero(rows.indices >= layout.bounds[1])
        offsets[1::2] = rows.indptr[1:] - np.diff(np.searchsorted(second, rows.indptr))
    return offsets, rows.indices.astype(column_type(layout)), rows.data


def take_segments(offsets: Array, columns: Array, values: Array, layout: Layout, rows: Array) -> Csr:
    starts = offsets[rows * layout.n_parts]
    lengths = offsets[(rows + 1) * layout.n_parts] - starts
    ends = np.append(0, np.cumsum(lengths))
    entries = np.repeat(starts - ends[:-1], lengths) + np.arange(ends[-1])
    return sparse.csr_array((values[entries], columns[entries], ends), shape=(len(rows), layout.width))
