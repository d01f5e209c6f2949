"""Some rows of another source."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from fasc_gpu.runtime.arrays import Array, Rows, spans, stack
from fasc_gpu.sources.base import Source
from fasc_gpu.sources.combined import numeric


class SelectedSource(Source):
    """`chosen` is a mask over the rows of `whole`."""

    def __init__(self, whole: Source, chosen: Array) -> None:
        self.whole, self.rows, self.spans = whole, np.flatnonzero(chosen), whole.split(2**20, None)
        self.name, self.n_rows, self.n_columns = "the selection", len(self.rows), whole.n_columns
        self.mz, self.names, self.reading = whole.mz, whole.names, whole.reading
        self.n_entries = whole.n_entries * self.n_rows // whole.n_rows  # an estimate

    def read(self, rows: slice) -> Rows:
        wanted, pieces = self.rows[rows], []
        for span in self.spans:
            if span.start <= wanted[-1] and span.stop > wanted[0]:
                first, last = np.searchsorted(wanted, [span.start, span.stop])
                if first < last:
                    pieces.append(
                        sparse.csr_array(numeric(self.whole.read(span)))[wanted[first:last] - span.start]
                    )
        return stack(pieces)

    def split(self, entries: int, batch_size: int | None) -> list[slice]:
        return list(spans(self.n_rows, batch_size or entries * self.n_rows // max(self.n_entries, 1)))

    def place(self, row: int, column: int) -> str:
        return self.whole.place(int(self.rows[row]), column)
