"""What is done to the chunks of every reader: choose an MS level, align, bin, and leave out m/z."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from fasc_gpu.io import alignment, mz_ranges
from fasc_gpu.io.cautions import DOMINANCE, DominantIon, MsLevels, levels_of
from fasc_gpu.io.chunks import CHUNK_ENTRIES, Chunk, Peaks, ReadOptions
from fasc_gpu.io.readers.peaks.binning import bin_peaks, check_peaks
from fasc_gpu.io.recorded import MOVED, Record
from fasc_gpu.runtime.arrays import Array, Csr, row_of_entries
from fasc_gpu.runtime.machine import usable_cpus
from fasc_gpu.similarity import make_score
from fasc_gpu.sources.arrays import from_array
from fasc_gpu.sources.axis import bin_width_of, check_axis, is_fractional
from fasc_gpu.sources.clean import read_clean

_REFERENCE_MZ = 100  # where the note measures how far a mass scale moved

NOTHING_TO_ALIGN = "alignment has nothing to work with"


class Preparation:
    """Takes the chunks of each file of a data set in turn, and then adds its notes on all of them."""

    def __init__(self, options: ReadOptions, notes: list[str]) -> None:
        self.options, self.notes = options, notes
        self.ranges = {
            name: mz_ranges.parse(name, text)
            for name in ("mz_range", "exclude_mz", "align_ions")
            if (text := getattr(options, name))
        }
        self.dominant, self.levels = DominantIon(), MsLevels()
        self.moves = Counter[float]()  # particles by how far they moved; -1 for those that did not
        self.names: list[str] = []
        self.aligned: list[str] = []
        self.unaligned: list[str] = []
        self.kept, self.left_out = np.empty(0), np.empty(0)
        self.n_rows = 0
        self._axis: tuple[Any, Any] = (None, None)

    def file(self, name: str, chunks: Iterable[Chunk], done: Record | None = None) -> Iterator[Chunk]:
        """The chunks that have rows, as matrices.

        `done` is the record of spectra that have been through here before, such as a store's.
        """
        stored, done = done is not None, done or {}
        aligned = "align" in done
        selects = any(getattr(self.options, key) != done.get(key) for key in ("mz_range", "exclude_mz"))
        options, n_read, n_at_zero, moved = self.options, 0, 0, False
        for chunk in chunks:
            listed = isinstance(chunk.spectra, Peaks)
            n_read += (n_rows := chunk.spectra.n_rows if listed else chunk.spectra.shape[0])
            if not listed:
                chunk = self._with_axis(name, chunk)
            if not n_rows:
                continue
            parts: Iterable[Chunk] = [chunk]
            if options.align and not aligned:
                if has_fractional_mz(chunk) or (moved and listed):
                    parts, moved = map(self._aligned, [chunk] if listed else _as_peaks(name, chunk)), True
                else:
                    parts = [chunk._replace(unalignable=True)]
            for part in parts:
                if binned := isinstance(peaks := part.spectra, Peaks):
                    spectra, axis = bin_peaks(*peaks[:4], options.bin_width, peaks.place)
                    part = part._replace(spectra=spectra, mz=axis)
                    part = self._with_axis(name, part, override=listed)
                    if (axis == 0).any():
                        at_zero = np.abs(peaks.mz) < options.bin_width / 2
                        n_at_zero += int(np.count_nonzero(np.asarray(peaks.values)[at_zero]))
                elif part.mz is not None and (part.mz == 0).any():
                    self._note(f"left out the column at m/z 0 of {name}, for it has no polarity")
                for piece in self._at_level(name, self._selected(name, part, binned) if selects else part):
                    self.n_rows += piece.spectra.shape[0]
                    if not stored:
                        self.dominant.see(name, piece)
                    if not callable(piece.metadata):
                        self.levels.see(name, piece.metadata)
                    yield piece
        self.names.append(name)
        if not n_read and options.ms_level is not None:  # Another file may have that level.
            self._note(f"{name} has no spectrum with ms_level={options.ms_level}")
            return
        if not n_read:
            raise ValueError(f"{name} is empty: it holds no spectra.")
        if n_at_zero:
            self._note(f"left out {n_at_zero:,} peak(s) of {name} in the bin at m/z 0, which has no polarity")
        if options.align and not aligned:
            (self.aligned if moved else self.unaligned).append(name)

    def finish(self) -> None:
        options = self.options
        if not self.n_rows:
            raise ValueError(
                f"There is no spectrum with ms_level={options.ms_level} in {_listing(self.names)}."
            )
        if self.moves:
            self.notes.append(f"{_account_of_moves(self.moves)}, in {_listing(self.aligned)}")
        if self.unaligned:
            which = _listing(self.unaligned)
            self._note(f"{NOTHING_TO_ALIGN} in {which}: it needs fractional m/z")
        chosen = [f'{n}="{getattr(options, n)}"' for n in ("mz_range", "exclude_mz") if n in self.ranges]
        if len(self.left_out):
            gone = mz_ranges.describe(self.left_out, self.kept)
            if not len(self.kept):
                raise ValueError(
                    f"No m/z is left by {' and '.join(chosen)}: {_listing(self.names)} has {gone}."
                )
            self.notes[:] = [note for note in self.notes if DOMINANCE not in note]  # a store's may be stale
            self._note(f"left out by {' and '.join(chosen)}: m/z {gone}")
        elif len(self.kept):
            self._note(f"there is no m/z to leave out by {' and '.join(chosen)}")
        self.notes += self.dominant.notes() + self.levels.notes()

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def _with_axis(self, name: str, chunk: Chunk, override: bool = True) -> Chunk:
        """With its axis checked, or replaced by the user's."""
        mz = self.options.mz if override and self.options.mz is not None else chunk.mz
        if mz is None:
            return chunk
        if mz is not self._axis[0]:  # chunks mostly share one array
            self._axis = mz, check_axis(np.asarray(mz), name)
        if len(mz) != (width := chunk.spectra.shape[1]):
            raise ValueError(f"mz lists {len(mz)} values, but {name} has {width} spectrum columns.")
        return chunk._replace(mz=self._axis[1])

    def _aligned(self, chunk: Chunk) -> Chunk:
        peaks = chunk.spectra
        rows, mz, values = check_peaks(peaks.rows, peaks.mz, peaks.values, peaks.place)
        ions = tuple(ion for ion, _ in self.ranges.get("align_ions", ())) or None
        found = alignment.fit(rows, mz, values, peaks.n_rows, ions, usable_cpus())
        roots = np.sqrt(_REFERENCE_MZ) * (1 + found.stretch) + found.shift
        distances = np.abs(roots * roots - _REFERENCE_MZ).max(axis=1).round(2)
        distances[~(found.stretch.any(axis=1) | found.shift.any(axis=1))] = -1
        self.moves.update(distances.tolist())
        corrected = peaks._replace(mz=found.apply(rows, mz))
        return Chunk(corrected, None, _with_corrections(_table_of(chunk), found))

    def _selected(self, name: str, chunk: Chunk, binned: bool) -> Chunk:
        """A column that is left out gets m/z 0, which joining drops without a copy of the rows."""
        if (mz := chunk.mz) is None:
            raise ValueError(
                f"{name} has no m/z axis, which mz_range and exclude_mz need. Give one, as in "
                'mz="1:300,-1:-300", or leave out named columns with metadata_columns=[...].'
            )
        step = self.options.bin_width if binned else bin_width_of(mz) or (None if is_fractional(mz) else 1.0)
        keep = ~mz_ranges.within(mz, self.ranges.get("exclude_mz", ()), step)
        if "mz_range" in self.ranges:
            keep &= mz_ranges.within(mz, self.ranges["mz_range"], step)
        self.kept = np.union1d(self.kept, mz[keep & (mz != 0)])
        self.left_out = np.union1d(self.left_out, mz[~keep & (mz != 0)])
        return chunk._replace(mz=np.where(keep, mz, 0.0))

    def _at_level(self, name: str, chunk: Chunk) -> Iterator[Chunk]:
        """The readers of scans choose for themselves. Tables and stores may have the level as a column."""
        if (level := self.options.ms_level) is None:
            yield chunk
            return
        if (levels := levels_of(table := _table_of(chunk))) is None:
            self._note(
                f"{name} states no MS levels in its metadata, so ms_level={level} may leave nothing out"
            )
            yield chunk
            return
        wanted = (levels == level) | (levels == 0)
        if wanted.all():
            yield chunk
            return
        self._note(f"left out the spectra of {name} that do not have ms_level={level}")
        for span, rows in _in_spans(name, chunk):
            if len(chosen := np.flatnonzero(wanted[span])):
                yield chunk._replace(spectra=rows[chosen], metadata=table[span].take(chosen))


def has_fractional_mz(chunk: Chunk) -> bool:
    mz = chunk.spectra.mz if isinstance(chunk.spectra, Peaks) else chunk.mz
    return mz is not None and is_fractional(np.asarray(mz))


def _listing(names: list[str]) -> str:
    return names[0] + (f" and {len(names) - 1:,} more" if len(names) > 1 else "")


def _table_of(chunk: Chunk) -> Any:
    return chunk.metadata() if callable(chunk.metadata) else chunk.metadata


def _in_spans(name: str, chunk: Chunk) -> Iterator[tuple[slice, Csr]]:
    if not chunk.spectra.shape[1]:
        yield slice(0, chunk.spectra.shape[0]), chunk.spectra
        return
    source = from_array(chunk.spectra, name)
    plain = make_score(source.n_columns)
    for span in source.split(CHUNK_ENTRIES, None):
        yield span, sparse.csr_array(read_clean(source, span, plain))


def _as_peaks(name: str, chunk: Chunk) -> Iterator[Chunk]:
    """A matrix with an axis, with each value as a peak at its column's m/z."""
    assert chunk.mz is not None
    table, axis = _table_of(chunk), chunk.mz
    for span, rows in _in_spans(name, chunk):
        peaks = Peaks(row_of_entries(rows), axis[rows.indices], rows.data, rows.shape[0], lambda _: name)
        yield Chunk(peaks, None, None if table is None else table[span])


def _with_corrections(table: Any, found: alignment.Corrections) -> Any:
    import pyarrow as pa

    names, columns = ([], []) if table is None else (table.column_names, table.columns)
    for side, polarity in enumerate(("positive", "negative")):
        for kind, values in found._asdict().items():
            title = f"align_{kind}_{polarity}"
            while title in names:
                title += "_"
            names.append(title)
            columns.append(pa.array(values[:, side]))
    return pa.table(columns, names)


def _account_of_moves(moves: Counter[float]) -> str:
    distances = sorted(distance for distance in moves if distance >= 0)
    counts: Array = np.cumsum([0, *(moves[distance] for distance in distances)])
    text = f"{MOVED} {counts[-1]:,} of {moves.total():,} particles"
    if not distances:
        return text
    median = distances[int(np.searchsorted(counts[1:], counts[-1] / 2))]
    return f"{text}, by a median of {median:.2f} and at most {distances[-1]:.2f} at m/z {_REFERENCE_MZ}"
