"""Tables whose columns have names and types of their own."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from fasc_gpu.io.cells import is_numeric, is_text
from fasc_gpu.io.chunks import CHUNK_ENTRIES
from fasc_gpu.io.readers.tabular.base import Table, check_width


class TypedTable(Table):
    def describe(self, names: Sequence[object], index_columns: Sequence[int]) -> None:
        check_width(self.name, len(names))
        self.names = [str(name).strip() for name in names]
        self.width, self.index_columns = len(names), index_columns
        own = [name for c, name in enumerate(self.names) if c not in index_columns]
        self.plain = own == [str(c) for c in range(len(own))]
        self.batch_rows = 1 + CHUNK_ENTRIES // max(self.width, 1)
        if not own:
            raise self.error("there are no spectra in it, for it has no columns")

    head: Any  # a pyarrow Table of the first rows

    def sample(self, column: int) -> list[str]:
        return ["" if cell is None else str(cell).strip() for cell in self.head.column(column).to_pylist()]

    def holds_numbers(self, column: int) -> bool | None:
        kind = self.head.column(column).type
        if is_text(kind) or pa.types.is_null(kind):
            return None
        return is_numeric(kind) or (self.plain and pa.types.is_boolean(kind))


def decoded(column: Any) -> Any:
    """Categories as their values, and one kind of text, so that batches and files can be joined."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    return column.cast(pa.string()) if is_text(column.type) or column.type == pa.string_view() else column
