"""Names for the array types that cross module borders, and the few things done to both kinds of rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

Array: TypeAlias = NDArray[Any]
Csr: TypeAlias = "csr_array[Any, Any]"
Rows: TypeAlias = "Array | Csr"
Table = TypeVar("Table", bound=Rows)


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


def join_rows(pieces: Sequence[Rows]) -> Rows:
    """Dense if all are. Empty ones have no say, and a single one is not copied."""
    pieces = [piece for piece in pieces if piece.shape[0]] or pieces[:1]
    dense = [piece for piece in pieces if isinstance(piece, np.ndarray)]
    if len(pieces) == 1 or len(dense) == len(pieces):
        return pieces[0] if len(pieces) == 1 else np.concatenate(dense)
    return stack([csr_array(piece) if isinstance(piece, np.ndarray) else piece for piece in pieces])


def take_rows(table: Table, which: Array) -> Table:
    """`table[which]`, but the table itself if that would only copy it."""
    everything = np.arange(table.shape[0])
    return table if np.array_equal(everything[which], everything) else cast(Table, table[everything[which]])


def to_csr(rows: Rows) -> Csr:
    """With sorted columns and no stored zeros. Quicker than SciPy's way from a dense table."""
    if isinstance(rows, np.ndarray):
        places = np.flatnonzero(rows != 0)
        offsets = np.searchsorted(places, np.arange(len(rows) + 1) * rows.shape[1])
        columns = places - np.repeat(np.arange(len(rows)) * rows.shape[1], np.diff(offsets))
        return csr_array((rows.take(places), columns, offsets), rows.shape)
    if not (rows.has_sorted_indices and rows.data.all()):
        rows = rows.sorted_indices()
        rows.eliminate_zeros()
    return rows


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
    rows = csr_view(table.reshape(-1), columns, offsets, width)
    rows.has_canonical_format = True
    return rows


def mostly_zero(rows: Rows) -> bool:
    entries = np.count_nonzero(rows != 0) if isinstance(rows, np.ndarray) else rows.nnz
    return bool(2 * entries < rows.shape[0] * rows.shape[1])


def spans(length: int, step: int) -> Iterator[slice]:
    step = max(1, step)
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def row_spans(n_rows: int, width: int) -> Iterator[slice]:
    """Of a dense table, so few rows at a time that their temporaries stay small."""
    return spans(n_rows, 2**17 // width)


def even_spans(length: int, most: int) -> Iterator[slice]:
    """As few as `spans` gives, but of equal size."""
    return spans(length, -(-length // max(-(-length // most), 1)))


def sum_rows(table: Table, groups: Array, n_groups: int) -> Table:
    """Each group's sum of rows, without those of group -1. For a dense table, most groups have one row."""
    members = np.flatnonzero(groups >= 0)
    if not isinstance(table, np.ndarray):
        ones = np.ones(len(members), table.dtype)
        return cast(Table, csr_array((ones, (groups[members], members)), (n_groups, len(groups))) @ table)
    some = np.full(n_groups, -1)
    some[groups[members]] = members
    sums = np.zeros((n_groups, *table.shape[1:]), table.dtype) if len(table) == 0 else table[some]
    sums[some < 0] = 0
    for row in members[some[groups[members]] != members].tolist():
        sums[groups[row]] += table[row]
    return cast(Table, sums)
