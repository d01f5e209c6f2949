"""Parquet files."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from fasc_gpu.io.chunks import Chunk, ReadOptions
from fasc_gpu.io.tabular.spectra import read_table
from fasc_gpu.io.tabular.table import SAMPLE_ROWS, T
from fasc_gpu.io.tabular.typed import TypedTable, decoded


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
        names = ["index" if name.startswith("__index_level_") else name for name in schema.names]
        self.describe(names, [c for c, name in enumerate(schema.names) if name in index])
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
        with self._decoding():
            for batch in self._file.iter_batches(n_rows):
                if len(batch):
                    yield pa.table([decoded(column) for column in batch.columns], batch.schema.names)

    def batches(self, numeric: Sequence[int], work: Callable[[Any], T]) -> Iterator[T]:
        return map(work, self._read(self.batch_rows))

    def place(self, row: int) -> str:
        return f"row {row + 1}"
