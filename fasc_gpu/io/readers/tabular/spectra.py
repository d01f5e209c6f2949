"""Turn a `Table` into chunks, whether it is wide, long, or has its particles in columns."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from fasc_gpu.io.cells import is_number, is_text, narrowed
from fasc_gpu.io.chunks import Chunk
from fasc_gpu.io.column_names import (
    has_time_unit,
    is_metadata_name,
    is_mz_title,
    is_summary,
    parse_header,
    parse_loose_mz,
    parse_mz,
    split_formula,
    unique_names,
)
from fasc_gpu.io.fill_values import without_fills
from fasc_gpu.io.readers.tabular.base import BadCell, Table
from fasc_gpu.io.readers.tabular.columns import Columns, classify
from fasc_gpu.io.readers.tabular.long import find_roles, read_long
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.sources.axis import MAX_MZ


def read_table(table: Table) -> Iterator[Chunk]:
    if roles := find_roles(table):
        yield read_long(table, roles)
    elif _particles_in_columns(table):
        yield _read_transposed(table)
    else:
        yield from _read_wide(table)
    table.report_fills()


def _read_wide(table: Table) -> Iterator[Chunk]:
    columns = classify(table)
    table.settle_decimal(columns.peaks)
    margins = sorted(set(range(table.width)) - {*columns.peaks, *columns.metadata})

    def work(batch: Any) -> Chunk:
        _refuse_filled(batch, margins)
        matrix = table.finite(table.numbers(batch, columns.peaks), batch, columns.peaks)
        _refuse_second_header(matrix, columns)
        metadata = batch.select(list(columns.metadata)).rename_columns(list(columns.metadata.values()))
        n_rows = len(matrix)
        if columns.metadata and is_text(metadata[0].type) and is_summary(str(metadata[0][-1].as_py())):
            n_rows -= 1  # A sum of fill values would pass for a measurement near them.
        measured = table.without_fills(matrix[:n_rows], columns.peaks)
        matrix = measured if n_rows == len(matrix) else np.concatenate([measured, matrix[n_rows:]])
        return Chunk(compact(matrix), columns.mz, metadata if columns.metadata else None, columns.names)

    chunks = table.map(columns.peaks, work)
    last = next(chunks)
    for chunk in chunks:
        yield last
        last = chunk
    yield _without_summary(table, last)


def _refuse_filled(batch: Any, margins: list[int]) -> None:
    for c in margins:
        text = pc.utf8_trim_whitespace(batch.column(c).cast(pa.string()))
        if (row := pc.index(pc.not_equal(text, ""), True).as_py()) >= 0:
            raise BadCell(row, c, "there is a value in a column that began empty and has no name")


def _refuse_second_header(matrix: Array, columns: Columns) -> None:
    """A signed header in another order is all numbers, and would pass for a spectrum."""
    mz = columns.mz
    if mz is None or len(mz) < 4 or mz.min() >= 0:
        return
    for row in np.flatnonzero(np.isin(matrix[:, :4], mz[mz != 0]).sum(axis=1) >= 3).tolist():
        if np.array_equal(np.sort(matrix[row]), np.sort(mz)):
            complaint = "this row repeats the header's m/z; save each table in a file of its own"
            raise BadCell(row, columns.peaks[0], complaint)


def _without_summary(table: Table, chunk: Chunk) -> Chunk:
    """A spreadsheet's closing row of totals is no particle."""
    while chunk.metadata is not None and len(chunk.metadata) and is_text(chunk.metadata[0].type):
        *before, label = (str(cell).strip() for cell in chunk.metadata[0][-2:].to_pylist())
        if not is_summary(label) or label in before:
            break
        table.note(f"left out the closing row {label!r}, which is no particle")
        chunk = chunk._replace(spectra=chunk.spectra[:-1], metadata=chunk.metadata[:-1])
    return chunk


def compact(matrix: Array) -> Any:
    """CSR, unless most values are peaks. Goes by columns, which is how Arrow holds them."""
    n_rows, n_columns = matrix.shape
    flat = matrix.ravel(order="F")
    where = np.flatnonzero(flat != 0)
    if 2 * len(where) > len(flat):
        return np.ascontiguousarray(narrowed(matrix))
    starts = np.searchsorted(where, np.arange(n_columns + 1) * n_rows).astype(np.int32)
    rows = where.astype(np.int32) % np.int32(n_rows)
    return sparse.csc_array((narrowed(flat[where]), rows, starts), shape=matrix.shape).tocsr()


def _first_column_is_axis(table: Table) -> bool:
    if table.names and is_mz_title(table.names[0]):
        return True
    cells, turned = table.sample(0), table.options.orientation == "columns"
    if (
        table.names
        and not turned
        and (has_time_unit(table.names[0]) or all(map(split_formula, table.names[:2])))
    ):
        return False
    labels = parse_header(cells) if turned else parse_mz(cells)
    found = {cell: mz for cell, mz in zip(cells, labels, strict=True) if mz is not None}
    rest = [cell for cell in cells if cell not in found]
    if len(found) < max(3, len(rest)) or len(found) + len(rest) < len(cells):
        return False
    mz = np.array([*found.values()])
    signed = bool((without_fills(mz) < 0).any()) and not (table.sample_numbers(table.width - 1) < 0).any()
    if turned:
        return signed or bool(rest) or not all(map(is_number, found)) or bool((np.diff(mz) > 0).all())
    spelled = all("mz" in cell.lower().replace("/", "") for cell in found)
    described = any(map(is_metadata_name, rest)) and not any(map(is_summary, rest))
    return spelled or described or (signed and not (mz % 1).any())


def _index_is_axis(table: Table) -> bool:
    """Whether an unnamed index holds signed whole numbers, as a transposed DataFrame's does."""
    if len(table.index_columns) != 1 or not table.names or table.names[table.index_columns[0]] != "index":
        return False
    labels = parse_mz(table.sample(table.index_columns[0]))
    mz = {value for value in labels if value is not None and value % 1 == 0 and abs(value) <= MAX_MZ}
    signed_header = any(value and value < 0 for value in parse_mz(table.names))
    return len(mz) == len(labels) > 2 and min(mz) < 0 and not signed_header


def _particles_in_columns(table: Table) -> bool:
    if not table.options.orientation and _index_is_axis(table):
        raise table.error(
            'the index looks like m/z; pass orientation="columns" if each column is a particle, '
            'or orientation="rows" if each row is'
        )
    if table.options.orientation or table.plain:
        return table.options.orientation == "columns"
    if table.names and is_mz_title(table.names[0]):
        table.note("particles are in columns")
        return True
    signed_header = any(mz and mz < 0 for mz in parse_mz(table.names or ()))
    if not signed_header and _first_column_is_axis(table):
        raise table.error(
            'the first column looks like m/z; pass orientation="columns" if each other column is a '
            'particle, or orientation="rows" if each row is'
        )
    return False


def _could_label(cells: list[str]) -> bool:
    return not all(map(is_number, filter(None, cells))) or len(set(cells)) == len(cells)


def _read_transposed(table: Table) -> Chunk:
    labelled = _first_column_is_axis(table) or bool(table.index_columns)
    names = table.names
    particles = [
        c for c in range(int(labelled), table.width) if not names or names[c] or any(table.sample(c))
    ]
    if names and not names[0] and particles[:1] == [0] and _could_label(table.sample(0)):
        table.note("left out the first column, which has no name, as labels of the rows that are no m/z")
        del particles[0]
    margins = sorted(set(range(1, table.width)).difference(particles))
    loose = labelled and parse_header(table.sample(0)) != parse_mz(table.sample(0))
    if not particles:
        raise table.error("there are no spectra in it, for it has no column beside the m/z")
    if labelled:
        table.note("the first column holds the m/z")
    table.settle_decimal(particles)

    def work(batch: Any) -> tuple[Any, list[float], list[tuple[str, Any]]]:
        labels = [str(cell).strip() for cell in batch.column(0).to_pylist()] if labelled else []
        mz = parse_mz(labels)
        if loose:
            mz = [parse_loose_mz(label) if m is None else m for label, m in zip(labels, mz, strict=True)]
        _refuse_filled(batch, margins)
        described = [row for row, value in enumerate(mz) if value is None]
        facts = [(labels[row], pa.array([batch[c][row].as_py() for c in particles])) for row in described]
        matrix = np.array(table.numbers(batch, particles))
        matrix[described] = 0
        matrix = np.delete(table.finite(matrix, batch, particles), described, axis=0)
        matrix = table.without_fills(matrix.T, whole_rows=False).T
        return sparse.csr_array(narrowed(matrix)), [value for value in mz if value is not None], facts

    blocks, axes, described = zip(*table.map((), work), strict=True)
    facts = [fact for some in described for fact in some]
    if facts:
        listing = ", ".join(repr(label) for label, _ in facts[:10])
        table.note(f"{len(facts):,} row(s) name no m/z, so they are metadata: {listing}")
    if names:
        if unnamed := [c for c in particles if not names[c]]:
            table.note(f"{len(unnamed):,} particle(s) have no name, first that in {table.title(unnamed[0])}")
        facts.insert(0, ("particle", pa.array([names[c] for c in particles])))
    metadata = pa.table([cells for _, cells in facts], unique_names(name or "unnamed" for name, _ in facts))
    mz = np.concatenate(axes) if labelled else None
    return Chunk(sparse.vstack(blocks).T.tocsr(), mz, metadata if facts else None)
