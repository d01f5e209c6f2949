"""The `Source` interface, and arrays and sparse matrices behind it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fasc_gpu.runtime.arrays import Array, Csr, Rows, csr_slice, spans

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
    reading: Mapping[str, Any] = {}  # the options of `read` that changed the spectra, for a result to record
    distributed = False  # whether Dask's workers should hold it
    by_reference = False  # whether it pickles as the names of files, which another machine can open
    first_row = 0  # in the file that it is a piece of

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_rows, self.n_columns

    @abstractmethod
    def read(self, rows: slice) -> Rows:
        """The rows of one span that `split` returned."""

    def split(self, entries: int, batch_size: int | None) -> list[slice]:
        """Spans of about `entries` stored values each, or of `batch_size` rows."""
        return list(spans(self.n_rows, batch_size or entries // self.n_columns))

    def partition(self, entries: int) -> list[slice]:
        """Spans for `portable`."""
        return self.split(entries, None)

    def portable(self, rows: slice) -> Source:
        """One span of `partition`, as a source that can be sent to another process."""
        if self.by_reference:
            return SlicedSource(self, rows)
        piece = wrap(self.read(rows), self.name)
        piece.first_row = self.first_row + rows.start
        return piece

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


class SlicedSource(Source):
    """Some rows of a source that can read any span within them."""

    def __init__(self, whole: Source, rows: slice) -> None:
        self.whole, self.start, self.n_rows = whole, rows.start, rows.stop - rows.start
        self.name, self.n_columns, self.by_reference = whole.name, whole.n_columns, whole.by_reference
        self.n_entries = whole.n_entries * self.n_rows // whole.n_rows  # an estimate

    def read(self, rows: slice) -> Rows:
        return self.whole.read(slice(self.start + rows.start, self.start + rows.stop))

    def split(self, entries: int, batch_size: int | None) -> list[slice]:
        return list(spans(self.n_rows, batch_size or entries * self.n_rows // max(self.n_entries, 1)))

    def place(self, row: int, column: int) -> str:
        return self.whole.place(self.start + row, column)


def wrap(rows: Rows, name: str) -> Source:
    return DenseSource(rows, name) if isinstance(rows, np.ndarray) else SparseSource(rows, name)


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
