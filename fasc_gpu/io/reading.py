"""Files, folders and DataFrames as one data set."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from fasc_gpu.io.chunks import METADATA_OPTIONS, Chunk, Peaks, ReadOptions, SpooledOptions
from fasc_gpu.io.formats import FORMATS, PathLike, list_files, reader_of
from fasc_gpu.io.joining import collect, join_metadata, join_sources
from fasc_gpu.io.readers.peaks.binning import bin_peaks
from fasc_gpu.io.store import manifest
from fasc_gpu.runtime.arrays import Array, Csr
from fasc_gpu.runtime.checks import check_choice, check_integer, check_number
from fasc_gpu.runtime.spool import Spool
from fasc_gpu.sources.axis import check_axis, parse_axis
from fasc_gpu.sources.base import Source

_CHOICES = {
    "format": FORMATS,
    "orientation": ("rows", "columns"),
    "empty_cells": ("zero",),
    "date_order": ("dmy", "mdy"),
    "peak_value": ("area", "height"),
    "pkl_order": ("enchilada", "fates"),
}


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
            module = "readers.dataframe" if frame else reader_of(name, options)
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


def _chunks(module: str, given: Any, name: str, options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    """A reader's chunks that have rows, with their axis checked or overridden."""
    n_rows, last, checked = 0, None, None
    for chunk in import_module(f"fasc_gpu.io.{module}").read(given, options, notes):
        if isinstance(peaks := chunk.spectra, Peaks):
            spectra, axis = bin_peaks(*peaks[:4], options.bin_width, peaks.place)
            chunk = chunk._replace(spectra=spectra, mz=axis)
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
