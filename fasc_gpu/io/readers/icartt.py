"""ICARTT and NASA Ames files, among them those of PALMS.

The header declares each variable's name, scale factor and fill value. A record starts on a new line with the
independent variable, nearly always the time, and may run over many lines.
"""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fasc_gpu.io.cells import to_numbers
from fasc_gpu.io.chunks import Chunk, ReadOptions
from fasc_gpu.io.column_names import is_metadata_name, parse_header, unique_names, words
from fasc_gpu.io.readers.ames_header import Header, read_header
from fasc_gpu.io.readers.decoding import read_blocks
from fasc_gpu.io.readers.tabular.base import T, Table
from fasc_gpu.io.readers.tabular.columns import checked_axis, chosen
from fasc_gpu.io.readers.tabular.spectra import compact
from fasc_gpu.runtime.arrays import Array

_SECONDS = {"day": 86_400, "hour": 3600, "hr": 3600, "min": 60, "minute": 60}


def read(path: str | os.PathLike[str], options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    table = AmesTable(os.fspath(path), options, notes)
    header = table.header
    peaks, mz = _choose_peaks(table)
    rest = sorted(set(range(table.width)).difference(peaks))
    names = None if mz is not None else unique_names(header.names[c] for c in peaks)
    seconds = _seconds_in_unit(header)
    if seconds is None:
        table.note(f"{header.independent!r} is no time since the file's date, so no times are made from it")
    titles = unique_names(["time"] * (seconds is not None) + [header.names[c] for c in rest])

    def work(records: Array) -> Chunk:
        missing = (records == header.fills) | np.isin(records, header.limit_flags)
        missing[:, 0] = False
        spectra = table.declared_fills.zeroed(records[:, peaks], missing[:, peaks])
        spectra = table.without_fills(spectra)
        with np.errstate(over="ignore", invalid="ignore"):
            spectra = table.finite(spectra * header.scales[peaks], None, peaks)
            facts = np.where(missing[:, rest], np.nan, records[:, rest] * header.scales[rest])
        columns = [pa.array(column, from_pandas=True) for column in facts.T]
        if seconds is not None:
            columns.insert(0, _times(header, records[:, 0], seconds))
        return Chunk(compact(spectra), mz, pa.table(columns, titles), names)

    yield from table.map((), work)
    table.report_fills()


class AmesTable(Table):
    """Its batches are matrices of records, as written."""

    def __init__(self, name: str, options: ReadOptions, notes: list[str]) -> None:
        super().__init__(name, options, notes)
        lines = (line.decode() for block in self._blocks() for line in block.splitlines())
        self.header = read_header(name, lines, options.skip_rows or 0)
        self.names, self.width = self.header.names, len(self.header.names)

    def _blocks(self) -> Iterator[bytes]:
        return read_blocks(self.name, self.options.encoding, self.note)

    def sample(self, column: int) -> list[str]:
        return []  # The header says all that is needed.

    def _cells(self) -> Iterator[tuple[Any, Array]]:
        """Each block's cells, with the line of each."""
        n_read = 0
        for block in self._blocks():
            lines = block.splitlines()
            first = max(n_read, self.header.last_line)
            text = pc.utf8_trim(pa.array(lines[first - n_read :], pa.string()), " \t,\xa0")
            n_read += len(lines)
            filled = np.flatnonzero(np.asarray(pc.not_equal(text, "")))
            if len(filled):
                text = text.take(filled)
                cells = (
                    pc.split_pattern(text, ",") if self.header.has_commas else pc.utf8_split_whitespace(text)
                )
                yield cells.flatten(), np.repeat(first + 1 + filled, np.asarray(pc.list_value_length(cells)))

    def batches(self, numeric: Sequence[int], work: Callable[[Any], T]) -> Iterator[T]:
        values, lines = np.empty(0), np.empty(0, np.int64)
        for cells, places in self._cells():
            numbers = to_numbers(cells)
            for k in np.flatnonzero(np.isinf(numbers))[:1].tolist():
                cell = cells[k].as_py().strip()[:40]
                raise ValueError(f"{self.name}, line {places[k]}: {cell!r} is not a finite number")
            values, lines = np.concatenate([values, numbers]), np.concatenate([lines, places])
            starts = np.arange(self.width, len(lines), self.width)
            for start in starts[lines[starts] == lines[starts - 1]][:1].tolist():
                raise self._uneven(lines[start - self.width])
            if end := len(values) - len(values) % self.width:
                yield work(values[:end].reshape(-1, self.width))
            values, lines = values[end:], lines[end:]
        if len(values):
            raise self._uneven(lines[0])

    def _uneven(self, line: int) -> ValueError:
        return ValueError(
            f"{self.name}, line {line}: the record that starts here does not have the {self.width:,} values "
            "that the header declares; the file is damaged or cut short"
        )

    def place(self, row: int) -> str:
        starts = (line for _, lines in self._cells() for line in lines)
        return f"the record on line {next(islice(starts, row * self.width, None))}"


def _choose_peaks(table: AmesTable) -> tuple[list[int], Array | None]:
    header, options = table.header, table.options
    kept, forced = chosen(table, "metadata_columns"), chosen(table, "peak_columns")
    if both := kept & forced:
        raise table.error(f"{table.title(min(both))} is in both metadata_columns and peak_columns")
    kept |= {c for c, name in enumerate(header.names) if name in (options.time_column, options.size_column)}
    free = [c for c in range(1 + header.n_auxiliary, table.width) if c not in kept]
    mz = parse_header(header.names)
    if len(peaks := [c for c in free if mz[c] is not None]) > 1:
        peaks = sorted({*peaks, *forced})
        axis = checked_axis(table, peaks, mz)
        sides = {"negative", "positive"}.intersection(words(header.source))
        if axis is not None and sides == {"negative"} and axis.min() >= 0:
            table.note(f"the ions are negative, for the header says {header.source!r}")
            axis = -axis
        elif axis is not None and len(sides) != 1 and "palms" in words(header.source):
            table.note("the header names no polarity, so the m/z are read as written")
        return peaks, axis

    peaks = sorted(forced) or [c for c in free if not is_metadata_name(header.names[c])]
    units = {header.units[c] for c in peaks}
    listing = ", ".join(header.names[c][:30] for c in (peaks or free)[:12]) + ", ..." * (len(peaks) > 12)
    if not peaks or (len(units) > 1 and not forced and options.mz is None):
        raise table.error(
            f"there are no spectra in it: its variables name no m/z, and are not of one unit ({listing}); "
            "name those to cluster with peak_columns=[...]"
        )
    table.note(f"the variables name no m/z; these {len(peaks):,} are clustered: {listing}")
    return peaks, None


def _seconds_in_unit(header: Header) -> int | None:
    """The length of the independent variable's unit, or None unless it counts from the file's date."""
    parts = [word.removesuffix("s") or word for word in words(header.independent.replace("'s", ""))]
    origin = re.search(r"\b((?:19|20)\d\d)(?:-(\d\d?)-(\d\d?))?\b", header.independent)
    if {"year", "julian", "doy", "launch", "takeoff"}.intersection(parts):
        return None
    if origin and tuple(int(part or 1) for part in origin.groups()) != header.date.timetuple()[:3]:
        return None
    if {"s", "sec", "second"}.intersection(parts):
        return 1
    # ICARTT, which is written with commas, prescribes seconds.
    return next((_SECONDS[word] for word in parts if word in _SECONDS), 1 if header.has_commas else None)


def _times(header: Header, values: Array, seconds: int) -> Any:
    known = (values >= 0) & (values < 4e8 / seconds)  # A dozen years: more is a fill value or another clock.
    ticks = np.rint(np.where(known, values, 0) * (seconds * 1e6)).astype("m8[us]")
    return pa.array(np.datetime64(header.date, "us") + ticks, mask=~known)
