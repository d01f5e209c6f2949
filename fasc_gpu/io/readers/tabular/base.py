"""A table from any source, as the code that finds the spectra in it sees it."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from fasc_gpu.io.cells import decimal_mark, other_mark, to_numbers
from fasc_gpu.io.chunks import MAX_TABLE_COLUMNS, ReadOptions
from fasc_gpu.io.column_names import is_summary
from fasc_gpu.io.fill_values import FillCount, find_fills, find_listed
from fasc_gpu.runtime.arrays import Array

T = TypeVar("T")

SAMPLE_ROWS = 200


class BadCell(Exception):
    """Its arguments are the row within a batch, the column, and the complaint."""


def check_width(name: str, width: int) -> None:
    if width > MAX_TABLE_COLUMNS:
        raise ValueError(
            f"{name}: {width:,} columns are more than a table may have ({MAX_TABLE_COLUMNS:,}); "
            "save the spectra as a long table or a sparse matrix"
        )


class Table(ABC):
    names: list[str] | None = None  # None without a header
    width: int
    separator: str | None = None
    index_columns: Sequence[int] = ()  # metadata for certain
    plain = False  # a matrix in a table's clothes, whose values need no second look
    decimal = "."

    def __init__(self, name: str, options: ReadOptions, notes: list[str]) -> None:
        self.name, self.options, self.notes = name, options, notes
        self.declared_fills, self._guessed_fills = FillCount(), FillCount()
        self._heads: dict[tuple[int, ...], Array] = {}

    @abstractmethod
    def sample(self, column: int) -> list[str]:
        """The first cells of a column, as trimmed text."""

    @abstractmethod
    def batches(self, numeric: Sequence[int], work: Callable[[Any], T]) -> Iterator[T]:
        """`work` of each pyarrow Table of rows, in order. The `numeric` columns may come parsed."""

    @abstractmethod
    def place(self, row: int) -> str:
        """Where the user finds a row, counted from 0 over all batches. May be slow."""

    def sample_numbers(self, column: int) -> Array:
        """Good enough for a guess, before the decimal mark is known."""
        return to_numbers(pa.array([cell.replace(",", ".") for cell in self.sample(column)], pa.string()))

    def holds_numbers(self, column: int) -> bool | None:
        """None where only the cells can tell."""
        return None

    def map(self, numeric: Sequence[int], work: Callable[[Any], T]) -> Iterator[T]:
        """`batches`, with a `BadCell` turned into an error that says where it is."""

        def attempt(batch: Any) -> tuple[int, T | BadCell]:
            try:
                return len(batch), work(batch)
            except BadCell as bad:
                return len(batch), bad

        n_rows = 0
        for count, result in self.batches(numeric, attempt):
            if isinstance(result, BadCell):
                row, column, complaint = result.args
                raise ValueError(
                    f"{self.name}, {self.place(n_rows + row)}, {self.title(column)}: {complaint}"
                )
            n_rows += count
            yield result
        if not n_rows:
            raise self.error("there are no spectra in it, for it has no rows of data")

    def title(self, column: int) -> str:
        name = f" ({self.names[column]!r})" if self.names and self.names[column] else ""
        return f"column {column + 1}{name}"

    def error(self, message: str) -> ValueError:
        return ValueError(f"{self.name}: {message}")

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)

    def settle_decimal(self, numeric: Sequence[int]) -> None:
        if self.options.decimal:
            self.decimal = self.options.decimal
            return
        cells = {cell: None for c in numeric if not self.holds_numbers(c) for cell in self.sample(c)}
        mark, doubtful = decimal_mark(cells)
        if mark is None and self.separator:
            rest = set(range(self.width)).difference(numeric)
            mark, _ = decimal_mark(cell for c in rest for cell in self.sample(c) if not cell.isdigit())
        if mark is None and doubtful and ("," in doubtful or self.separator in (";", "\t")):
            column = next(c for c in numeric if doubtful in self.sample(c))
            raise ValueError(
                f"{self.name}, {self.place(self.sample(column).index(doubtful))}, {self.title(column)}: "
                f'{doubtful!r} may hold a decimal or a thousands mark; pass decimal="." or decimal=","'
            )
        self.decimal = mark or "."
        if mark == ",":
            self.note("numbers have a decimal comma")

    def numbers(self, batch: Any, columns: Sequence[int]) -> Array:
        """Some columns as a matrix, with NaN and infinity as in `to_numbers`."""
        parts = batch.select(columns).columns
        kind = parts[0].type
        if any(part.type != kind for part in parts):
            return np.array([to_numbers(part, self.decimal) for part in parts]).T
        cells = pa.chunked_array([chunk for part in parts for chunk in part.chunks], kind).combine_chunks()
        as_it_is = kind in (pa.float32(), pa.float64(), pa.uint32())
        values = cells.to_numpy(zero_copy_only=False) if as_it_is else to_numbers(cells, self.decimal)
        return np.asarray(values).reshape(len(columns), -1).T

    def without_fills(self, matrix: Array, columns: Sequence[int] = (), *, whole_rows: bool = True) -> Array:
        """With zero for fill values. The first rows of `columns` help to tell those from measurements."""

        def head() -> Array:
            if (key := tuple(columns)) not in self._heads:
                values = np.array([self.sample_numbers(c) for c in columns]).T
                values = values[[not is_summary(label) for label in self.sample(0)]]
                self._heads[key] = np.where(np.isfinite(values), values, 0)
            return self._heads[key]

        if (listed := self.options.fill_values) is not None:
            return self.declared_fills.zeroed(matrix, find_listed(matrix, listed), whole_rows=whole_rows)
        found = None if self.plain else find_fills(matrix, head if columns else None)
        return self._guessed_fills.zeroed(matrix, found, whole_rows=whole_rows)

    def report_fills(self) -> None:
        """A guess that changes values is a warning, unless the user has said that gaps are zero."""
        if message := self.declared_fills.message():
            self.note(f"{self.name}: {message}")
        if message := self._guessed_fills.message():
            if self.options.empty_cells == "zero":
                self.note(f"{self.name}: {message}")
            else:
                advice = 'if they are measurements, pass fill_values="none"'
                warnings.warn(f"{self.name}: {message}; {advice}", UserWarning, stacklevel=2)

    def finite(self, matrix: Array, batch: Any, columns: Sequence[int]) -> Array:
        """The matrix with its empty cells settled. Raises `BadCell` for the first that cannot be."""
        if matrix.dtype.kind == "u" or np.isfinite(matrix).all():
            return matrix
        if self.options.empty_cells == "zero":
            matrix = np.where(np.isnan(matrix), 0, matrix)
        for row, k in np.argwhere(~np.isfinite(matrix))[:1].tolist():
            cell = matrix[row, k] if batch is None else batch.column(columns[k])[row].as_py()
            text = "" if cell is None else str(cell).strip()[:40]
            if np.isnan(matrix[row, k]):
                problem = f"the cell holds {text!r}" if text else "the cell is empty"
                raise BadCell(row, columns[k], f'{problem}; if that means no peak, pass empty_cells="zero"')
            other = other_mark(self.decimal)
            fits = np.isfinite(to_numbers(pa.array([text]), other)[0])
            hint = f'; if the decimal mark is {other!r} throughout, pass decimal="{other}"' if fits else ""
            raise BadCell(row, columns[k], f"{text!r} is not a finite number{hint}")
        return matrix
