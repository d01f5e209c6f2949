"""Names for the array types that cross module borders, and the few things done to both kinds of rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

Array: TypeAlias = NDArray[Any]
Csr: TypeAlias = "csr_array[Any, Any]"
Rows: TypeAlias = "Array | Csr"


def csr_view(values: Array, columns: Array, offsets: Array, width: int) -> Csr:
    """Wrap the three arrays as they are; SciPy's constructor would copy slices of larger ones."""
    rows = csr_array((len(offsets) - 1, width))
    rows.data, rows.indices, rows.indptr = values, columns, offsets
    return rows


def csr_slice(rows: Csr, start: int, stop: int) -> Csr:
    offsets = rows.indptr[start : stop + 1]
    entries = slice(offsets[0], offsets[-1])
    return csr_view(rows.data[entries], rows.indices[entries], offsets - offsets[0], rows.shape[1])


def stack(pieces: Sequence[Csr]) -> Csr:
    return csr_array(vstack(pieces, format="csr"))


def take_rows(table: Array, which: Array) -> Array:
    """`table[which]`, but the table itself if that would only copy it."""
    everything = np.arange(len(table))
    return table if np.array_equal(everything[which], everything) else table[which]


def row_of_entries(rows: Csr) -> Array:
    return np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))


def to_dense(rows: Rows) -> Array:
    """Perhaps a view."""
    if isinstance(rows, np.ndarray):
        return rows
    full = rows.nnz == rows.shape[0] * rows.shape[1] and rows.has_canonical_format
    return rows.data[: rows.nnz].reshape(rows.shape) if full else rows.toarray()


def as_full_csr(table: Array) -> Csr:
    """With its zeros stored too, which spares the search for them."""
    (n_rows, width), index = table.shape, np.int32 if table.size < 2**31 else np.int64
    columns, offsets = (
        np.tile(np.arange(width, dtype=index), n_rows),
        np.arange(n_rows + 1, dtype=index) * width,
    )
    return csr_view(table.reshape(-1), columns, offsets, width)


def mostly_zero(rows: Rows) -> bool:
    entries = np.count_nonzero(rows != 0) if isinstance(rows, np.ndarray) else rows.nnz
    return bool(2 * entries < rows.shape[0] * rows.shape[1])


def spans(length: int, step: int) -> Iterator[slice]:
    step = max(1, step)
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def row_spans(n_rows: int, width: int) -> Iterator[slice]:
    """Of a dense table, so few rows at a time that their temporaries stay small."""
    return spans(n_rows, 2**17 // width)
