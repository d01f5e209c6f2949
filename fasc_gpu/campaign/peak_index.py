"""Every peak once more, ordered by m/z, so that a query reads only the ions that it mentions.

The file holds blocks of at most 65,536 rows. A block is four little-endian arrays, each padded to 8 bytes:
the rows' totals in each polarity, where each column starts, the values, and their rows.
"""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from fasc_gpu.io.archive import damaged
from fasc_gpu.runtime.arrays import Array, spans
from fasc_gpu.runtime.threads import run_tasks
from fasc_gpu.similarity import make_score
from fasc_gpu.sources.base import Source
from fasc_gpu.sources.clean import read_clean

Answer = TypeVar("Answer")

BLOCK_ENTRIES, BLOCK_ROWS = 2**21, 2**16
_VALUE_TYPES = ("<u2", "<f4", "<f8")


class Place(NamedTuple):
    """Where a block lies, among the rows and in the file."""

    start: int
    stop: int
    offset: int
    n_entries: int
    value_type: str  # the narrowest that loses nothing

    def sections(self, n_columns: int) -> Iterator[tuple[slice, str]]:
        lengths, position = (2 * (self.stop - self.start), n_columns + 1, self.n_entries, self.n_entries), 0
        for length, kind in zip(lengths, ("<f8", "<i8", self.value_type, "<u2"), strict=True):
            n_bytes = length * np.dtype(kind).itemsize
            yield slice(position, position + n_bytes), kind
            position += n_bytes + -n_bytes % 8


def sides_of(mz: Array | None, n_columns: int) -> Array:
    """0 for a positive column and 1 for a negative one. Without m/z, all are on one side."""
    return np.zeros(n_columns, np.intp) if mz is None else (mz < 0).astype(np.intp)


def write_index(path: Path, source: Source, n_threads: int, advance: Callable[[int], object]) -> list[Place]:
    plain, lock = make_score(source.n_columns), threading.Lock()
    sides = sides_of(source.mz, source.n_columns)

    def write_block(rows: slice) -> Place:
        peaks = sparse.csr_array(read_clean(source, rows, plain))
        sizes = peaks if peaks.data.min(initial=0) >= 0 else abs(peaks)
        totals = np.array([sizes @ (sides == side).astype(np.float64) for side in (0, 1)])
        by_column = peaks.tocsc()
        if not by_column.data.all():
            by_column.eliminate_zeros()
        with np.errstate(all="ignore"):
            narrowed = (by_column.data.astype(kind, copy=False) for kind in _VALUE_TYPES)
            values = next(v for v in narrowed if v is by_column.data or np.array_equal(v, by_column.data))
        arrays = totals.astype("<f8"), by_column.indptr.astype("<i8"), values, by_column.indices.astype("<u2")
        with lock:
            place = Place(rows.start, rows.stop, file.tell(), len(values), values.dtype.str)
            for array in arrays:
                file.write(array.reshape(-1).view(np.uint8).data)
                file.write(bytes(-array.nbytes % 8))
        advance(rows.stop - rows.start)
        return place

    blocks = [
        slice(span.start + part.start, span.start + part.stop)
        for span in source.split(BLOCK_ENTRIES, None)
        for part in spans(span.stop - span.start, BLOCK_ROWS)
    ]
    with open(path, "xb") as file:
        return run_tasks(write_block, blocks, n_threads)


class IndexBlock:
    """Mapped only for as long as it is used, since Windows cannot replace a mapped file."""

    def __init__(self, path: Path, place: Place, sides: Array) -> None:
        self.path, self.place, self.sides = path, place, sides
        self.span, self.n_rows = slice(place.start, place.stop), place.stop - place.start

    @functools.cached_property
    def _sections(self) -> list[Array]:
        sections = list(self.place.sections(len(self.sides)))
        data = np.asarray(np.memmap(self.path, np.uint8, "r", self.place.offset, sections[-1][0].stop))
        return [data[span].view(kind) for span, kind in sections]

    @property
    def totals(self) -> Array:
        return self._sections[0].reshape(2, -1)

    @property
    def starts(self) -> Array:
        return self._sections[1]

    @property
    def values(self) -> Array:
        return self._sections[2]

    @property
    def rows(self) -> Array:
        return self._sections[3]

    def damage(self) -> ValueError:
        return damaged(self.path, "index of peaks", ValueError("it names a row that does not exist"))

    def area(self, columns: Array) -> Array:
        areas = np.zeros(self.n_rows)
        for run in np.split(columns, np.flatnonzero(np.diff(columns) != 1) + 1) if len(columns) else ():
            entries = slice(self.starts[run[0]], self.starts[run[-1] + 1])
            found = np.bincount(self.rows[entries], self.values[entries], self.n_rows)
            if len(found) > self.n_rows:
                raise self.damage()
            areas += found
        return areas

    def rel(self, columns: Array) -> Array:
        totals = self.totals[self.sides[columns[0]] if len(columns) else 0]
        return np.asarray(self.area(columns) / np.where(totals > 0, totals, 1))


class PeakIndex:
    def __init__(self, path: Path, places: Sequence[Place], sides: Array, n_threads: int) -> None:
        self.path, self.places, self.sides, self.n_threads = path, places, sides, n_threads
        if any(place.value_type not in _VALUE_TYPES for place in places):
            raise ValueError("its index has an unknown type")
        last = max(places, key=lambda place: place.offset)
        if path.stat().st_size < last.offset + list(last.sections(len(sides)))[-1][0].stop:
            raise ValueError(f"{path.name} ends early")

    @property
    def n_entries(self) -> int:
        return sum(place.n_entries for place in self.places)

    def blocks(self) -> Iterator[IndexBlock]:
        return (IndexBlock(self.path, place, self.sides) for place in self.places)

    def shares(self, rows: Array, columns: Array) -> Array:
        """(n_columns, n_rows): what `rel` is for each of these columns, in these rows."""
        order, shares = np.argsort(rows), np.zeros((len(columns), len(rows)))

        def fill(block: IndexBlock) -> None:
            first, last = np.searchsorted(rows, [block.span.start, block.span.stop], sorter=order)
            for line, column in enumerate(columns if first < last else ()):
                own = order[first:last]
                shares[line, own] = block.rel(np.array([column]))[rows[own] - block.span.start]

        self.map(fill)
        return shares

    def map(self, work: Callable[[IndexBlock], Answer]) -> list[Answer]:
        return run_tasks(
            lambda place: work(IndexBlock(self.path, place, self.sides)), self.places, self.n_threads
        )
