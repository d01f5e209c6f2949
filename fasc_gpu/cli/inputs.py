"""The input files: a flag for each of `ReadOptions`, and an account of what was understood."""

from __future__ import annotations

import argparse
import re
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any

from fasc_gpu.cli import console
from fasc_gpu.cli.options import Option, add_group, number, whole_number
from fasc_gpu.io import recorded
from fasc_gpu.io.chunks import ReadOptions
from fasc_gpu.io.formats import FORMATS, expand_wildcards
from fasc_gpu.io.reading import Dataset, has_fractional_mz, open_dataset
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.runtime.spool import Spool
from fasc_gpu.sources.axis import describe_axis

_SEPARATORS = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_SHOWN_COLUMNS = 20


def _columns(text: str) -> list[str | int]:
    """Digits are a column's number, unless they stand in double quotes."""
    parts = [part.strip() for part in re.findall(r'\s*"[^"]*"|[^,]+', text)]
    return [int(part) if part.isdecimal() else part.strip('"') for part in parts]


_TABLES = [
    Option("variable", "NAME", str, "the array, variable, dataset or sheet to read"),
    Option("orientation", "WAY", str, "whether particles are rows or columns"),
    Option("mz", "RANGES", str, "each spectrum column's m/z, as in 1:300,-1:-300 (both ends count)"),
    Option("metadata_columns", "A,B", _columns, "columns to keep but not cluster: names, or numbers from 0"),
    Option("peak_columns", "A,B", _columns, "columns to cluster although they look like metadata"),
    Option("skip_rows", "N", whole_number, "lines above the header"),
    Option("encoding", "NAME", str, "of text, such as utf-8 or cp1252"),
    Option(
        "separator", "CHAR", lambda text: _SEPARATORS.get(text, text), "between cells, such as ';' or tab"
    ),
    Option("decimal", "CHAR", str, "the decimal mark: . or ,"),
    Option("empty_cells", "zero", str, "read an empty spectrum cell as no peak"),
    Option("fill_values", "LIST", str, "the numbers in a table's spectra that mean missing data, or none"),
    Option("date_order", "ORDER", str, "dmy, mdy or ymd"),
    Option("time_column", "NAME", str, "the column that holds each particle's time"),
    Option("size_column", "NAME", str, "the column that holds each particle's diameter"),
]
_PEAK_LISTS = [
    Option("bin_width", "W", number, "of the m/z bins (default: 1, or for predict the saved run's)"),
    Option("peak_value", "NAME", str, "area or height"),
    Option("pkl_order", "NAME", str, "the order of a TSI peak's fields: enchilada or fates"),
]
_RECORDED = [
    Option("mz_range", "RANGES", str, "the signed m/z to keep, as in 10:300,-10:-300"),
    Option("exclude_mz", "LIST", str, "the signed m/z or ranges to leave out, as in 19,37,-16:-17"),
    Option("ms_level", "N", whole_number, "the only MS level to read"),
    Option("align_ions", "LIST", str, "the signed m/z to align to, in place of the built-in ions"),
]
_RAW_TSI = [
    Option("mass_calibration", "FILE", str, "the .cal file (default: the one beside or above the data)"),
    Option("size_calibration", "FILE", str, "the .noz file (default: the one beside or above the data)"),
    Option("min_height", "H", number, "of a peak, above the baseline"),
    Option("min_area", "A", number, "of a peak"),
    Option("min_relative_area", "SHARE", number, "of a peak, as a share of its polarity's total"),
]
_SIGNED = (
    "--mz",
    "--metadata-columns",
    "--peak-columns",
    "--mz-range",
    "--exclude-mz",
    "--align-ions",
    "--fill-values",
)


class _ExpandWildcards(argparse.Action):
    """The shells of Windows pass `*.csv` on as it is."""

    def __call__(self, parser: Any, args: argparse.Namespace, values: Any, flag: str | None = None) -> None:
        setattr(args, self.dest, [path for value in values for path in expand_wildcards(value)])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        action=_ExpandWildcards,
        metavar="INPUT",
        help="a table (CSV, text, xlsx, Parquet), a matrix (.npy, .npz, .mat, HDF5, .h5ad), a peak list "
        "(.pkl, FATES, mzML, mzXML, MGF, MSP), an instrument's files (raw TSI, TofDAQ, Igor, ICARTT), "
        "a store, or a folder of them; several make one data set, in order",
    )
    kind = Option("format", "NAME", str, f"{', '.join(FORMATS)} (default: by the file's name)")
    group = add_group(parser, "reading (each flag overrides a guess)", [kind, *_TABLES])
    group.add_argument(
        "--header",
        action=argparse.BooleanOptionalAction,
        default=argparse.SUPPRESS,
        help="whether the first line names the columns; for TofDAQ, whether to name them by their labels",
    )
    add_group(parser, "reading peak lists", _PEAK_LISTS)
    add_group(parser, "reading raw TSI data", _RAW_TSI)
    group = add_group(parser, "changing the spectra (recorded, for predict and --append)", _RECORDED)
    group.add_argument(
        "--align",
        action=argparse.BooleanOptionalAction,
        default=argparse.SUPPRESS,
        help="correct each particle's mass scale before binning; it needs fractional m/z",
    )


def attach_signed_values(argv: Sequence[str]) -> list[str]:
    """argparse would take the value in `--mz -300:300` for a flag."""
    words: list[str] = []
    for word in argv:
        if words and words[-1] in _SIGNED and re.match(r"-\d", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def given(args: argparse.Namespace, **defaults: Any) -> ReadOptions:
    flags = {field.name: getattr(args, field.name) for field in fields(ReadOptions) if field.name in args}
    return ReadOptions(**defaults | flags)


def following(args: argparse.Namespace, bin_width: float, record: recorded.Record, owner: str) -> ReadOptions:
    """The options for files that are to join a result or a store, which records how its own were read."""
    options = recorded.checked(given(args, bin_width=bin_width))
    # On whole numbers the flag left no record the first time either, so it is no conflict.
    if options.align and "align" not in record and not has_fractional_mz(args.inputs, options):
        console.say("alignment has nothing to work with: it needs fractional m/z")
        options = replace(options, align=None, align_ions=None)
    return recorded.following(options, record, owner)


def read(paths: Sequence[str], options: ReadOptions, spool: Spool) -> Dataset:
    """Open the files, and say what was made of them."""
    dataset = open_dataset(paths, options, spool)
    for line in (*_account(dataset), *map(console.describe, dataset.notes)):
        console.say(line)
    return dataset


def times_and_sizes(dataset: Dataset, spool: Spool) -> tuple[Array | None, Array | None, list[str]]:
    """And the notes on how they were read."""
    options = dataset.options
    if dataset.metadata is None:
        if options.time_column or options.size_column:
            raise ValueError("The input has no metadata, so time_column and size_column name nothing.")
        return None, None, []
    from fasc_gpu.io.times_and_sizes import find_times_and_sizes

    found = find_times_and_sizes(dataset.metadata, options, spool)
    roles = {"times": found.time_column, "sizes": found.size_column}
    if used := [f"{role} from {name!r}" for role, name in roles.items() if name is not None]:
        console.say(", ".join(used))
    for note in found.notes:
        console.say(console.describe(note))
    return found.times, found.sizes, list(found.notes)


def _account(dataset: Dataset) -> Iterator[str]:
    from fasc_gpu.io.writers.results import LABEL_COLUMNS, free_names

    source, files = dataset.source, dataset.files
    origin = files[0] if len(files) == 1 else f"{len(files):,} files"
    yield f"read {source.n_rows:,} rows x {source.n_columns:,} columns from {origin}"
    if source.mz is None:
        yield "m/z: not given, so columns go by their order; --mz names them"
    else:
        yield f"m/z: {describe_axis(source.mz)}"
    names = [] if dataset.metadata is None else dataset.metadata.column_names
    more = f" and {len(names) - _SHOWN_COLUMNS:,} more" if len(names) > _SHOWN_COLUMNS else ""
    yield f"metadata, kept and not clustered: {', '.join(map(repr, names[:_SHOWN_COLUMNS])) or 'none'}{more}"
    for name, free in zip(names, free_names(names, LABEL_COLUMNS), strict=True):
        if name != free:
            yield f"the input's column {name!r} will be written as {free!r}"
