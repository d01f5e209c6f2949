"""Check a matrix block by block, and hand it on with its axis and metadata."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from fasc_gpu.io.chunks import Chunk, ReadOptions, Refusal
from fasc_gpu.io.readers.matrices.traps import (
    fill_value_in,
    note_fill_value,
    note_rising_columns,
    warn_of_times,
)
from fasc_gpu.runtime.arrays import Array


def to_chunks(
    path: str | Path,
    name: str,
    blocks: Iterable[Any],
    shape: tuple[int, int],
    mz: Array | None,
    metadata: Mapping[str, Any],
    options: ReadOptions,
    notes: list[str],
    names: Sequence[str] | None = None,
) -> Iterator[Chunk]:
    """Yield a chunk for each block of rows. `shape` is that of all the blocks together."""
    aside = _metadata_numbers(path, shape[1], metadata, options)
    kept = np.delete(np.arange(shape[1]), aside)
    if mz is not None and len(mz) == shape[1]:
        mz = mz[kept]
    if names is not None:
        names = [names[column] for column in kept.tolist()]
    check_shape(path, name, (shape[0], len(kept)), mz)

    table, start, fill = as_table(metadata), 0, None
    for block in blocks:
        part = None if table is None else table.slice(start, block.shape[0])
        if not start and mz is None and options.mz is None:
            note_rising_columns(name, block, aside, notes)
            if options.metadata_columns is None:
                warn_of_times(f"{path}: {name!r}", block)
        if aside:
            block = block.tocsr() if hasattr(block, "tocsr") else block
            taken = block[:, aside].toarray() if hasattr(block, "toarray") else block[:, aside]
            columns = {} if part is None else dict(zip(part.column_names, part.columns, strict=True))
            part = as_table(columns | {f"column_{n}": taken[:, i] for i, n in enumerate(aside)})
            block = block[:, kept]
        if fill is None and (fill := fill_value_in(block)) is not None:
            note_fill_value(name, fill, notes)
        yield Chunk(finite(f"{path}: {name!r}", block, start, kept, mz, options), mz, part, names)
        start += block.shape[0]


def check_shape(path: str | Path, name: str, shape: tuple[int, int], mz: Array | None) -> None:
    if 0 in shape:
        raise Refusal(f"{path}: no spectra: {name!r} is {shape[0]:,} x {shape[1]:,}")
    if mz is not None and len(mz) != shape[1]:
        raise Refusal(
            f"{path}: the m/z axis has {len(mz):,} values, and a spectrum in {name!r} has {shape[1]:,}; "
            'check the orientation, or give the axis, as in mz="1:300,-1:-300"'
        )


def as_table(columns: Mapping[str, Any]) -> Any:
    if not columns:
        return None
    import pyarrow as pa

    def convert(values: Any) -> Any:
        if not isinstance(values, np.ndarray):
            return values
        return pa.array(values.astype(values.dtype.newbyteorder("="), copy=False), from_pandas=True)

    return pa.table({name: convert(values) for name, values in columns.items()})


def _metadata_numbers(
    path: str | Path, n_columns: int, metadata: Mapping[str, Any], options: ReadOptions
) -> list[int]:
    numbers = set()
    for column in options.metadata_columns or ():
        if column in metadata:
            continue
        if not str(column).isdecimal() or int(column) >= n_columns:
            raise Refusal(
                f"{path}: metadata_columns names {column!r}, but a matrix has only numbered columns, "
                f"here 0 to {n_columns - 1}"
            )
        numbers.add(int(column))
    return sorted(numbers)


def finite(where: str, block: Any, start: int, columns: Array, mz: Array | None, options: ReadOptions) -> Any:
    is_sparse = hasattr(block, "tocoo")
    values = block.data if is_sparse else block
    if values.dtype.kind != "f" or np.isfinite(values).all():
        return block
    if options.empty_cells == "zero" and not np.isinf(values).any():
        block = block.copy()
        np.nan_to_num(block.data if is_sparse else block, copy=False)
        return block

    cells = sparse.coo_array(block.astype(np.float64))
    bad = np.isinf(cells.data) if options.empty_cells == "zero" else ~np.isfinite(cells.data)
    i = np.flatnonzero(bad)[0]
    channel = f"channel {columns[cells.col[i]] + 1:,}" if mz is None else f"m/z {mz[cells.col[i]]:g}"
    fix = '; if that means no peak, give empty_cells="zero"' if np.isnan(cells.data[i]) else ""
    raise Refusal(
        f"{where}, particle {start + int(cells.row[i]) + 1:,}, {channel}: the value is {cells.data[i]}{fix}"
    )
