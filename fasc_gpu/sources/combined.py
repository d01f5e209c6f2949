"""Sources made of others: on another m/z axis, or one below the other."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from fasc_gpu.runtime.arrays import Array, Rows, csr_view
from fasc_gpu.sources.axis import places_in
from fasc_gpu.sources.base import Source


class MappedSource(Source):
    """Another source with its columns moved to `places` in a table of `n_columns`; -1 leaves one out."""

    def __init__(self, inner: Source, places: Array, n_columns: int) -> None:
        self.inner, self.places, self.n_columns = inner, places, n_columns
        self.name, self.n_rows, self.n_entries = inner.name, inner.n_rows, inner.n_entries
        self.first_row, self.by_reference = inner.first_row, inner.by_reference

    def read(self, rows: slice) -> Rows:
        given = sparse.csr_array(numeric(self.inner.read(rows)))
        columns, values, offsets = self.places[given.indices], given.data, given.indptr
        if (self.places < 0).any():
            kept = columns >= 0
            columns, values, offsets = columns[kept], values[kept], np.append(0, np.cumsum(kept))[offsets]
        return csr_view(values, columns, offsets, self.n_columns)

    def partition(self, entries: int) -> list[slice]:
        return self.inner.partition(entries)

    def portable(self, rows: slice) -> Source:
        return MappedSource(self.inner.portable(rows), self.places, self.n_columns)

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
    moved.mz, moved.reading = axis, source.reading
    return moved


def is_reordering(names: Sequence[str], others: Sequence[str]) -> bool:
    """Whether both have the same names, each once."""
    return len(names) == len(others) == len(set(names)) and set(names) == set(others)


def reordered(source: Source, names: Sequence[str], wanted: Sequence[str] | None) -> Source:
    """A source whose columns have these names, in the wanted order if that is another one of the same."""
    if not wanted or list(names) == list(wanted) or not is_reordering(names, wanted):
        return source
    places = {name: column for column, name in enumerate(wanted)}
    moved = MappedSource(source, np.array([places[name] for name in names], np.int32), len(wanted))
    moved.names, moved.reading = wanted, source.reading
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
        self.by_reference = all(part.by_reference for part in parts)

    def read(self, rows: slice) -> Rows:
        part, start = self._part_with(rows.start)
        return part.read(slice(rows.start - start, rows.stop - start))

    def split(self, entries: int, batch_size: int | None) -> list[slice]:
        return self._spans(lambda part: part.split(entries, batch_size))

    def partition(self, entries: int) -> list[slice]:
        return self._spans(lambda part: part.partition(entries))

    def portable(self, rows: slice) -> Source:
        part, start = self._part_with(rows.start)
        return part.portable(slice(rows.start - start, rows.stop - start))

    def _spans(self, of_part: Callable[[Source], list[slice]]) -> list[slice]:
        return [
            slice(start + span.start, start + span.stop)
            for part, start in zip(self.parts, self.starts.tolist(), strict=False)
            for span in of_part(part)
        ]

    def place(self, row: int, column: int) -> str:
        part, start = self._part_with(row)
        return part.place(row - start, column)

    def _part_with(self, row: int) -> tuple[Source, int]:
        index = int(np.searchsorted(self.starts, row, side="right")) - 1
        return self.parts[index], int(self.starts[index])
