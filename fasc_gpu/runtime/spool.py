"""Hold what has been read or converted, within the memory limit."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from fasc_gpu.runtime.arrays import Array, csr_view, mostly_zero
from fasc_gpu.runtime.scratch import Scratch


class Spool:
    """Input is read once and prepared rows in every iteration, so input gets only a third of the budget."""

    def __init__(self, scratch: Scratch | None = None) -> None:
        self._scratch, self._disk = scratch or Scratch(), Scratch(limit=1)
        self._left = max(self._scratch.left, 0) // 3

    def claim(self, n_bytes: int) -> bool:
        granted = n_bytes <= self._left and self._scratch.claim(n_bytes)
        self._left -= n_bytes * granted
        return granted

    def zeros(self, length: int, dtype: Any) -> Array:
        if self.claim(n_bytes := length * np.dtype(dtype).itemsize):
            return np.zeros(length, dtype)
        # Not a view of an array of bytes, which SciPy would take for a slice of a larger one, and copy.
        return np.frombuffer(self._disk.zeros(n_bytes, np.uint8).data, dtype)

    def rows(self, rows: Any) -> Any:
        """A chunk's spectra. A source is left as it is, since it holds its own rows."""
        if isinstance(rows, np.ndarray) and rows.dtype.kind in "biuf":
            if not (rows.dtype.isnative and rows.dtype != np.float16 and mostly_zero(rows)):
                return rows if self.claim(rows.nbytes) else self._disk.keep([rows])[0]
        elif not sparse.issparse(rows):
            return rows
        rows = sparse.csr_array(rows)
        arrays = [rows.data, rows.indices, rows.indptr]
        if self.claim(sum(array.nbytes for array in arrays)):
            return rows
        values, columns, offsets = self._disk.keep(arrays)
        return csr_view(values, columns, offsets, rows.shape[1])

    def table(self, table: Any) -> Any:
        """A pyarrow Table, or None."""
        if table is None or not table.num_columns or self.claim(table.nbytes):
            return table
        import pyarrow as pa

        kept = []
        for batch in table.to_batches(2**16):
            with pa.ipc.new_stream(sink := pa.BufferOutputStream(), table.schema) as writer:
                writer.write_batch(batch)
            [mapped] = self._disk.keep([np.frombuffer(sink.getvalue(), np.uint8)])
            kept += pa.ipc.open_stream(pa.py_buffer(mapped))
        return pa.Table.from_batches(kept, table.schema)
