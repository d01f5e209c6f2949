"""Excel workbooks."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import dropwhile, islice
from typing import Any

from fasc_gpu.io.chunks import CHUNK_ENTRIES, Chunk, ReadOptions
from fasc_gpu.io.readers.tabular.base import SAMPLE_ROWS, T
from fasc_gpu.io.readers.tabular.headers import MOST_COMMENTS, n_numbers
from fasc_gpu.io.readers.tabular.records import Record, RecordTable
from fasc_gpu.io.readers.tabular.spectra import read_table


def read(path: str | os.PathLike[str], options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    import openpyxl

    name = os.fspath(path)
    with open(name, "rb") as file:
        with _decoding(name):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with closing(book):
            yield from read_table(_choose(name, book.worksheets, options, notes))


@contextmanager
def _decoding(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            yield
    except MemoryError:
        raise
    except Exception as error:  # zipfile, the XML parser and openpyxl each have their own
        raise ValueError(
            f"{name}: not an .xlsx workbook, or a damaged or encrypted one ({error}); save it as .xlsx or CSV"
        ) from error


def _choose(name: str, sheets: list[Any], options: ReadOptions, notes: list[str]) -> "SheetTable":
    titles = ", ".join(repr(sheet.title) for sheet in sheets)
    if options.variable is not None:
        sheets = [sheet for sheet in sheets if sheet.title == options.variable]
        if not sheets:
            raise ValueError(f"{name}: there is no sheet named {options.variable!r}; it has {titles}")
    tables = [SheetTable(name, sheet, options, notes) for sheet in sheets]
    found = [table for table in tables if sum(n_numbers(cells) > 1 for _, cells in table.head) > 1]
    if len(found) > 1:
        titles = ", ".join(repr(table.sheet.title) for table in found)
        raise ValueError(
            f"{name}: the spectra could be on any of the sheets {titles}; "
            f'choose one, as in variable="{found[0].sheet.title}"'
        )
    if not tables:
        raise ValueError(f"{name}: there are no spectra in it, for it has no worksheet")
    table = found[0] if found else max(tables, key=lambda table: sum(n_numbers(r.cells) for r in table.head))
    if len(tables) > 1:
        notes.append(f"read the sheet {table.sheet.title!r}")
    table.prepare()
    return table


class SheetTable(RecordTable):
    unit = "row"

    def __init__(self, name: str, sheet: Any, options: ReadOptions, notes: list[str]) -> None:
        super().__init__(f"{name}, sheet {sheet.title!r}", options, notes)
        self.sheet = sheet
        self._lines: list[int] = []
        sheet.reset_dimensions()  # Some programs state them wrongly, and rows beyond them would be lost.
        with _decoding(name):
            records = self._records((options.skip_rows or 0) + 1)
            self.head: list[Record] = []
            n_comments = 0
            for record in (record for record in records if record.cells):
                n_comments += n_comments == len(self.head) < MOST_COMMENTS and record.cells[0][:2] in (
                    "#",
                    "# ",
                )
                self.head.append(record)
                if len(self.head) == n_comments + SAMPLE_ROWS:
                    break

    def prepare(self) -> None:
        rows = list(dropwhile(lambda record: record.cells[0][:2] in ("#", "# "), self.head)) or self.head
        self.width = max((len(cells) for _, cells in rows), default=0)
        self.lay_out([self._padded(record) for record in self.head])

    def _records(self, first: int) -> Iterator[Record]:
        mark = self.options.decimal or "."
        for line, values in enumerate(self.sheet.iter_rows(min_row=first, values_only=True), first):
            cells = [_text(value, mark) for value in values]
            while cells and not cells[-1]:
                cells.pop()
            yield Record(line, cells)

    def _padded(self, record: Record) -> Record:
        return Record(record.line, record.cells + [""] * (self.width - len(record.cells)))

    def batches(self, numeric: Sequence[int], work: Callable[[Any], T]) -> Iterator[T]:
        records = map(self._padded, self._records(self.first_line))
        while True:
            with _decoding(self.name):  # Python's strings take several times the room of numbers.
                some = list(islice(records, 1 + CHUNK_ENTRIES // 8 // self.width))
            if not some:
                return
            if rows := self.data_rows(some):
                self._lines += [line for line, _ in rows]
                yield work(self.as_batch(rows))

    def place(self, row: int) -> str:
        lines = self._lines or [line for line, _ in self.head if line >= self.first_line]
        return f"row {lines[row]}"

    def title(self, column: int) -> str:
        from openpyxl.utils import get_column_letter

        return super().title(column).replace(str(column + 1), get_column_letter(column + 1), 1)


def _text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", decimal)  # which reads back as the same number
    return "" if value is None else str(value).strip()
