"""Dask arrays."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np

from fasc_gpu.runtime.arrays import Rows
from fasc_gpu.sources.arrays import from_array
from fasc_gpu.sources.base import Source, check_table


class DaskSource(Source):
    """A Dask array, of dense or sparse blocks. Local backends compute it a span at a time."""

    distributed = True

    def __init__(self, array: Any, name: str) -> None:
        if np.isnan(array.shape).any():
            array = array.copy().compute_chunk_sizes()
        check_table(array, name)
        self.array, self.name = array.rechunk({1: -1}) if array.numblocks[1] > 1 else array, name
        self.n_rows, self.n_columns = map(int, array.shape)
        self.n_entries = int(array.size)
        ends = np.cumsum([0, *self.array.chunks[0]]).tolist()
        self.blocks = dict(zip(pairwise(ends), self.array.to_delayed().ravel(), strict=True))
        self.partitions = [slice(start, stop) for start, stop in self.blocks if stop > start]

    def block(self, partition: slice) -> Any:
        return self.blocks[partition.start, partition.stop]

    def read(self, rows: slice) -> Rows:
        piece = from_array(self.array[rows].compute(), self.name)
        return piece.read(slice(0, piece.n_rows))

    def split(self, entries: int, batch_size: int | None) -> list[slice]:
        return self.partitions  # any finer, and a block would be computed many times over
