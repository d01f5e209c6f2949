"""The header of a NASA Ames file, and of ICARTT, which is the same with commas."""

import math
import re
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import islice
from typing import NamedTuple

import numpy as np

from fasc_gpu.io.chunks import MAX_TABLE_COLUMNS
from fasc_gpu.io.column_names import SIZE_WORDS, words
from fasc_gpu.runtime.arrays import Array

_FIRST_LINE = re.compile(r"(\d{1,9})[,\s]+(1001|1010|1020|2010|2110|2160|2310|3010|4010)\b", re.ASCII)
_DATES = re.compile(r"\d{4}([-,\s]+\d\d?){2}[,\s]+\d{4}([-,\s]+\d\d?){2}\b", re.ASCII)
_LIMIT_FLAG = re.compile(
    r"[LU]LOD_FLAG\s*[:=,]\s*(-\d{1,12}(?:\.\d{1,9})?(?:e[+-]?\d\d?)?)", re.ASCII | re.IGNORECASE
)


class Header(NamedTuple):
    """The lists follow a record: the independent variable, the auxiliary ones, and then the others."""

    last_line: int
    has_commas: bool
    source: str  # the instrument
    date: date
    independent: str  # that variable's whole description
    n_auxiliary: int
    names: list[str]
    units: list[str]
    scales: Array
    fills: Array
    limit_flags: list[float]  # for values beyond the limits of detection


def is_header(lines: Sequence[str]) -> bool:
    """Whether a file starts so. Its first line alone could be a row of a table."""
    if len(lines) < 7 or not _FIRST_LINE.match(lines[0].strip()):
        return False
    return _DATES.match(lines[6].strip()) is not None


class _Lines:
    def __init__(self, name: str, lines: Iterator[str], n_skipped: int) -> None:
        self.name, self.number, self._lines = name, n_skipped, islice(lines, n_skipped, None)

    def error(self, message: str) -> ValueError:
        return ValueError(f"{self.name}, line {self.number}: {message}")

    def text(self) -> str:
        self.number += 1
        if (line := next(self._lines, None)) is None:
            raise self.error("the file ends inside its ICARTT or NASA Ames header")
        return line.strip().rstrip(", \t")  # A spreadsheet pads each line with commas.

    def numbers(self, count: int, what: str) -> list[float]:
        """From as many lines as they take. A remark may follow the last."""
        found: list[float] = []
        while len(found) < count:
            for cell in re.split(r"[,;\s]+", self.text())[: count - len(found)]:
                try:
                    found.append(float(cell))
                except ValueError:
                    raise self.error(f"expected {what}, but found {cell[:40]!r}") from None
        return found

    def count(self, what: str) -> int:
        (value,) = self.numbers(1, f"the number of {what}")
        if not (0 <= value <= MAX_TABLE_COLUMNS and value.is_integer()):
            raise self.error(f"the number of {what} must be from 0 to {MAX_TABLE_COLUMNS:,}, not {value:g}")
        return int(value)

    def variables(self, what: str) -> list[tuple[float, float, str]]:
        count = self.count(what)
        scales = self.numbers(count, f"{count:,} scale factors")
        if not all(scale and math.isfinite(scale) for scale in scales):
            raise self.error("a scale factor is zero or not finite")
        fills = self.numbers(count, f"{count:,} fill values")
        return [(scale, fill, self.text()) for scale, fill in zip(scales, fills, strict=True)]


def read_header(name: str, text: Iterator[str], n_skipped: int) -> Header:
    lines = _Lines(name, text, n_skipped)
    if not (first := _FIRST_LINE.match(lines.text())):
        raise lines.error(
            "an ICARTT or NASA Ames file starts with the length of its header and its format, as in "
            '"36, 1001"; if other lines come first, pass skip_rows; for a plain table, pass format="csv"'
        )
    if first[2] not in ("1001", "1010"):
        raise lines.error(
            f"format {first[2]} is not read, only 1001 and 1010, which have one row for each time; "
            "save the spectra as a table"
        )
    has_commas = "," in first[0]
    _, _, source, _, _, dates, _, independent = (lines.text() for _ in range(8))
    try:
        year, month, day = map(int, re.split(r"[-,\s]+", dates)[:3])
        start = date(year if year > 99 else year + (1900 if year >= 69 else 2000), month, day)
    except (ValueError, OverflowError):
        raise ValueError(f"{name}, line {n_skipped + 7}: {dates[:40]!r} is no year, month and day") from None
    primary = lines.variables("variables")
    auxiliary = lines.variables("auxiliary variables") if first[2] == "1010" else []
    flags = [
        float(flag)
        for kind in ("special", "normal")
        for _ in range(lines.count(f"{kind} comment lines"))
        for flag in _LIMIT_FLAG.findall(lines.text())
    ]
    if lines.number != n_skipped + int(first[1]):
        raise lines.error(
            f"the header ends here, but its first line says that it has {int(first[1]):,} lines"
        )
    scales, fills, descriptions = zip((1.0, math.nan, independent), *auxiliary, *primary, strict=True)
    names, units = zip(*(_name_and_unit(text, has_commas) for text in descriptions), strict=True)
    return Header(
        last_line=lines.number,
        has_commas=has_commas,
        source=source,
        date=start,
        independent=independent,
        n_auxiliary=len(auxiliary),
        names=[name or f"column {c + 1}" for c, name in enumerate(names)],
        units=list(units),
        scales=np.array(scales),
        fills=np.array(fills),
        limit_flags=flags,
    )


def _name_and_unit(description: str, has_commas: bool) -> tuple[str, str]:
    if not has_commas:
        bracket = re.search(r"[(\[]([^()\[\]]*)[)\]]", description)
        return description, bracket[1] if bracket else description.partition(",")[2].strip()
    name, unit, *_ = (part.strip() for part in f"{description},".split(","))
    # Sizes take their unit from their column's name.
    return f"{name} ({unit})" if unit and SIZE_WORDS.intersection(words(name)) else name, unit
