"""Whatever the user passed as data, seen as a table that hands over ranges of rows."""

from __future__ import annotations

import logging
import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from fasc_gpu._arrays import Array, Csr, Rows, csr_slice, csr_view, spans
from fasc_gpu.axis import bin_width_of, check_axis, places_in
from fasc_gpu.io.chunks import Chunk, ReadOptions
from fasc_gpu.io.sparse import checked_csr
from fasc_gpu.workers import interruptibly

MAX_COLUMNS = 2**24  # centres are dense, and the exactness bounds are worked out up to here


class Source(ABC):
    """Rows as the user gave them. Nothing returned from here may be written to."""

    name: str
    n_rows: int
    n_columns: int
    n_entries: int
    device: int | None = None  # the GPU that holds them, if any
    mz: Array | None = None  # laid out as in `axis`
    names: Sequence[str] | None = None
    first_row = 0  # in the file that it is a piece of

    @abstractmethod
    def read(self, rows: slice) -> Rows:
        """The rows of one span that `split` returned."""

    def split(self, entries: int, batch_size: int | None) -> list[slice]:
        """Spans of about `entries` stored values each, or of `batch_size` rows."""
        return list(spans(self.n_rows, batch_size or entries // self.n_columns))

    def place(self, row: int, column: int) -> str:
        return f"row {self.first_row + row}, column {column} of {self.name} (counting from 0)"


class DenseSource(Source):
    def __init__(self, array: Array, name: str) -> None:
        self.array, self.name = array, name
        self.n_rows, self.n_columns = array.shape
        self.n_entries = array.size

    def read(self, rows: slice) -> Rows:
        return self.array[rows]


class SparseSource(Source):
    def __init__(self, matrix: Csr, name: str) -> None:
        self.matrix, self.name = matrix, name
        self.n_rows, self.n_columns = matrix.shape
        offsets = matrix.indptr
        self.n_entries = int(offsets[-1])
        if (
            len(offsets) != self.n_rows + 1
            or offsets[0] != 0
            or (offsets[1:] < offsets[:-1]).any()
            or self.n_entries > min(len(matrix.data), len(matrix.indices))
        ):
            raise ValueError(f"{name} is a damaged sparse matrix: its row offsets do not fit its entries.")

    def read(self, rows: slice) -> Rows:
        return csr_slice(self.matrix, rows.start, rows.stop)

    def split(self, entries: int, batch_size: int | None) -> list[slice]:
        if batch_size:
            return super().split(entries, batch_size)
        marks = np.arange(entries, self.n_entries, entries, dtype=self.matrix.indptr.dtype)
        cuts = np.unique([0, *np.searchsorted(self.matrix.indptr, marks), self.n_rows]).tolist()
        return list(map(slice, cuts[:-1], cuts[1:]))


class MappedSource(Source):
    """Another source with its columns moved to `places` in a table of `n_columns`; -1 leaves one out."""

    def __init__(self, inner: Source, places: Array, n_columns: int) -> None:
        self.inner, self.places, self.n_columns = inner, places, n_columns
        self.name, self.n_rows, self.n_entries = inner.name, inner.n_rows, inner.n_entries
        self.first_row = inner.first_row

    def read(self, rows: slice) -> Rows:
        given = sparse.csr_array(numeric(self.inner.read(rows)))
        columns, values, offsets = self.places[given.indices], given.data, given.indptr
        if (self.places < 0).any():
            kept = columns >= 0
            columns, values, offsets = columns[kept], values[kept], np.append(0, np.cumsum(kept))[offsets]
        return csr_view(values, columns, offsets, self.n_columns)

    def split(self, entries: int, batch_size: int | None) -> list[slice]:
        return self.inner.split(entries, batch_size)

    def place(self, row: int, column: int) -> str:
        return self.inner.place(row, int(np.argmax(self.places == column)))


def on_axis(source: Source, axis: Array) -> Source:
    """A source that knows its m/z, with the columns of an axis that has them all."""
    assert source.mz is not None
    if np.array_equal(source.mz, axis):
        return source
    moved = MappedSource(source, places_in(axis, source.mz), len(axis))
    moved.mz = axis
    return moved


def numeric(rows: Rows) -> Rows:
    """In a dtype that SciPy takes."""
    unfit = isinstance(rows, np.ndarray) and not (rows.dtype.isnative and rows.dtype.char in "?bBhHiIlLqQfd")
    return rows.astype(np.float64) if unfit else rows


class JoinedSource(Source):
    """Several tables, one below the other."""

    def __init__(self, parts: Sequence[Source]) -> None:
        first = parts[0]
        for part in parts:
            if part.n_columns != first.n_columns:
                raise ValueError(
                    f"{part.name} has {part.n_columns} columns but {first.name} has {first.n_columns}. "
                    "Files that are clustered together need the same columns."
                )
        self.parts, self.name = parts, first.name + (" and others" if parts[-1].name != first.name else "")
        self.starts = np.cumsum([0, *(part.n_rows for part in parts)])
        self.n_rows, self.n_columns = int(self.starts[-1]), first.n_columns
        self.n_entries = sum(part.n_entries for part in parts)

    def read(self, rows: slice) -> Rows:
        part, start = self._part_with(rows.start)
        return part.read(slice(rows.start - start, rows.stop - start))

    def split(self, entries: int, batch_size: int | None) -> list[slice]:
        return [
            slice(start + span.start, start + span.stop)
            for part, start in zip(self.parts, self.starts.tolist(), strict=False)
            for span in part.split(entries, batch_size)
        ]

    def place(self, row: int, column: int) -> str:
        part, start = self._part_with(row)
        return part.place(row - start, column)

    def _part_with(self, row: int) -> tuple[Source, int]:
        index = int(np.searchsorted(self.starts, row, side="right")) - 1
        return self.parts[index], int(self.starts[index])


def as_source(data: Any, name: str = "X", bin_width: float = 1.0) -> Source:
    """`bin_width` is for paths to peak lists."""
    from fasc_gpu.io import reading  # which builds on this module

    if isinstance(data, Source):
        return data
    if isinstance(data, reading.Spectra):
        chunk = Chunk(data.spectra, None if data.mz is None else check_axis(np.asarray(data.mz), "mz"))
        if chunk.mz is not None and len(chunk.mz) != data.spectra.shape[-1]:
            raise ValueError(f"{name} has {data.spectra.shape[-1]} columns but {len(chunk.mz)} m/z values.")
        step = bin_width_of(chunk.mz) if chunk.mz is not None else None
        return reading.join_sources([(name, chunk)], step or bin_width)
    paths = data if isinstance(data, list | tuple) else [data]
    if reading.is_frame(data) or (paths and all(isinstance(path, str | os.PathLike) for path in paths)):
        dataset = reading.open_dataset(data, ReadOptions(bin_width=bin_width))
        for note in dataset.notes:
            logging.getLogger("fasc_gpu").info(note)
        return dataset.source
    if _on_gpu(data):
        from fasc_gpu.device_sources import from_device

        return from_device(data, name)
    matrix: Any = data if sparse.issparse(data) else _as_array(data, name)
    check_table(matrix, name)
    if isinstance(matrix, np.ndarray):
        return DenseSource(matrix, name)
    if matrix.format == "csr":
        return SparseSource(matrix, name)
    try:
        return SparseSource(interruptibly(lambda: checked_csr(matrix)), name)
    except ValueError as error:
        raise ValueError(f"{name} is {error}. Indices count from 0.") from error


def _as_array(data: Any, name: str) -> Array:
    if isinstance(data, list | tuple) and any(map(sparse.issparse, data[:2])):
        raise TypeError(
            f"{name} is a {type(data).__name__} that holds a sparse matrix. Pass the matrix itself, "
            "or join several with scipy.sparse.vstack."
        )
    if np.ma.isMaskedArray(data) and data.ndim == 2 and np.ma.is_masked(data):
        row, column = np.unravel_index(np.argmax(data.mask), data.shape)
        raise ValueError(
            f"{name} is masked at row {row}, column {column} (counting from 0). "
            f"Fill the gaps first, for example with {name}.filled(0)."
        )
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{name} is not a table: give every row the same length. ({error})") from error
    if array.ndim == 0:
        raise TypeError(
            f"{name} must be a 2-D array, a SciPy sparse matrix or a path, not {type(data).__name__}."
        )
    return array


def _on_gpu(data: Any) -> bool:
    if hasattr(type(data), "__dlpack_device__") and not isinstance(data, np.ndarray):
        return data.__dlpack_device__()[0] in (2, 13)  # CUDA memory, plain or managed
    return hasattr(data, "__cuda_array_interface__") or type(data).__module__.startswith("cupyx.")


def check_table(matrix: Any, name: str) -> None:
    shape = matrix.shape
    if 0 in shape:
        raise ValueError(f"{name} is empty (shape {shape}). Pass at least one row and one column.")
    if len(shape) != 2:
        advice = "reshape(1, -1) makes a table of one spectrum"
        if len(shape) > 2:
            advice = f"reshape({shape[0]}, -1) flattens each row"
        raise ValueError(f"{name} must be 2-D with one spectrum a row, but has shape {shape}; {advice}.")
    if shape[1] > MAX_COLUMNS:
        raise ValueError(
            f"{name} has {shape[1]:,} columns; the limit is {MAX_COLUMNS:,}. "
            "Use wider bins or drop the empty columns."
        )
    if matrix.dtype.kind not in "biufO" and matrix.dtype.name != "bfloat16":
        advice = "Take their magnitude first" if matrix.dtype.kind == "c" else "Convert them to numbers"
        raise TypeError(f"{name} must hold real numbers, but its values are {matrix.dtype}. {advice}.")
