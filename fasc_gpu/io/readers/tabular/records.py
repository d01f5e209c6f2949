"""Tables that come as rows of text, with titles, a header or neither above the data."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import median_high
from typing import Any, NamedTuple

import pyarrow as pa

from fasc_gpu.io.cells import MISSING, is_number
from fasc_gpu.io.column_names import is_metadata_name, is_mz_title, parse_mz
from fasc_gpu.io.readers.tabular.base import Table, check_width
from fasc_gpu.io.readers.tabular.headers import (
    find_commented_header,
    find_later_header,
    heads_polarities,
    in_order,
    is_units,
    n_filled,
    n_numbers,
    names_axis,
    starts_comment,
    surely_heads,
)

_REMARK = re.compile(r"#($|[ #])|[^\W\d][^\W\d ]*( [^\W\d]+){0,3} *:")  # "# 3 runs" or "Printed: 12 May"


class Record(NamedTuple):
    line: int  # from 1
    cells: list[str]


def usual_width(records: Sequence[Record]) -> int:
    """Rows count by their numbers, so that a long preamble does not outvote a short table."""
    votes: Counter[int] = Counter()
    for _, cells in records:
        votes[len(cells)] += 1 + 10 * min(n_numbers(cells[:20]), 3) ** 2
    return max(votes, key=votes.__getitem__, default=0)


class RecordTable(Table):
    unit = "line"
    first_line: int  # of the data
    header_line = 0
    header_cells: list[str] | None = None
    keeps_empty_rows = False
    starts_with_digits = False  # Every row does, so a line that starts with a remark is none of them.

    def lay_out(self, head: list[Record]) -> None:
        """Find the header and the first row of data among the first records, whose cells are trimmed."""
        filled = [record for record in head if any(record.cells)]
        if not filled:
            raise self.error("there are no spectra in it, for it is empty")
        n_comments = self._count_comments(filled)
        rest = filled[n_comments:]
        self.width = usual_width(rest[1:] or rest)
        found = find_commented_header([cells for _, cells in filled[:n_comments]], rest[0].cells, self.width)
        kept = [] if found is None or self.options.header is False else [filled[found]]
        above = filled[n_comments - 1].line if n_comments else 0
        filled = kept + rest
        check_width(self.name, max(self.width, len(filled[0].cells)))
        start, headed = self._find_start(filled)
        if n_skipped := start + n_comments - len(kept):
            self.note(f"skipped {n_skipped} {self.unit}(s) of titles above the table")
        body = filled[start + headed :]
        if headed:
            self.header_line, self.header_cells = filled[start]
            header = filled[start]
            if len(body) > 1 and heads_polarities(header.cells, body[0].cells):
                self.note(f"the header has two {self.unit}s: polarity, then m/z")
                pairs = zip(header.cells, body[0].cells, strict=True)
                header, body = Record(header.line, [f"{a} {b}".strip() for a, b in pairs]), body[1:]
            if len(body) > 1 and is_units(body[0].cells, body[1].cells):
                self.note(f"skipped the {self.unit} of units or rules under the header")
                body = body[1:]
            if not body:
                raise self.error("there are no spectra in it, only a header")
            self.names = self._names(header, body)
        self.first_line = body[0].line
        firsts = [cells[0] for _, cells in body if cells != self.header_cells and not _REMARK.match(cells[0])]
        self.starts_with_digits = 2 * len(firsts) > len(body) and all(
            re.match(r"[+-]?\.?\d", c) for c in firsts
        )
        rows = [cells for _, cells in body if cells != self.header_cells and not self._is_comment(cells)]
        self._rows = [cells + [""] * (self.width - len(cells)) for cells in rows]
        if self.options.empty_cells == "zero" and all(n_numbers(row) == n_filled(row) for row in rows):
            # With nothing but peaks in the table, a row of separators is a particle without any.
            self.keeps_empty_rows = self.separator is not None and not all(row[0] for row in rows)
        if self.keeps_empty_rows:
            above = max(above, filled[start + headed - 1].line if start + headed else 0)
            self.first_line = min(line for line, _ in head if line > above)

    def sample(self, column: int) -> list[str]:
        return [row[column] for row in self._rows]

    def data_rows(self, records: Iterable[Record]) -> list[Record]:
        """The records that hold data, each of the table's width. Raises for any other that might."""
        rows = []
        for line, cells in records:
            if not any(cell.strip() for cell in cells):
                if not (self.keeps_empty_rows and len(cells) == self.width):
                    continue
            elif self._is_comment(cells):
                self.note(
                    f"skipped comments, which start with #, among the {self.unit}s"
                    if cells[0].startswith("#")
                    else f"skipped remarks such as {cells[0].partition(':')[0].strip() + ':'!r}"
                )
                continue
            elif self._is_header(cells):
                self.note("skipped repeats of the header")
                continue
            if len(cells) != self.width:
                cells = self._fitted(line, cells)
            rows.append(Record(line, cells))
        return rows

    def as_batch(self, rows: list[Record]) -> Any:
        columns = zip(*(cells for _, cells in rows), strict=True)
        return pa.table([pa.array(c, pa.string()) for c in columns], [str(c) for c in range(self.width)])

    def _is_comment(self, cells: list[str]) -> bool:
        if self.starts_with_digits and _REMARK.match(cells[0].lstrip()):
            return cells[0].startswith("#") or (self.width > 1 and n_filled(cells) == 1)
        return cells[0].startswith("#") and 2 * n_numbers(cell.strip() for cell in cells) < self.width - 1

    def _is_header(self, cells: list[str]) -> bool:
        header = self.header_cells
        return bool(header and cells[0].strip() == header[0] and [c.strip() for c in cells] == header)

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        surplus = any(cell.strip() for cell in cells[self.width :])
        missing = range(len(cells), self.width)
        if surplus or any((self.names and self.names[c]) or any(self.sample(c)) for c in missing):
            raise ValueError(
                f"{self.name}, {self.unit} {line}: there are {len(cells):,} cells, where the table has "
                f"{self.width:,} columns (it begins {cells[0][:30]!r})"
            )
        return cells[: self.width] + [""] * len(missing)

    def _count_comments(self, records: list[Record]) -> int:
        """How many of the first records are comments."""
        count = next((k for k, r in enumerate(records) if not starts_comment(r.cells[0])), 0)
        if self.options.skip_rows is not None or not count:
            return 0
        last, following = records[count - 1].cells, records[count].cells
        # Particles may be named #1, #2 and so on, and then other names or a total may follow.
        named = len(last) == len(following) and last[0][1:2].isalnum() and not is_number(following[0])
        return 0 if named and n_numbers(last) and n_numbers(following) else count

    def _find_start(self, records: list[Record]) -> tuple[int, bool]:
        """The first record of the table, and whether it is a header."""
        options, start = self.options, 0
        if options.skip_rows is None:
            start = next(
                (k for k, r in enumerate(records) if not self._is_title(r.cells, records[k + 1 :])), 0
            )
            first = records[start].cells
            if options.header is not False and options.orientation != "columns" and not surely_heads(first):
                start += find_later_header([cells for _, cells in records[start:]], self.width)
        if options.header is not None:
            return start, options.header
        return start, self._is_heading(records[start], [cells for _, cells in records[start + 1 :][:50]])

    def _is_title(self, cells: list[str], below: list[Record]) -> bool:
        filled, numbers = n_filled(cells), n_numbers(cells)
        if numbers == filled or not below:
            return False  # A first row of numbers that is cut short is an error, not a title.
        if names_axis(cells) and 2 * filled >= self.width:
            return False
        if is_mz_title(cells[0]) and len(cells) == self.width and is_number(below[0].cells[0]):
            return False  # Few of the particles beside it may have names.
        if numbers < 2 and surely_heads(below[0].cells) and 2 * n_filled(below[0].cells) >= self.width:
            return True
        usual = median_high(n_filled(cells) for _, cells in below[-20:])
        if len(cells) < self.width - 1 or filled == 1:
            return 2 * numbers < max(usual, 3)
        return 2 * filled < usual and numbers < 2

    def _is_heading(self, record: Record, below: list[list[str]]) -> bool:
        cells = record.cells
        below = [row for row in below if len(row) >= self.width - 1 and row != cells]
        mz = [value for value in parse_mz(cells) if value is not None]
        numbers, filled = n_numbers(cells), sum(cell.lower() not in MISSING for cell in cells)
        if not numbers:
            return filled > 0
        if any(map(is_mz_title, cells)) or len(mz) > numbers + 1:
            return True
        distinct = len(set(mz)) == len(mz)
        if mz.count(0) > 2 or 2 * len(set(mz)) < len(mz):
            return False
        # Words above numbers or dates; a lone one may be a bad cell, unless it is a known name.
        titles = [
            cell
            for c, cell in enumerate(cells)
            if cell.lower() not in MISSING and not any(map(str.isdigit, cell))
            if all(cell not in row[c : c + 1] for row in below)
        ]
        if any(map(is_metadata_name, titles)):
            return True
        if not distinct and not in_order(mz):
            return False
        others = [[value for value in parse_mz(row) if value is not None] for row in below[:10]]
        if min(mz, default=0) < 0 and all(min(row, default=0) >= 0 for row in others):
            return True
        if len(mz) < 3 or any(len(set(row)) == len(row) > 2 and in_order(row, 0) for row in others[:1]):
            return not cells[0] and all(row[0] for row in below)
        steps = {b - a for a, b in pairwise(sorted({abs(value) for value in mz}))}
        if (steps == {1} and len(mz) >= 5) or (in_order(mz) and len(mz) >= 12):
            return True
        if distinct and below and (len(cells) == self.width - 1 or not cells[0]) and all(r[0] for r in below):
            return True
        unlike = others and all(len(set(row)) < len(row) for row in others) and 0 not in mz
        if distinct and (in_order(mz, 0) or (unlike and len(mz) >= 12)):
            raise self.error(
                f"{self.unit} {record.line} may be a header of m/z or the first spectrum; "
                "pass header=True or header=False"
            )
        return False

    def _names(self, header: Record, body: list[Record]) -> list[str]:
        names = list(header.cells)
        if names[0].startswith("#") and len(names[0]) > 1:  # numpy.savetxt
            names[0] = names[0][1:].strip()
        elif names[0] == "#" and len(names) > self.width:
            del names[0]
        while len(names) > self.width and not names[-1]:
            names.pop()
        if len(names) == self.width - 1:
            if not any(any(cells[self.width - 1 :]) for _, cells in body):
                return [*names, ""]
            first = [cells[0] for _, cells in body]
            if len(set(first)) == len(first):  # R gives its row names, which are unique, no title.
                self.note("the header is one name short, as R writes it, so the first column is an index")
                return ["", *names]
        if len(names) != self.width:
            raise self.error(
                f"the header on {self.unit} {header.line} has {len(names):,} names, but {self.unit} "
                f"{body[0].line} has {len(body[0].cells):,} cells; if it is a title, "
                f"pass skip_rows={header.line}"
            )
        return names
