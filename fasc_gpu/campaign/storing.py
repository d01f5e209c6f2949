"""A campaign's input as a store: the user's own, or a new one in the campaign's folder."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from scipy import sparse

from fasc_gpu.campaign import folder as files
from fasc_gpu.campaign.choices import Sample
from fasc_gpu.io.chunks import METADATA_OPTIONS, Chunk, ReadOptions
from fasc_gpu.io.joining import join_sources
from fasc_gpu.io.readers.tabular.typed import decoded
from fasc_gpu.io.reading import Spectra, Stream, is_frame, open_dataset, stream_files
from fasc_gpu.io.store import manifest, write_files
from fasc_gpu.io.times_and_sizes import find_times_and_sizes
from fasc_gpu.run.inputs import as_source
from fasc_gpu.runtime.arrays import Array, stack
from fasc_gpu.runtime.progress import stage
from fasc_gpu.runtime.spool import Spool
from fasc_gpu.similarity import make_score
from fasc_gpu.sources.axis import bin_width_of, parse_axis
from fasc_gpu.sources.base import Source
from fasc_gpu.sources.clean import read_clean

_CHANGE_SPECTRA = ("mz", "mz_range", "exclude_mz", "ms_level", "align", "align_ions")
_SAMPLE_SPANS, _SAMPLE_ENTRIES = 16, 2**18


class Stored(NamedTuple):
    store: Path
    source: Source
    sample: Sample
    times: Array | None
    sizes: Array | None
    time_column: str | None
    size_column: str | None
    options: ReadOptions
    notes: list[str]


def paths_of(inputs: Any) -> list[str]:
    """Empty for data in memory."""
    given = inputs if isinstance(inputs, list | tuple) else [inputs]
    return [os.fspath(path) for path in given] if all(isinstance(p, str | os.PathLike) for p in given) else []


def is_readable(inputs: Any) -> bool:
    return is_frame(inputs) or bool(paths_of(inputs))


def usable_store(inputs: Any, options: ReadOptions) -> Path | None:
    """The input itself, if it is one store that has been read as the options ask."""
    if len(paths := paths_of(inputs)) != 1 or not manifest.is_store(paths[0]):
        return None
    recorded = manifest.load(paths[0]).reading
    wanted = {name: value for name in _CHANGE_SPECTRA if (value := getattr(options, name)) is not None}
    same = all(np.array_equal(value, recorded.get(name, False)) for name, value in wanted.items())
    return Path(paths[0]).resolve() if same else None


def first_sample(inputs: Any, options: ReadOptions, spool: Spool) -> Sample:
    """Of the first chunk, before any alignment."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They come again when the input is read whole.
        stream = stream_files(inputs, options, spool)
        with closing(stream.chunks) as chunks:  # type: ignore[type-var]
            name, chunk = next(chunks)
            source = join_sources([(name, chunk)], stream.options.bin_width)
            return _sample(source, stream.files, chunk.metadata)


def store_input(
    inputs: Any,
    options: ReadOptions,
    folder: Path,
    spool: Spool,
    progress: bool | None,
    earlier: files.Record | None = None,
) -> Stored:
    """Columns of times and sizes that the user named for an `earlier` campaign come before a guess."""
    with _noting() as warned:
        if (store := usable_store(inputs, options)) is None:
            store = folder / files.STORE
            stream = (
                stream_files(inputs, options, spool) if is_readable(inputs) else _in_memory(inputs, options)
            )
            with stage(progress, "Reading", "particles") as advance:
                write_files(store, stream.chunks, stream.options, stream.notes, advance=advance)
        hints: dict[str, Any] = {name: getattr(options, name) for name in METADATA_OPTIONS}
        source, metadata, _, notes, options = open_dataset([store], ReadOptions(**hints), spool)
        origins = list(dict.fromkeys(part.origin for part in manifest.load(str(store)).parts))
        sample = _sample(source, origins, metadata)
        if metadata is None:
            if options.time_column or options.size_column:
                raise ValueError("The input has no metadata, so time_column and size_column name nothing.")
            return Stored(store, source, sample, None, None, None, None, options, [*notes, *warned()])
        if earlier is not None:
            options = _with_columns_of(earlier, options, metadata.column_names)
        _, time_column, size_column, times, sizes, more = find_times_and_sizes(metadata, options, spool)
        times = None if times is None else times.astype("M8[us]", copy=False)
        return Stored(
            store, source, sample, times, sizes, time_column, size_column, options, [*notes, *more, *warned()]
        )


def _with_columns_of(earlier: files.Record, options: ReadOptions, present: list[str]) -> ReadOptions:
    chosen: dict[str, Any] = {
        choice.option: choice.value
        for choice in earlier.choices
        if choice.option in ("time_column", "size_column")
        and choice.value in present
        and getattr(options, choice.option) is None
    }
    return replace(options, **chosen)


def _in_memory(data: Any, options: ReadOptions) -> Stream:
    allowed = ("mz", "bin_width", *METADATA_OPTIONS)
    for name in (field.name for field in fields(options) if field.name not in allowed):
        if getattr(options, name) not in (None, False):
            raise TypeError(
                f"{name} is an option for files and DataFrames. Pass it to fasc_gpu.read instead."
            )
    source = as_source(data)
    mz = source.mz if options.mz is None else parse_axis(options.mz)
    if mz is not None and len(mz) != source.n_columns:
        raise ValueError(f"mz lists {len(mz)} values, but X has {source.n_columns} columns.")
    frame, table = data.metadata if isinstance(data, Spectra) else None, None
    if frame is not None and frame.shape[1]:
        if len(frame) != source.n_rows:
            raise ValueError(f"X has {source.n_rows:,} spectra but metadata for {len(frame):,}.")
        table = pa.table([_as_arrow(column) for _, column in frame.items()], list(map(str, frame.columns)))
    step = None if mz is None else bin_width_of(mz)
    options = replace(options, bin_width=step or options.bin_width, **source.reading)
    return Stream(iter([("X", Chunk(source, mz, table, source.names))]), [], [], options)


def _as_arrow(column: Any) -> Any:
    try:
        return decoded(pa.array(column, from_pandas=True))
    except (pa.ArrowException, OverflowError):  # mixed objects
        return decoded(pa.array(column.astype("string"), from_pandas=True))


def _sample(source: Source, origins: Iterable[str], metadata: Any) -> Sample:
    """Evenly spread, and all of a small input."""
    spans, plain = source.split(_SAMPLE_ENTRIES, None), make_score(source.n_columns)
    some = spans[:: -(-len(spans) // _SAMPLE_SPANS)]
    rows = stack([sparse.csr_array(read_clean(source, span, plain)) for span in some])
    return Sample(
        rows, source.mz, source.names, list(origins), [] if metadata is None else metadata.column_names
    )


@contextmanager
def _noting() -> Iterator[Any]:
    """Yields a function that gives the warnings so far, for the report. They are raised at the end."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield lambda: [str(w.message) for w in caught if w.category is UserWarning]
    finally:
        for category, text in dict.fromkeys((w.category, str(w.message)) for w in caught):
            warnings.warn(text, category, stacklevel=6)
