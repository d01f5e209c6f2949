"""pandas DataFrames."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from fasc_gpu.io.chunks import Chunk, ReadOptions
from fasc_gpu.io.column_names import is_mz_title
from fasc_gpu.io.readers.tabular.base import SAMPLE_ROWS, T
from fasc_gpu.io.readers.tabular.spectra import read_table
from fasc_gpu.io.readers.tabular.typed import TypedTable, decoded


def read(frame: Any, options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    if _is_matrix(frame, options) and np.isfinite(values := frame.to_numpy()).all():
        return iter([Chunk(values)])
    return read_table(FrameTable(frame, options, notes))


def _is_default(index: Any) -> bool:
    return index.name is None and bool(index.equals(pd.RangeIndex(len(index))))


def _is_matrix(frame: Any, options: ReadOptions) -> bool:
    chosen = options.metadata_columns or options.time_column or options.size_column
    if frame.empty or chosen or options.orientation == "columns":
        return False
    kinds = set(frame.dtypes)
    numbers = all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in kinds)
    return numbers and _is_default(frame.columns) and _is_default(frame.index)


class FrameTable(TypedTable):
    def __init__(self, frame: Any, options: ReadOptions, notes: list[str]) -> None:
        super().__init__("the DataFrame", options, notes)
        self._n_rows = len(frame)
        names = [_name(label) for label in frame.columns]
        columns = [column for _, column in frame.items()]
        levels = [] if _is_default(frame.index) else range(frame.index.nlevels)
        index = [frame.index.get_level_values(level) for level in levels]
        titles = ["index" if level.name is None else str(level.name) for level in index]
        # Last, so that column numbers mean what they do in the frame. But an m/z axis has to come first.
        at = 0 if options.orientation == "columns" or any(map(is_mz_title, titles[:1])) else len(names)
        names[at:at], columns[at:at] = titles, index
        self.describe(names, range(at, at + len(index)))
        self._columns = [_sliceable(column) for column in columns]
        self.head = self._slice(0, SAMPLE_ROWS)

    def _slice(self, start: int, n_rows: int) -> Any:
        parts = (column[start : start + n_rows] for column in self._columns)
        arrays = [part if hasattr(part, "type") else pa.array(np.asarray(part)) for part in parts]
        return pa.table(arrays, [str(c) for c in range(self.width)])

    def batches(self, numeric: Sequence[int], work: Callable[[Any], T]) -> Iterator[T]:
        for start in range(0, self._n_rows, self.batch_rows):
            yield work(self._slice(start, self.batch_rows))

    def place(self, row: int) -> str:
        return f"row {row} (counted from 0)"

    def title(self, column: int) -> str:
        return f"column {(self.names or [])[column]!r}"


def _name(label: object) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _sliceable(column: Any) -> Any:
    """Numbers stay where they are until a slice is needed. The rest gets one Arrow type for all rows."""
    if isinstance(column.dtype, pd.SparseDtype):
        return column.array
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf" and column.dtype.isnative:
        return column.to_numpy()
    try:
        return decoded(pa.array(column, from_pandas=True))
    except (pa.ArrowException, OverflowError):  # mixed objects
        return decoded(pa.array(column.astype("string"), from_pandas=True))
