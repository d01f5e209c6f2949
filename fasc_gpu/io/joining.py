"""Chunks, perhaps of several files and on different m/z axes, as one table."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fasc_gpu.io.chunks import CHUNK_ENTRIES, Chunk
from fasc_gpu.runtime.arrays import Array, Csr, csr_view, spans
from fasc_gpu.runtime.spool import Spool
from fasc_gpu.similarity import make_score
from fasc_gpu.sources.arrays import from_array
from fasc_gpu.sources.axis import lay_out, places_in
from fasc_gpu.sources.base import Source
from fasc_gpu.sources.clean import read_clean
from fasc_gpu.sources.combined import JoinedSource, MappedSource, is_reordering, reordered

_FILLER_ROWS = 2**16


@dataclass
class Columns:
    """What the chunks so far have in common."""

    origin: str  # the file that came first
    width: int  # matters only without m/z
    mz: Array | None  # every m/z met, ascending
    names: Sequence[str] | None
    unalignable: bool = True  # whether every chunk was

    @staticmethod
    def including(known: Columns | None, name: str, chunk: Chunk) -> Columns:
        width = max(chunk.spectra.shape[1], 1)
        known = known or Columns(name, width, None if chunk.mz is None else np.empty(0), chunk.names)
        if (chunk.mz is None) != (known.mz is None):
            bare, other = (name, known.origin) if chunk.mz is None else (known.origin, name)
            raise ValueError(
                f'{other} has an m/z axis but {bare} has none. Give one, as in mz="1:300,-1:-300".'
            )
        ours, theirs = list(chunk.names or ()), list(known.names or ())
        if ours and theirs and ours != theirs and not is_reordering(ours, theirs):
            odd = ", ".join(map(repr, sorted(set(ours) ^ set(theirs))[:5]))
            cause = f"only one of them has {odd}" if odd else "a name is used twice, so the order must agree"
            raise ValueError(f"{name} and {known.origin} have different columns: {cause}.")
        if known.mz is not None and chunk.mz is not None:
            known.mz = np.union1d(known.mz, chunk.mz)
        elif width != known.width:
            raise ValueError(
                f"{name} has {width} columns but {known.origin} has {known.width}. "
                "Files that are clustered together need the same columns."
            )
        known.unalignable &= chunk.unalignable
        return known

    def axis(self, step: float) -> Array | None:
        axis = None if self.mz is None else lay_out([self.mz], step)
        if axis is not None and len(axis) == 0:
            raise ValueError(f"{self.origin} holds no spectra: there is no peak at any m/z but 0.")
        return axis


class Piece(NamedTuple):
    """Checked rows, in canonical CSR."""

    rows: Csr
    mz: Array | None  # in the order of `in_order`, so that moving to a wider axis keeps rows sorted
    metadata: Any


def in_order(mz: Array) -> Array:
    """As `lay_out`, but with no gaps filled."""
    values = np.unique(mz)
    return np.concatenate([values[values > 0], values[values < 0][::-1]])


def _source_of(name: str, chunk: Chunk, first_row: int, axis: Array | None, columns: Columns) -> Source:
    n_rows, width = chunk.spectra.shape
    source = from_array(chunk.spectra if width else sparse.csr_array((n_rows, 1)), name)
    source.first_row = first_row
    if chunk.mz is None:
        return reordered(source, chunk.names or (), columns.names)
    if axis is None or np.array_equal(axis, chunk.mz):
        return source
    mz = chunk.mz if width else np.zeros(1)
    return MappedSource(source, places_in(axis, mz) if len(axis) else np.full(len(mz), -1), max(len(axis), 1))


def _numbered(chunks: Iterable[tuple[str, Chunk]]) -> Iterator[tuple[str, Chunk, int]]:
    """With the number of each chunk's first row in its file."""
    last, row = None, 0
    for name, chunk in chunks:
        row *= name == last
        yield name, chunk, row
        last, row = name, row + chunk.spectra.shape[0]


def join_sources(chunks: Sequence[tuple[str, Chunk]], step: float) -> Source:
    columns = None
    for name, chunk in chunks:
        columns = Columns.including(columns, name, chunk)
    assert columns is not None
    axis = columns.axis(step)
    parts = [_source_of(name, chunk, row, axis, columns) for name, chunk, row in _numbered(chunks)]
    source = parts[0] if len(parts) == 1 else JoinedSource(parts)
    source.mz, source.names = axis, columns.names
    return source


class Pieces:
    """Iterates over (file, piece), holding one chunk at a time. `columns` grows as it goes."""

    def __init__(self, chunks: Iterable[tuple[str, Chunk]], columns: Columns | None = None) -> None:
        self.chunks, self.columns = chunks, columns

    def __iter__(self) -> Iterator[tuple[str, Piece]]:
        for name, chunk, row in _numbered(self.chunks):
            self.columns = Columns.including(self.columns, name, chunk)
            mz = None if chunk.mz is None else in_order(chunk.mz)
            source = _source_of(name, chunk, row, mz, self.columns)
            plain = make_score(source.n_columns)
            for span in source.split(CHUNK_ENTRIES, None):
                rows = sparse.csr_array(read_clean(source, span, plain))
                yield name, Piece(rows, mz, None if chunk.metadata is None else chunk.metadata[span])


def moved(columns: Array, mz: Array | None, axis: Array | None) -> Array:
    """Column numbers in `mz`, as numbers in `axis`."""
    if mz is None or axis is None or not len(columns) or np.array_equal(mz, axis):
        return columns
    return np.asarray(places_in(axis, mz)[columns])


def collect(chunks: Iterable[tuple[str, Chunk]], step: float) -> tuple[Csr, Array | None, Columns, Any]:
    """One matrix, its axis, its columns and the metadata. Each chunk is let go once it is copied."""
    values, columns, offsets = np.empty(0, np.float32), np.empty(0, np.int32), [np.zeros(1, np.int64)]
    pieces, axes, tables = Pieces(chunks), [], []
    for name, (rows, mz, metadata) in pieces:
        start = len(values)
        values = values.astype(np.result_type(values, rows.data), copy=False)
        for whole, part in ((values, rows.data), (columns, rows.indices)):
            whole.resize(start + rows.nnz, refcheck=False)  # in place, so the data is never held twice
            whole[start:] = part
        offsets.append(rows.indptr[1:] + np.int64(start))
        axes.append((slice(start, len(values)), mz))
        tables.append((name, rows.shape[0], metadata))
    assert pieces.columns is not None
    axis = pieces.columns.axis(step)
    for entries, mz in axes:
        columns[entries] = moved(columns[entries], mz, axis)
    index = np.int32 if len(values) < 2**31 else np.int64
    width = pieces.columns.width if axis is None else len(axis)
    matrix = csr_view(values, columns.astype(index, copy=False), np.concatenate(offsets, dtype=index), width)
    return matrix, axis, pieces.columns, join_metadata(tables)


def join_metadata(tables: Sequence[tuple[str, int, Any]], spool: Spool | None = None) -> Any:
    """One table, from each chunk's file, number of rows and table or None.

    Columns that a file lacks are empty for its rows. With several files, a column says which.
    """
    several = len({name for name, _, _ in tables}) > 1
    if not several and all(table is None or not table.num_columns for _, _, table in tables):
        return None
    import pyarrow as pa

    def repeated(filler: Any, n_rows: int) -> list[Any]:
        """Views of one short array, which cost nothing however many rows there are."""
        return [filler[: span.stop - span.start] for span in spans(n_rows, _FILLER_ROWS)]

    types: dict[str, set[Any]] = {}
    for field in (field for _, _, table in tables if table is not None for field in table.schema):
        types.setdefault(field.name, set()).add(field.type)
    columns = {}
    if several:
        title, zeros, arrays = "source_file", pa.array(np.zeros(_FILLER_ROWS, np.int32)), []
        while title in types:
            title += "_"
        for name, n_rows, _ in tables:
            text = os.fsencode(name).decode(errors="replace")
            arrays += repeated(pa.DictionaryArray.from_arrays(zeros, [text]), n_rows)
        columns[title] = pa.chunked_array(arrays)
    for title, found in types.items():
        kinds = found - {pa.null()}
        kind = kinds.pop() if len(kinds) == 1 else pa.string()  # text loses nothing where files disagree
        nulls, arrays = None, []
        for _, n_rows, table in tables:
            if table is None or title not in table.schema.names:
                nulls = pa.nulls(_FILLER_ROWS, kind) if nulls is None else nulls
                arrays += repeated(nulls, n_rows)
            elif table[title].type == kind:
                arrays += table[title].chunks
            else:
                for span in spans(n_rows, _FILLER_ROWS):
                    cast = pa.table({title: table[title][span].cast(kind)})
                    arrays += (spool.table(cast) if spool else cast)[title].chunks
        columns[title] = pa.chunked_array(arrays, kind)
    return pa.table(columns)
