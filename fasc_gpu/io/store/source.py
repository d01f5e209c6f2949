"""Read a store."""

from __future__ import annotations

import os
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate, groupby
from typing import Any

import numpy as np

from fasc_gpu.io.chunks import Chunk, ReadOptions, spool_of
from fasc_gpu.io.joining import join_metadata
from fasc_gpu.io.store import manifest
from fasc_gpu.io.store.manifest import Part
from fasc_gpu.io.store.parts import read_metadata, read_peaks
from fasc_gpu.runtime.arrays import Array, Csr, Rows, csr_view, spans, stack
from fasc_gpu.sources.axis import lay_out
from fasc_gpu.sources.base import SlicedSource, Source


class StoreSource(Source):
    """The parts that a store had when it was opened. Later appends do not change it."""

    by_reference = True

    def __init__(self, name: str, folder: str, parts: Sequence[Part], axis: Array | None, width: int) -> None:
        self.name, self.folder, self.parts, self.n_columns = name, folder, parts, width
        self.mz = self._axis = axis  # the user may override `mz`
        self.starts = [0, *accumulate(part.n_rows for part in parts)]
        self.n_rows, self.n_entries = self.starts[-1], sum(part.n_entries for part in parts)

    def read(self, rows: slice) -> Rows:
        pieces = []
        for index in self._holding(rows):
            part, start = self.parts[index], self.starts[index]
            within = slice(max(rows.start - start, 0), min(rows.stop - start, part.n_rows))
            peaks = read_peaks(self.folder, part, [within], self._axis)
            pieces.append(_as_rows(*peaks, width=self.n_columns))
        return pieces[0] if len(pieces) == 1 else stack(pieces)

    def take(self, rows: Array) -> Csr:
        """Some scattered rows, which must rise."""
        pieces = []
        for index, own in groupby(rows.tolist(), lambda row: bisect_right(self.starts, row) - 1):
            within = [slice(row - self.starts[index], row - self.starts[index] + 1) for row in own]
            pieces.append(read_peaks(self.folder, self.parts[index], within, self._axis))
        return _as_rows(*map(np.concatenate, zip(*pieces, strict=True)), width=self.n_columns)

    def split(self, entries: int, batch_size: int | None) -> list[slice]:
        """From the manifest alone: large parts are cut evenly, and small ones are taken together."""
        if batch_size:
            return super().split(entries, batch_size)
        cuts, held = [], entries
        for part, start in zip(self.parts, self.starts, strict=False):
            size = max(part.n_entries, part.n_rows)
            if held + size > entries:
                step = -(-part.n_rows // -(-size // max(entries, 1)))
                cuts += [start + span.start for span in spans(part.n_rows, step)]
                held = 0
            held += size
        return list(map(slice, cuts, [*cuts[1:], self.n_rows]))

    def portable(self, rows: slice) -> Source:
        held = self._holding(rows)
        parts, start = self.parts[held.start : held.stop], self.starts[held.start]
        piece = StoreSource(self.name, self.folder, parts, self._axis, self.n_columns)
        piece.first_row = self.first_row + start
        if piece.n_rows == rows.stop - rows.start:
            return piece
        return SlicedSource(piece, slice(rows.start - start, rows.stop - start))

    def _holding(self, rows: slice) -> range:
        return range(bisect_right(self.starts, rows.start) - 1, bisect_left(self.starts, rows.stop))


def _as_rows(*peaks: Array, width: int) -> Csr:
    values, columns, counts = peaks
    offsets = np.zeros(len(counts) + 1, np.int32 if len(values) < 2**31 else np.int64)
    np.cumsum(counts, out=offsets[1:])
    return csr_view(values, columns.astype(offsets.dtype, copy=False), offsets, width)


def read(path: str, options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    found, folder = manifest.load(path), os.path.realpath(path)
    axis = None if found.mz is None else lay_out([np.array(found.mz)], found.bin_width)
    source = StoreSource(path, folder, found.parts, axis, found.width if axis is None else len(axis))
    notes += found.notes

    def metadata() -> Any:
        tables = [(part.origin, part.n_rows, read_metadata(folder, part)) for part in found.parts]
        return join_metadata(tables, spool_of(options))

    yield Chunk(source, axis, metadata, found.names)
