"""A .npy file."""

from __future__ import annotations

import os

import numpy as np

from fasc_gpu._arrays import Array, Rows
from fasc_gpu.io.arrays import read_array
from fasc_gpu.sources.base import Source, check_table


class NpySource(Source):
    """Mapped anew for each span, so that it pickles as a path and its pages do not pile up."""

    by_reference = True

    def __init__(self, name: str, transpose: bool) -> None:
        self.name, self.path, self.transpose = name, os.path.realpath(name), transpose
        self.stamp = self._stamp()
        check_table(array := self._map(), name)
        (self.n_rows, self.n_columns), self.n_entries = array.shape, array.size

    def read(self, rows: slice) -> Rows:
        if self._stamp() != self.stamp:
            raise ValueError(f"{self.name} has changed since it was opened.")
        return self._map()[rows]

    def _map(self) -> Array:
        array = np.asarray(read_array(self.path))
        return array.T if self.transpose else array

    def _stamp(self) -> tuple[int, int]:
        status = os.stat(self.path)
        return status.st_size, int(status.st_mtime)  # machines can disagree about fractions of a second
