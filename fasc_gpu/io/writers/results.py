"""Labels and centres, as CSV, as Parquet, or in the FASC authors' MATLAB layout."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fasc_gpu.io.atomic import atomic_write
from fasc_gpu.runtime.arrays import Array, spans

LABEL_COLUMNS, CENTER_COLUMNS = ("row", "label", "similarity"), ("cluster", "size")

_SLICE_ROWS = 1 << 17
_DECIMALS = 8
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_NUMBER = r"^ *[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)? *$"
_NEEDS_QUOTES = b'",;\t\r\n'  # the semicolon and the tab separate cells in some spreadsheets


def free_names(names: Sequence[str], ours: Sequence[str]) -> list[str]:
    """The user's column names, with `input_` before any that is taken: `label` must always mean ours."""
    given, taken, free = set(names), set(ours), []
    for original in names:
        name = original
        while name in taken or (name != original and name in given):
            name = f"input_{name}"
        taken.add(name)
        free.append(name)
    return free


def write_labels(path: Path, labels: Array, similarities: Array, metadata: Any = None) -> None:
    """Write `row`, the columns of the pyarrow Table `metadata`, `label` and `similarity` for each row."""
    parquet = path.suffix == ".parquet"

    def own(span: slice) -> dict[str, Any]:
        return {
            "label": labels[span],
            "similarity": similarities[span] if parquet else _rounded(similarities[span]),
        }

    write_rows(path, len(labels), metadata, own)


def write_rows(
    path: Path,
    n_rows: int,
    metadata: Any,
    own: Callable[[slice], Mapping[str, Any]],
    rows: Array | None = None,
) -> None:
    """Write `row`, the columns of `metadata`, and those that `own` gives for a span of lines.

    `rows`, which must rise, are the lines' rows if these are not all.
    """
    columns, ours = [] if metadata is None else metadata.columns, list(own(slice(0, 0)))
    names = free_names([] if metadata is None else metadata.column_names, ["row", *ours])
    names, parquet = ["row", *names, *ours], path.suffix == ".parquet"

    def slices() -> Iterator[Any]:
        for span in spans(n_rows, _SLICE_ROWS if rows is None else _SLICE_ROWS // 4):
            numbers = np.arange(span.start, span.stop) if rows is None else rows[span]
            first, stop = int(numbers[0]), int(numbers[-1]) + 1
            given = [column[first:stop] for column in columns]
            given = given if rows is None else [column.take(numbers - first) for column in given]
            yield pa.table([numbers, *given, *own(span).values()], names=names)

    with atomic_write(path) as file:
        if parquet:
            from pyarrow.parquet import ParquetWriter

            with ParquetWriter(file, next(slices()).schema) as writer:
                for table in slices():
                    writer.write_table(table)
        else:
            file.write(_header(names))
            for table in slices():
                file.write(_lines(table))


def write_frame(path: Path, frame: Any) -> None:
    """A small DataFrame as CSV, with its index first. A missing value is an empty cell."""
    names = [str(frame.index.name), *map(str, frame.columns)]
    columns = [pa.array(column, from_pandas=True) for column in (frame.index, *(c for _, c in frame.items()))]
    with atomic_write(path) as file:
        file.write(_header(names))
        file.write(_lines(pa.table(columns, names=names)) if len(frame) else b"")


def write_centers(
    path: Path, centers: Array, counts: Array, mz: Array | None = None, names: Sequence[str] | None = None
) -> None:
    """Write `cluster`, `size` and the centre, under its m/z, or else the input's names or column numbers."""
    if mz is not None:
        names = [f"{value:.12g}" for value in mz.tolist()]
    titles = [*CENTER_COLUMNS, *free_names(names or list(map(str, range(centers.shape[1]))), CENTER_COLUMNS)]
    with atomic_write(path) as file:
        if path.suffix == ".parquet":
            from pyarrow.parquet import write_table

            write_table(pa.table([np.arange(len(counts)), counts, *centers.T], names=titles), file)
            return
        line = b"%d,%d" + b",%.9g" * centers.shape[1] + b"\n"  # Nine digits give back the same float32.
        file.write(_header(titles))
        for cluster, (size, center) in enumerate(zip(counts, centers, strict=True)):
            file.write(line % (cluster, size, *center.tolist()))


def write_mat(path: Path, labels: Array, centers: Array, counts: Array, mz: Array | None = None) -> None:
    """Write `cC`, `cN` and `ptcIdx` as doubles. Clusters count from 1 there, and 0 is an outlier."""
    from scipy.io import savemat

    variables = {"cC": centers.astype(float), "cN": counts.astype(float)}
    if mz is not None:
        variables["mz"] = mz.astype(float)[None]
    with atomic_write(path) as file:
        savemat(file, variables, oned_as="column", do_compression=True)  # type: ignore[arg-type, unused-ignore]
        _append_labels(file, labels)


def _append_labels(file: BinaryIO, labels: Array) -> None:
    """`ptcIdx` as a compressed MAT 5 element. SciPy would hold several copies of it, as doubles."""
    n_bytes = 8 * len(labels)
    if n_bytes >= 2**31:
        raise ValueError(f"A MATLAB file of this kind cannot hold {len(labels):,} labels. Use Parquet.")
    # Each line is a type, a length and the content.
    head = struct.pack("=2I", 14, 56 + n_bytes)  # a matrix
    head += struct.pack("=4I", 6, 8, 6, 0)  # of doubles
    head += struct.pack("=4I", 5, 8, len(labels), 1)  # in one column
    head += struct.pack("=2I8s", 1, 6, b"ptcIdx")
    head += struct.pack("=2I", 9, n_bytes)
    start, packer = file.seek(0, 2), zlib.compressobj(1)
    file.write(bytes(8) + packer.compress(head))
    for span in spans(len(labels), _SLICE_ROWS):
        file.write(packer.compress((labels[span] + 1.0).data))
    file.write(packer.flush())
    length = file.tell() - start - 8
    file.seek(start)
    file.write(struct.pack("=2I", 15, length))


def _rounded(values: Array) -> Array:
    with np.errstate(over="ignore"):  # a user's own score can be of any size
        return np.where(np.abs(values) < 1e6, values.round(_DECIMALS) + 0.0, values)


def _header(names: Sequence[str]) -> bytes:
    return (",".join(_cells(pa.array(names, pa.string())).to_pylist()) + "\n").encode()


def _lines(table: Any) -> Any:
    """Not pyarrow's CSV writer, which quotes every text cell, so that readers take "0.52" for text."""
    cells = [_cells(column.combine_chunks()) for column in table.columns]
    cells[-1] = _join(cells[-1], "\n")
    lines = _join(*cells, between=",")
    return _content(lines)


def _content(text: Any) -> Any:
    """The bytes of all the cells, end to end."""
    _, offsets, data = text.buffers()
    first, last = np.frombuffer(offsets, np.int64)[[text.offset, text.offset + len(text)]]
    return data[first:last] if last > first else b""


def _cells(column: Any) -> Any:
    """A column as the text of its CSV cells."""
    try:
        text = column.cast(pa.large_string())
    except pa.ArrowException:  # lists, or bytes that are not text
        values = [None if value is None else str(value) for value in column.to_pylist()]
        text = pa.array(values, pa.large_string())
    text = text.fill_null("")
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return text
    if pc.any(risky := pc.match_substring_regex(text, _FORMULA)).as_py():
        text = pc.if_else(pc.and_not(risky, pc.match_substring_regex(text, _NUMBER)), _join("'", text), text)
    content = bytes(_content(text))
    if any(byte in content for byte in _NEEDS_QUOTES):  # much quicker than asking each cell
        special = pc.match_substring_regex(text, f"[{_NEEDS_QUOTES.decode()}]")
        text = pc.if_else(special, _join('"', pc.replace_substring(text, '"', '""'), '"'), text)
    return text


def _join(*parts: Any, between: str = "") -> Any:
    typed = (pa.scalar(p, pa.large_string()) if isinstance(p, str) else p for p in (*parts, between))
    return pc.binary_join_element_wise(*typed)
