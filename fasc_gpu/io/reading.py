"""Files, folders and DataFrames -> one data set. To add a format, write its reader and list it in FORMATS."""

from __future__ import annotations

import glob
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

from fasc_gpu._arrays import Array, Csr
from fasc_gpu.axis import check_axis, parse_axis
from fasc_gpu.io.chunks import METADATA_OPTIONS, Chunk, ReadOptions, SpooledOptions
from fasc_gpu.io.folder import is_system_file
from fasc_gpu.io.joining import collect, join_metadata, join_sources
from fasc_gpu.io.spool import Spool
from fasc_gpu.io.store import manifest
from fasc_gpu.params import check_choice, check_integer, check_number
from fasc_gpu.sources import Source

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
    "store": ("store", ".fasc"),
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
    options: ReadOptions = ReadOptions()  # the user's, and those that a store remembers


class Stream(NamedTuple):
    chunks: Iterator[tuple[str, Chunk]]  # with the name of each one's file
    files: list[str]
    notes: list[str]  # grows as the chunks are read
    options: ReadOptions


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
    chunks, _, notes, given = stream_files(path, ReadOptions(**options), Spool())
    spectra, mz, table = collect(chunks, given.bin_width)
    for note in dict.fromkeys(notes):
        logging.getLogger("fasc_gpu").info(note)
    if table is None:
        return Spectra(spectra, pandas.DataFrame(index=range(spectra.shape[0])), mz)
    return Spectra(spectra, interpret(table, given).frame, mz)


def open_dataset(
    given: Any, options: ReadOptions, spool: Spool | None = None, *, metadata: bool = True
) -> Dataset:
    """Read what cannot be opened lazily, into `spool` as it arrives."""
    spool, chunks, tables = spool or Spool(), [], []
    stream = stream_files(given, options, spool, metadata=metadata)
    for name, chunk in stream.chunks:
        chunks.append((name, chunk._replace(spectra=spool.rows(chunk.spectra), metadata=None)))
        table = chunk.metadata if manifest.is_store(name) else spool.table(chunk.metadata)
        tables.append((name, chunk.spectra.shape[0], table))
    source = join_sources(chunks, stream.options.bin_width)
    table = join_metadata(tables, spool) if metadata else None
    return Dataset(source, table, stream.files, list(dict.fromkeys(stream.notes)), stream.options)


def stream_files(given: Any, options: ReadOptions, spool: Spool, *, metadata: bool = True) -> Stream:
    """The options and the files' names are checked now, and the files are read as the chunks are taken."""
    options, notes, frame = _checked(options), list[str](), is_frame(given)
    files = [] if frame else list_files([given] if isinstance(given, str | os.PathLike) else given, options)
    options = _remembered(files, options)
    spooled = SpooledOptions(**vars(options), spool=spool)

    def chunks() -> Iterator[tuple[str, Chunk]]:
        for name in files or ["X"]:
            module = "tabular.frame" if frame else _reader_of(name, options)
            for chunk in _chunks(module, given if frame else name, name, spooled, notes):
                table = chunk.metadata if metadata else None
                yield name, chunk._replace(metadata=table() if callable(table) else table)

    return Stream(chunks(), files, notes, options)


def _remembered(files: Sequence[str], options: ReadOptions) -> ReadOptions:
    """With what the stores among these files were told when they were made."""
    stores = [manifest.load(file) for file in files if manifest.is_store(file)]
    changes: dict[str, Any] = {
        name: store.hints[name]
        for store in stores
        for name in METADATA_OPTIONS
        # The other files' numbers are read by `decimal` too, and they may have another mark.
        if name in store.hints and (name != "decimal" or len(stores) == len(files))
        if getattr(options, name) is None
    }
    if stores and len(stores) == len(files):
        changes["bin_width"] = min(store.bin_width for store in stores)
    return replace(options, **changes)


def is_frame(data: Any) -> bool:
    return any(
        kind.__name__ == "DataFrame" and kind.__module__.startswith("pandas") for kind in type(data).__mro__
    )


def list_files(paths: Iterable[PathLike], options: ReadOptions) -> list[str]:
    files: list[str] = []
    for path in [os.fspath(path) for path in paths]:
        if not os.path.isdir(path) or manifest.is_store(path):
            os.stat(path)  # a missing file fails now, not after the others have been read
            files.append(path)
            continue
        names = [name for name in os.listdir(path) if not _is_hidden(name)]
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


def expand_wildcards(path: str) -> list[str]:
    """What `*` and `?` match, ordered as a folder's files are. Any other path comes back as it is."""
    if os.path.lexists(path):
        return [path]
    matches = glob.glob(path.replace("[", "[[]"))  # To Windows, a bracket is part of the name.
    return sorted((m for m in matches if not _is_hidden(os.path.basename(m))), key=_natural) or [path]


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or is_system_file(name)


def _natural(name: str) -> tuple[list[str], str]:
    """Sorts day2 before day10."""
    return [part.zfill(30) if part.isdigit() else part.lower() for part in re.split(r"(\d+)", name)], name


def _format_of(name: str) -> str | None:
    return _BY_SUFFIX.get(Path(name.lower().removesuffix(".gz")).suffix)


def _reader_of(file: str, options: ReadOptions) -> str:
    if (kind := "store" if manifest.is_store(file) else options.format or _format_of(file)) is None:
        raise ValueError(
            f"The name of {file} does not tell its format. Known are {' '.join(_BY_SUFFIX)}; "
            f'or say which it is, as in format="csv" (one of {", ".join(FORMATS)}).'
        )
    return FORMATS[kind][0]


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
