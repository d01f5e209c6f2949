"""Notes on input that is read rightly, but would not cluster as its owner expects."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from fasc_gpu.io.chunks import Chunk
from fasc_gpu.io.readers.peaks.scans import level_of
from fasc_gpu.runtime.arrays import Array, to_dense
from fasc_gpu.similarity import make_score
from fasc_gpu.sources.arrays import from_array
from fasc_gpu.sources.clean import read_clean

DOMINANCE = "is nearly all of every spectrum"

_SHARE_OF_SIGNAL, _SHARE_OF_ROWS = 0.8, 0.95
_BLOCKS, _BLOCK_ROWS, _BLOCK_ENTRIES = 8, 8, 2**16
_FEWEST_ROWS = 3


class DominantIon:
    """Looks for one column that is nearly all of every row, in a sample of each chunk."""

    def __init__(self) -> None:
        self.n_rows, self.winners, self.has_others = 0, Counter[float | str](), False

    def see(self, name: str, chunk: Chunk) -> None:
        n_rows, width = chunk.spectra.shape
        labels: Any = chunk.names if chunk.mz is None else chunk.mz
        if labels is None or not width or (self.n_rows >= _BLOCKS * _BLOCK_ROWS and self._winner() is None):
            return
        source, step = from_array(chunk.spectra, name), min(_BLOCK_ROWS, 1 + _BLOCK_ENTRIES // width)
        plain = make_score(width)
        for start in range(0, n_rows, max(step, -(-n_rows // _BLOCKS))):
            try:
                found = read_clean(source, slice(start, min(start + step, n_rows)), plain)
            except ValueError:  # Bad rows are refused later, with their place in the file.
                return
            rows = np.abs(to_dense(found), dtype=float)
            if chunk.mz is not None:
                rows[:, chunk.mz == 0] = 0
            rows = rows[rows.any(axis=1)]
            totals = (rows / rows.max(axis=1, keepdims=True)).sum(axis=1)
            self.winners.update(labels[c] for c in rows.argmax(axis=1)[totals * _SHARE_OF_SIGNAL <= 1])
            self.has_others |= bool((totals > 1).any())
            self.n_rows += len(rows)

    def _winner(self) -> float | str | None:
        leaders = self.winners.most_common(1)
        return next((label for label, n in leaders if n >= _SHARE_OF_ROWS * self.n_rows), None)

    def notes(self) -> list[str]:
        if (winner := self._winner()) is None or self.n_rows < _FEWEST_ROWS or not self.has_others:
            return []
        if isinstance(winner, str):
            what, option = f"column {winner!r}", f"metadata_columns=[{winner!r}]"
        else:
            what, option = f"m/z {winner:.10g}", f"exclude_mz={winner:.10g}"
        return [
            f"{what} {DOMINANCE} in a sample, as a reagent ion is, so they will all look alike; "
            f"{option} leaves it out"
        ]


class MsLevels:
    """Finds files that differ in MS level. Each reader tells of a mixture within a file."""

    def __init__(self) -> None:
        self.by_file: dict[str, set[int]] = {}

    def see(self, name: str, table: Any) -> None:
        if (levels := levels_of(table)) is not None:
            self.by_file.setdefault(name, set()).update(np.unique(levels[levels > 0]).tolist())

    def notes(self) -> list[str]:
        kinds = {tuple(sorted(found)): name for name, found in reversed(self.by_file.items()) if found}
        if len(kinds) < 2:
            return []
        listing = ", ".join(
            f"{kinds[kind]} has MS{' and MS'.join(map(str, kind))}" for kind in sorted(kinds)[:3]
        )
        return [
            f"the files differ in MS level, and are read together ({listing}); "
            f"choose one, as in ms_level={min(kinds)[0]}"
        ]


def levels_of(table: Any) -> Array | None:
    """Each row's MS level, or 0 where it states none. None if no column of the metadata has any."""
    levels = None
    for title in [] if table is None else table.column_names:
        if level_of({title: "1"}) and not table[title].type.num_fields:
            text = table[title].cast("string").fill_null("").combine_chunks().dictionary_encode()
            stated = np.array([level_of({title: cell}) or 0 for cell in text.dictionary.to_pylist()])
            if stated.any():
                found = stated[text.indices.to_numpy()]
                levels = found if levels is None else np.where(levels, levels, found)
    return levels
