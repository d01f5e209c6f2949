"""CSV, TSV and other delimited text.

Arrow parses each block. One that it cannot take as it stands goes through the csv module, which is slower
but knows the line of every row.
"""

import csv
import io
import os
import re
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from fasc_gpu.io.chunks import MAX_TABLE_COLUMNS, Chunk, ReadOptions
from fasc_gpu.io.readers import ames_header, icartt
from fasc_gpu.io.readers.decoding import count_lines, read_blocks
from fasc_gpu.io.readers.tabular.base import SAMPLE_ROWS, T, check_width
from fasc_gpu.io.readers.tabular.headers import MOST_COMMENTS, n_numbers, starts_comment
from fasc_gpu.io.readers.tabular.records import Record, RecordTable, usual_width
from fasc_gpu.io.readers.tabular.spectra import read_table
from fasc_gpu.runtime.machine import usable_cpus

_SEPARATORS = "\t;|, "  # The later ones also occur inside cells.
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_MAX_THREADS = 8  # Each holds some 60 MB.
_HEAD_BYTES = 2**20


def read(path: str | os.PathLike[str], options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    name = os.fspath(path)
    if options.format is None and options.skip_rows is None:  # Either says that a table is meant.
        blocks = read_blocks(name, options.encoding, lambda _: None)
        lines = [line.decode() for line in islice((line for b in blocks for line in b.splitlines()), 7)]
        blocks.close()
        if ames_header.is_header(lines):
            return icartt.read(path, options, notes)
        if lines and lines[0].strip() == "IGOR":
            from fasc_gpu.io.readers import igor

            return igor.read(name, options, notes)
    return read_table(TextTable(name, options, notes))


class TextTable(RecordTable):
    separator: str

    def __init__(self, name: str, options: ReadOptions, notes: list[str]) -> None:
        super().__init__(name, options, notes)
        self._starts = [0]  # each block's first row
        skipped = options.skip_rows or 0
        lines = self._head(skipped)
        declared = re.fullmatch(rb'"?sep=(.)"?\s*', lines[0]) if lines else None  # Excel's hint
        if declared:
            lines, skipped = lines[1:], skipped + 1
        given = options.separator or (declared[1].decode() if declared else self._guess_separator(lines))
        self.separator = _SEPARATOR_NAMES.get(given, given)
        if len(self.separator.encode()) != 1 or self.separator in '"\r\n':
            raise ValueError(f'separator="{given}" must be one character, or "tab" or "space"')
        head: list[Record] = []
        try:
            for line, cells in self._records(b"".join(lines), self.separator, skipped + 1):
                head.append(Record(line, [cell.strip() for cell in cells]))
        except ValueError:  # The head may end inside quotes. Real damage is met again with the data.
            if len(head) < 2:
                raise
        self.lay_out(head)
        spelled = lines[self.header_line - skipped - 1].strip() if self.header_cells else b""
        self._header_text = spelled[:200]

    def _head(self, skipped: int) -> list[bytes]:
        lines: list[bytes] = []
        size = filled = n_comments = 0
        blocks = read_blocks(self.name, self.options.encoding, self.note)
        for line in islice((line for block in blocks for line in block.splitlines(True)), skipped, None):
            if not filled and n_comments < MOST_COMMENTS and size < 8 * _HEAD_BYTES and _is_comment(line):
                # However many there are, the sample is of the rows below. A lone quote opens no cell.
                lines.append(line.replace(b'"', b"'") if line.count(b'"') % 2 else line)
                n_comments, size = n_comments + 1, size + len(line)
                continue
            lines.append(line)
            size, filled = size + len(line), filled + bool(line.strip())
            if len(line) > MAX_TABLE_COLUMNS and b'"' not in line:
                check_width(self.name, 1 + (line.count(b"\t") or line.count(b";") or line.count(b",")))
            if filled >= SAMPLE_ROWS or (size > _HEAD_BYTES and filled >= 12):
                break
        return lines

    def _guess_separator(self, lines: list[bytes]) -> str:
        """The one that sets the most numbers free."""
        lines = [line for line in lines if line.strip() and not _is_comment(line)] or lines
        some = b"".join(lines[:10] + lines[10:][-10:])
        scores = {}
        for separator in _SEPARATORS:
            records: list[Record] = []
            with suppress(ValueError):
                for line, cells in self._records(some, separator, 1) if separator.encode() in some else ():
                    records.append(Record(line, [cell.strip() for cell in cells[:1000]]))
            if usual_width(records) > 1:
                scores[separator] = sum(n_numbers(cells) for _, cells in records)
        return next((s for s, score in scores.items() if 2 * score > max(scores.values())), ",")

    def _records(self, block: bytes, separator: str, first_line: int) -> Iterator[Record]:
        lines: Iterator[str] = io.StringIO(block.decode(), newline="")
        if separator == " ":
            lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        line = first_line
        try:
            for cells in reader:
                following = first_line + reader.line_num
                if following > line + 1 and any(_swallowed_rows(cell, separator, cells) for cell in cells):
                    raise csv.Error("it runs on into the next rows")
                yield Record(line, cells)
                line = following
        except csv.Error as error:
            message = f"{self.name}, line {line}: a quote is not closed, or a cell is too long ({error})"
            raise ValueError(message) from None

    def _blocks(self) -> Iterator[bytes]:
        """From the first line of data on."""
        above = self.first_line - 1
        for block in read_blocks(self.name, self.options.encoding, self.note):
            if above:
                lines = block.splitlines(True)
                block, above = b"".join(lines[above:]), max(0, above - len(lines))
            if block:
                yield block

    def _rows_of(self, block: bytes, first_line: int) -> list[Record]:
        return self.data_rows(self._records(block, self.separator, first_line))

    def _reread(self, number: int) -> list[Record]:
        """A block's rows with their true lines, which are counted only when there is an error to report."""
        blocks = self._blocks()
        line = self.first_line + sum(map(count_lines, islice(blocks, number)))
        return self._rows_of(next(blocks), line)

    def place(self, row: int) -> str:
        number = bisect_right(self._starts, row) - 1
        return f"line {self._reread(number)[row - self._starts[number]].line}"

    def batches(self, numeric: Sequence[int], work: Callable[[Any], T]) -> Iterator[T]:
        parse = self._parser(numeric)

        def one(number: int, block: bytes) -> tuple[int, T] | None:
            if (batch := parse(block)) is None:
                try:
                    rows = self._rows_of(block, 1)
                except ValueError:
                    rows = self._reread(number)
                batch = self.as_batch(rows) if rows else ()
            return (len(batch), work(batch)) if len(batch) else None

        def finish(future: Future[tuple[int, T] | None]) -> Iterator[T]:
            done = future.result()
            self._starts.append(self._starts[-1] + (done[0] if done else 0))
            if done:
                yield done[1]

        n_threads = min(usable_cpus(), _MAX_THREADS)
        pending: deque[Future[tuple[int, T] | None]] = deque()
        with ThreadPoolExecutor(n_threads) as pool:
            for number, block in enumerate(self._blocks()):
                pending.append(pool.submit(one, number, block))
                if len(pending) > n_threads:
                    yield from finish(pending.popleft())
            for future in pending:
                yield from finish(future)

    def _parser(self, numeric: Sequence[int]) -> Callable[[bytes], Any]:
        """A function that parses a block, or returns None if anything in it needs a closer look."""
        names = [str(c) for c in range(self.width)]
        texts = sorted(set(range(self.width)).difference(numeric))
        parsing = arrow_csv.ParseOptions(delimiter=self.separator, newlines_in_values=True)
        reading = arrow_csv.ReadOptions(
            column_names=names, use_threads=False, block_size=2**20 + 100 * self.width
        )
        gaps = [""] if self.options.empty_cells == "zero" and self.separator != " " else []
        # Counts parse faster as integers. A block that proves otherwise ends the attempt.
        counts = all("".join(self.sample(c)).isdigit() for c in numeric)
        conversions = [
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, kind) | {names[c]: pa.string() for c in texts},
                null_values=gaps,
                decimal_point=self.decimal,
            )
            for kind in (pa.uint32(), pa.float64())
        ]

        def parse(block: bytes) -> Any:
            nonlocal counts
            if not numeric or (self._header_text and self._header_text in block):
                return None
            if self.starts_with_digits and b"#" in block and re.search(rb"(^|[\r\n])#", block):
                return None
            for converting in conversions if counts else conversions[1:]:
                with suppress(pa.ArrowInvalid):
                    batch = arrow_csv.read_csv(pa.BufferReader(block), reading, parsing, converting)
                    break
                counts = False
            else:
                return None
            # Quotes that span lines or follow a space, and rows of nothing but separators.
            if b'"' in block and any(_any_match(batch.column(c), '[\r\n]|^ +"') for c in texts):
                return None
            if gaps and not self.keeps_empty_rows and self._has_empty_row(block):
                return None
            return batch

        return parse

    def _has_empty_row(self, block: bytes) -> bool:
        return self.separator.encode() * (self.width - 1) in block


def _is_comment(line: bytes) -> bool:
    """Not "#12", which may name a particle."""
    return not line[1:2].isdigit() and starts_comment(line[:12].decode(errors="replace").partition(",")[0])


def _any_match(column: Any, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(column, pattern)).as_py())


def _swallowed_rows(cell: str, separator: str, cells: list[str]) -> bool:
    return separator != " " and ("\n" in cell or "\r" in cell) and cell.count(separator) >= len(cells) - 1
