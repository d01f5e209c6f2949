"""Parquet files."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fasc_gpu.io.chunks import Chunk, ReadOptions
from fasc_gpu.io.column_names import is_mz_title
from fasc_gpu.io.readers.tabular.base import SAMPLE_ROWS, T
from fasc_gpu.io.readers.tabular.spectra import read_table
from fasc_gpu.io.readers.tabular.typed import TypedTable, decoded


def read(path: str | os.PathLike[str], options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    name = os.fspath(path)
    with open(name, "rb") as file:
        yield from read_table(ParquetTable(name, file, options, notes))


class ParquetTable(TypedTable):
    def __init__(self, name: str, file: Any, options: ReadOptions, notes: list[str]) -> None:
        super().__init__(name, options, notes)
        with self._decoding():
            # Buffered, or a whole row group is loaded at once.
            self._file = pq.ParquetFile(file, buffer_size=2**14, pre_buffer=False)
            schema = self._file.schema_arrow
            index = (schema.pandas_metadata or {}).get("index_columns", [])
        # pandas saves an evenly spaced index as its start and step only.
        ranges = [
            r for r in index if isinstance(r, dict) and (r["name"] or (r["start"], r["step"]) != (0, 1))
        ]
        n_rows = self._file.metadata.num_rows
        self._ranges = [r for r in ranges if len(range(r["start"], r["stop"], r["step"])) == n_rows]
        names = ["index" if name.startswith("__index_level_") else name for name in schema.names]
        names += [str(r["name"] or "index") for r in self._ranges]
        levels = [c for c in range(len(names)) if c >= len(schema) or schema.names[c] in index]
        self._order = list(range(len(names)))
        if levels and (options.orientation == "columns" or is_mz_title(names[levels[0]])):
            self._order.insert(0, self._order.pop(levels[0]))
        self.describe([names[c] for c in self._order], [self._order.index(c) for c in levels])
        self.head = next(self._read(SAMPLE_ROWS), None)
        if self.head is None:
            raise self.error("there are no spectra in it, for it has no rows")

    @contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, OSError, pa.ArrowNotImplementedError) as error:
            raise self.error(f"not a Parquet file, or a damaged one ({error})") from error

    def _read(self, n_rows: int) -> Iterator[Any]:
        start = 0
        with self._decoding():
            for batch in filter(len, self._file.iter_batches(n_rows)):
                rows = np.arange(start, start := start + len(batch))
                columns = [
                    *map(decoded, batch.columns),
                    *(r["start"] + r["step"] * rows for r in self._ranges),
                ]
                yield pa.table([columns[c] for c in self._order], [str(c) for c in self._order])

    def batches(self, numeric: Sequence[int], work: Callable[[Any], T]) -> Iterator[T]:
        return map(work, self._read(self.batch_rows))

    def place(self, row: int) -> str:
        return f"row {row + 1}"
