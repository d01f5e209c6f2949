"""Files, folders and DataFrames as one data set."""

from __future__ import annotations

import html
import logging
import os
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from fasc_gpu.io import preparing, recorded
from fasc_gpu.io.chunks import METADATA_OPTIONS, Chunk, ReadOptions, SpooledOptions
from fasc_gpu.io.fill_values import parse_fills
from fasc_gpu.io.formats import FORMATS, PathLike, list_files, reader_of
from fasc_gpu.io.joining import collect, join_metadata, join_sources
from fasc_gpu.io.store import manifest
from fasc_gpu.runtime.arrays import Array, Csr
from fasc_gpu.runtime.checks import check_choice, check_integer, check_number
from fasc_gpu.runtime.spool import Spool
from fasc_gpu.sources.axis import describe_axis, is_fractional, parse_axis
from fasc_gpu.sources.base import Source

_CHOICES = {
    "format": FORMATS,
    "orientation": ("rows", "columns"),
    "empty_cells": ("zero",),
    "date_order": ("dmy", "mdy", "ymd"),
    "peak_value": ("area", "height"),
    "pkl_order": ("enchilada", "fates"),
}
_ATTRS_KEY = "fasc_gpu"
_SHOWN_ROWS, _SHOWN_COLUMNS = 5, 20


class Spectra(NamedTuple):
    """What `read` returns. `cluster` and `predict` take it whole."""

    spectra: Csr  # one particle a row
    metadata: Any  # a pandas DataFrame with a line for each, perhaps of no columns
    mz: Array | None  # of each column: +1, +2, ... then -1, -2, ...; None if the files do not say

    def _repr_html_(self) -> str:
        (n_rows, width), (names, reading) = self.spectra.shape, remembered_by(self)
        lines = [f"{n_rows:,} spectra x {width:,} columns"]
        if self.mz is not None:
            lines.append(f"m/z {describe_axis(np.asarray(self.mz))}")
        elif names:
            lines.append(", ".join(names[:_SHOWN_COLUMNS]) + (", ..." if width > _SHOWN_COLUMNS else ""))
        else:
            lines.append("no m/z axis")
        lines += [f"read {recorded.phrase(reading, name)}" for name in reading]
        text = f"<p>{'<br>'.join(map(html.escape, lines))}</p>"
        if is_frame(self.metadata) and len(self.metadata.columns):
            text += self.metadata.head(_SHOWN_ROWS).to_html(max_cols=_SHOWN_COLUMNS, escape=True)
        return f"<div>{text}</div>"


def remembered_by(data: Spectra) -> tuple[list[str] | None, dict[str, Any]]:
    """The column names and the recorded options. The tuple has no room for them, so its metadata has them."""
    found = data.metadata.attrs.get(_ATTRS_KEY, {}) if is_frame(data.metadata) else {}
    names = found.get("names")
    return names if names and len(names) == data.spectra.shape[-1] else None, dict(found.get("reading", {}))


class Dataset(NamedTuple):
    source: Source
    metadata: Any  # a pyarrow Table with the files' own text, or None
    files: list[str]
    notes: list[str]
    options: ReadOptions = ReadOptions()  # the user's, and those that a store remembers


class Stream(NamedTuple):
    chunks: Iterator[tuple[str, Chunk]]  # with the name of each one's file
    files: list[str]
    notes: list[str]  # whole once the chunks have been read
    options: ReadOptions


def read(path: PathLike | Sequence[PathLike] | Any, **options: Any) -> Spectra:
    """Read a file, several files, a folder or a DataFrame into spectra, metadata and an m/z axis.

    The options override the reader's guesses: `format`, `variable`, `orientation`, `mz`, `metadata_columns`,
    `peak_columns`, `header`, `skip_rows`, `encoding`, `separator`, `decimal`, `empty_cells`, `fill_values`,
    `date_order`, `time_column`, `size_column`, `bin_width`, `peak_value` and `pkl_order`. Raw TSI data takes
    `mass_calibration`, `size_calibration`, `min_height`, `min_area` and `min_relative_area`.

    These change the spectra. A result or a store records them, and reads later files alike:

    align, align_ions
        Correct each particle's mass scale, and then bin by `bin_width`. It needs fractional m/z. The
        corrections are added to the metadata. `align_ions` lists signed m/z to replace the built-in ions.
    mz_range, exclude_mz
        The signed m/z to keep, as in "10:300,-10:-300" or (10, 300), and to leave out, as in [19, 37].
    ms_level
        The only MS level to read.
    """
    import pandas

    from fasc_gpu.io.metadata import interpret

    if unknown := set(options) - {field.name for field in fields(ReadOptions)}:
        known = ", ".join(field.name for field in fields(ReadOptions))
        raise TypeError(f"read has no option {min(unknown)!r}. It has: {known}.")
    chunks, _, notes, given = stream_files(path, ReadOptions(**options), Spool())
    spectra, mz, columns, table = collect(chunks, given.bin_width)
    found = None if table is None else interpret(table, given)
    for note in dict.fromkeys([*notes, *(found.notes if found else ())]):
        logging.getLogger("fasc_gpu").info(note)
    frame = found.frame if found else pandas.DataFrame(index=range(spectra.shape[0]))
    names = list(columns.names or ()) if mz is None else []
    facts = {"names": names, "reading": recorded.record_of(given, columns.unalignable)}
    if any(facts.values()):
        frame.attrs[_ATTRS_KEY] = facts
    return Spectra(spectra, frame, mz)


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
    source.reading = recorded.record_of(stream.options, all(chunk.unalignable for _, chunk in chunks))
    table = join_metadata(tables, spool) if metadata else None
    return Dataset(source, table, stream.files, list(dict.fromkeys(stream.notes)), stream.options)


def stream_files(given: Any, options: ReadOptions, spool: Spool, *, metadata: bool = True) -> Stream:
    """The options and the files' names are checked now, and the files are read as the chunks are taken."""
    options, notes = _checked(options), list[str]()
    files = _files(given, options)
    stores = {file: manifest.load(file) for file in files if manifest.is_store(file)}
    options = _remembered(options, stores, only_stores=stores.keys() == set(files))
    spooled = SpooledOptions(**vars(options), spool=spool)

    def chunks() -> Iterator[tuple[str, Chunk]]:
        preparation, origins = preparing.Preparation(options, notes), dict[str, list[str]]()
        for name in files or ["X"]:
            done, own = stores[name].reading if name in stores else None, list[str]()
            found = _read_one(given, name, spooled, own)
            for chunk in preparation.file(name, found, done):
                table = chunk.metadata if metadata else None
                yield name, chunk._replace(metadata=table() if callable(table) else table)
            for note in dict.fromkeys(own):
                origins.setdefault(note, []).append(name)
        notes[:0] = [_with_origin(note, names, len(files)) for note, names in origins.items()]
        preparation.finish()

    return Stream(chunks(), files, notes, options)


def _with_origin(note: str, names: Sequence[str], n_files: int) -> str:
    """A reader's note is about one file, and any count in it holds for that file alone."""
    if n_files <= 1 or (len(names) == n_files and not any(map(str.isdigit, note))):
        return note
    return f"{note} (in {names[0]})" if len(names) == 1 else f"{note} (in each of {len(names):,} files)"


def has_fractional_mz(given: Any, options: ReadOptions) -> bool:
    """Whether alignment has something to work with, by the first chunk of the first file."""
    options = _checked(options)
    if options.mz is not None:
        return is_fractional(options.mz)
    name = (_files(given, options) or ["X"])[0]
    first = next(_read_one(given, name, SpooledOptions(**vars(options), spool=Spool()), []), None)
    return first is not None and preparing.has_fractional_mz(first)


def _files(given: Any, options: ReadOptions) -> list[str]:
    if is_frame(given):
        return []
    return list_files([given] if isinstance(given, str | os.PathLike) else given, options)


def _read_one(given: Any, name: str, options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    module, what = ("readers.dataframe", given) if is_frame(given) else (reader_of(name, options), name)
    yield from import_module(f"fasc_gpu.io.{module}").read(what, options, notes)


def _remembered(options: ReadOptions, stores: dict[str, manifest.Manifest], only_stores: bool) -> ReadOptions:
    """With what the stores among the files were told when they were made."""
    # A list of ions goes first, so that a store which was aligned without it is seen to conflict.
    for file, store in sorted(stores.items(), key=lambda item: "align_ions" not in item[1].reading):
        options = recorded.including(options, store.reading, file)
    changes: dict[str, Any] = {
        name: store.hints[name]
        for store in stores.values()
        for name in METADATA_OPTIONS
        # The other files' numbers are read by `decimal` too, and they may have another mark.
        if name in store.hints and (name != "decimal" or only_stores)
        if getattr(options, name) is None
    }
    binned_anew = options.align and any(
        "align" not in store.reading and is_fractional(np.array(store.mz or [])) for store in stores.values()
    )
    if stores and only_stores and not binned_anew:
        changes["bin_width"] = min(store.bin_width for store in stores.values())
    return replace(options, **changes)


def is_frame(data: Any) -> bool:
    return any(
        kind.__name__ == "DataFrame" and kind.__module__.startswith("pandas") for kind in type(data).__mro__
    )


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
    if options.fill_values is not None:
        changes["fill_values"] = parse_fills(options.fill_values)
    if options.skip_rows is not None:
        changes["skip_rows"] = check_integer("skip_rows", options.skip_rows, low=0)
    for name, highest in (("min_height", np.inf), ("min_area", np.inf), ("min_relative_area", 1)):
        if getattr(options, name) is not None:
            changes[name] = check_number(name, getattr(options, name), 0, highest)
    for name in ("mass_calibration", "size_calibration"):
        if (path := getattr(options, name)) is not None:
            if not isinstance(path, str | os.PathLike):
                raise TypeError(f"{name} must be the path of a file, not {path!r:.60}.")
            changes[name] = os.fspath(path)
    changes["bin_width"] = check_number("bin_width", options.bin_width, 1e-6, 1e3)
    return recorded.checked(replace(options, **changes))
