"""Files, folders and DataFrames -> one data set. To add a format, write its reader and list it in FORMATS."""

from __future__ import annotations

import logging
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields, replace
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fasc_gpu._arrays import Array, Csr, csr_view
from fasc_gpu.axis import check_axis, lay_out, parse_axis, places_in
from fasc_gpu.io.chunks import CHUNK_ENTRIES, Chunk, ReadOptions
from fasc_gpu.params import check_choice, check_integer, check_number
from fasc_gpu.sources import JoinedSource, MappedSource, Source, as_source

FORMATS = {  # name: (module in this package, suffixes)
    "csv": ("tabular.text", ".csv .tsv .tab .txt .dat .asc"),
    "xlsx": ("tabular.excel", ".xlsx .xlsm"),
    "parquet": ("tabular.parquet", ".parquet .pq"),
    "numpy": ("matrices.numpy", ".npy .npz"),
    "mat": ("matrices.matlab", ".mat"),
    "hdf5": ("matrices.hdf5", ".h5 .hdf5 .hdf .h5ad"),
    "fates": ("peaks.fates", ""),
    "pkl": ("peaks.pkl", ".pkl"),
    "mzml": ("peaks.mzml", ".mzml"),
    "mgf": ("peaks.mgf", ".mgf"),
}
_BY_SUFFIX = {suffix: name for name, (_, suffixes) in FORMATS.items() for suffix in suffixes.split()}
_CHOICES = {
    "format": FORMATS,
    "orientation": ("rows", "columns"),
    "empty_cells": ("zero",),
    "date_order": ("dmy", "mdy"),
    "peak_value": ("area", "height"),
    "pkl_order": ("enchilada", "fates"),
}
_FATES_PARTS = re.compile(r"(?i)PEAKMAT_.*\.bin|DataList\.mat|datadef\.mat")

PathLike = str | os.PathLike[str]


class Spectra(NamedTuple):
    """What `read` returns. `cluster` and `predict` take it whole."""

    spectra: Csr  # one particle a row
    metadata: Any  # a pandas DataFrame with a line for each, perhaps of no columns
    mz: Array | None  # of each column: +1, +2, ... then -1, -2, ...; None if the files do not say


class Dataset(NamedTuple):
    source: Source
    metadata: Any  # a pyarrow Table with the files' own text, or None
    files: list[str]
    notes: list[str]


def read(path: PathLike | Sequence[PathLike] | Any, **options: Any) -> Spectra:
    """Read a file, several files, a folder or a DataFrame into spectra, metadata and an m/z axis.

    The options override the reader's guesses: `format`, `variable`, `orientation`, `mz`, `metadata_columns`,
    `peak_columns`, `header`, `skip_rows`, `encoding`, `separator`, `decimal`, `empty_cells`, `date_order`,
    `time_column`, `size_column`, `bin_width`, `peak_value` and `pkl_order`.
    """
    import pandas

    from fasc_gpu.io.metadata import interpret

    if unknown := set(options) - {field.name for field in fields(ReadOptions)}:
        known = ", ".join(field.name for field in fields(ReadOptions))
        raise TypeError(f"read has no option {min(unknown)!r}. It has: {known}.")
    given = _checked(ReadOptions(**options))
    source, table, _, notes = open_dataset(path, given)
    for note in notes:
        logging.getLogger("fasc_gpu").info(note)
    metadata = (
        pandas.DataFrame(index=range(source.n_rows)) if table is None else interpret(table, given).frame
    )
    del table
    return Spectra(_collect(source), metadata, source.mz)


def open_dataset(given: Any, options: ReadOptions) -> Dataset:
    options, notes = _checked(options), list[str]()
    if is_frame(given):
        files, chunks = [], [("X", chunk) for chunk in _chunks("tabular.frame", given, "X", options, notes)]
    else:
        files = list_files([given] if isinstance(given, str | os.PathLike) else given, options)
        chunks = [(file, chunk) for file in files for chunk in file_chunks(file, options, notes)]
    return Dataset(
        join_sources(chunks, options.bin_width), join_metadata(chunks), files, list(dict.fromkeys(notes))
    )


def is_frame(data: Any) -> bool:
    return any(
        kind.__name__ == "DataFrame" and kind.__module__.startswith("pandas") for kind in type(data).__mro__
    )


def list_files(paths: Iterable[PathLike], options: ReadOptions) -> list[str]:
    files: list[str] = []
    for path in [os.fspath(path) for path in paths]:
        if not os.path.isdir(path):
            os.stat(path)  # a missing file fails now, not after the others have been read
            files.append(path)
            continue
        names = [name for name in os.listdir(path) if not name.startswith((".", "~$"))]
        if any(name.lower().startswith("peakmat_") for name in names):
            names = [name for name in names if not _FATES_PARTS.fullmatch(name)]
        readable = [
            name
            for name in names
            if os.path.isfile(Path(path, name)) and (options.format or _format_of(name))
        ]
        if not readable:
            raise ValueError(f"The folder {path} holds no file that can be read ({' '.join(_BY_SUFFIX)}).")
        if skipped := sorted(set(names) - set(readable)):
            warnings.warn(f"Left out of {path}, as no known format: {', '.join(skipped):.300}", stacklevel=2)
        files += [os.path.join(path, name) for name in sorted(readable, key=_natural)]
    if not files:
        raise ValueError("No file was given.")
    return files


def _natural(name: str) -> tuple[list[str], str]:
    """Sorts day2 before day10."""
    return [part.zfill(30) if part.isdigit() else part.lower() for part in re.split(r"(\d+)", name)], name


def _format_of(name: str) -> str | None:
    return _BY_SUFFIX.get(Path(name.lower().removesuffix(".gz")).suffix)


def file_chunks(file: str, options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    if (kind := options.format or _format_of(file)) is None:
        raise ValueError(
            f"The name of {file} does not tell its format. Known are {' '.join(_BY_SUFFIX)}; "
            f'or say which it is, as in format="csv" (one of {", ".join(FORMATS)}).'
        )
    return _chunks(FORMATS[kind][0], file, file, options, notes)


def _chunks(module: str, given: Any, name: str, options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    """A reader's chunks that have rows, with their axis checked or overridden."""
    n_rows, last, checked = 0, None, None
    for chunk in import_module(f"fasc_gpu.io.{module}").read(given, options, notes):
        mz = chunk.mz if options.mz is None else options.mz
        if mz is not None and mz is not last:  # chunks mostly share one array
            last, checked = mz, check_axis(np.asarray(mz), name)
        if mz is not None and len(mz) != chunk.spectra.shape[1]:
            raise ValueError(
                f"mz lists {len(mz)} values, but {name} has {chunk.spectra.shape[1]} spectrum columns."
            )
        if chunk.spectra.shape[0]:
            n_rows += chunk.spectra.shape[0]
            yield chunk._replace(mz=None if mz is None else checked)
    if n_rows == 0:
        raise ValueError(f"{name} is empty: it holds no spectra.")


def _checked(options: ReadOptions) -> ReadOptions:
    changes: dict[str, Any] = {
        name: check_choice(name, getattr(options, name), choices)
        for name, choices in _CHOICES.items()
        if getattr(options, name) is not None
    }
    for name in ("metadata_columns", "peak_columns"):
        if isinstance(getattr(options, name), str | int):
            changes[name] = [getattr(options, name)]
    if options.mz is not None:
        changes["mz"] = parse_axis(options.mz)
    if options.skip_rows is not None:
        changes["skip_rows"] = check_integer("skip_rows", options.skip_rows, low=0)
    return replace(options, **changes, bin_width=check_number("bin_width", options.bin_width, 1e-6, 1e3))


def join_sources(chunks: Sequence[tuple[str, Chunk]], step: float) -> Source:
    (first_name, first), axis = chunks[0], None
    for name, chunk in chunks:
        if (chunk.mz is None) != (first.mz is None):
            bare, other = (name, first_name) if chunk.mz is None else (first_name, name)
            raise ValueError(
                f'{other} has an m/z axis but {bare} has none. Give one, as in mz="1:300,-1:-300".'
            )
        if chunk.names and first.names and list(chunk.names) != list(first.names):
            raise ValueError(f"{name} and {first_name} have different columns, or another order of them.")
    if first.mz is not None:
        axis = lay_out({id(c.mz): c.mz for _, c in chunks if c.mz is not None}.values(), step)
        if len(axis) == 0:
            raise ValueError(f"{first_name} holds no spectra: there is no peak at any m/z but 0.")
    parts: list[Source] = []
    for name, chunk in chunks:
        empty = (chunk.spectra.shape[0], 1)
        part = as_source(chunk.spectra if chunk.spectra.shape[1] else sparse.csr_array(empty), name)
        if parts and parts[-1].name == name:
            part.first_row = parts[-1].first_row + parts[-1].n_rows
        if axis is not None and chunk.mz is not None and not np.array_equal(axis, chunk.mz):
            part = MappedSource(part, places_in(axis, chunk.mz if len(chunk.mz) else np.zeros(1)), len(axis))
        parts.append(part)
    source = parts[0] if len(parts) == 1 else JoinedSource(parts)
    source.mz, source.names = axis, first.names
    return source


def join_metadata(chunks: Sequence[tuple[str, Chunk]]) -> Any:
    """Columns that a file lacks are empty for its rows. With several files, a column says which."""
    several = len({name for name, _ in chunks}) > 1
    if not several and all(chunk.metadata is None or not chunk.metadata.num_columns for _, chunk in chunks):
        return None
    import pyarrow as pa

    tables = [pa.table({}) if chunk.metadata is None else chunk.metadata for _, chunk in chunks]
    types: dict[str, set[Any]] = {}
    for field in (field for table in tables for field in table.schema):
        types.setdefault(field.name, set()).add(field.type)
    columns = {}
    if several:
        title = "source_file"
        while title in types:
            title += "_"
        names = list(dict.fromkeys(name for name, _ in chunks))
        numbers = {name: np.int32(number) for number, name in enumerate(names)}
        which = np.concatenate([np.full(chunk.spectra.shape[0], numbers[name]) for name, chunk in chunks])
        text = [os.fsencode(name).decode(errors="replace") for name in names]
        columns[title] = pa.DictionaryArray.from_arrays(which, text)
    for title, found in types.items():
        kinds = found - {pa.null()}
        kind = kinds.pop() if len(kinds) == 1 else pa.string()  # text loses nothing where files disagree
        pieces = [
            table[title].cast(kind).chunks
            if title in table.schema.names
            else [pa.nulls(chunk.spectra.shape[0], kind)]
            for table, (_, chunk) in zip(tables, chunks, strict=True)
        ]
        columns[title] = pa.chunked_array([piece for group in pieces for piece in group], kind)
    return pa.table(columns)


def _collect(source: Source) -> Csr:
    """Checked and as one matrix, never dense on the way."""
    from fasc_gpu.backends.clean import read_clean
    from fasc_gpu.similarity import make_score

    plain = make_score(source.n_columns, "cosine", None, "outlier", None)
    values, columns = np.empty(0, np.float32), np.empty(0, np.int32)
    offsets = np.zeros(source.n_rows + 1, np.int64)
    for span in source.split(CHUNK_ENTRIES, None):
        piece, start = sparse.csr_array(read_clean(source, span, plain)), len(values)
        values = values.astype(np.result_type(values, piece.data), copy=False)
        for whole, part in ((values, piece.data), (columns, piece.indices)):
            whole.resize(start + piece.nnz, refcheck=False)  # in place, so the data is never held thrice
            whole[start:] = part
        offsets[span.start + 1 : span.stop + 1] = offsets[span.start] + piece.indptr[1:]
    index = np.int32 if len(values) < 2**31 else np.int64
    return csr_view(values, columns.astype(index, copy=False), offsets.astype(index), source.n_columns)
