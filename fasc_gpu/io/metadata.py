"""Give metadata columns their types, and find each particle's time and size among them."""

import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fasc_gpu.io import times
from fasc_gpu.io.cells import decimal_mark, is_number, is_numeric, is_text, to_numbers, trimmed
from fasc_gpu.io.chunks import ReadOptions
from fasc_gpu.io.column_names import ID_WORDS, SIZE_WORDS, TIME_WORDS, words
from fasc_gpu.io.fill_values import without_fills
from fasc_gpu.runtime.arrays import Array, spans

_NAME_WORDS = ID_WORDS | {"name", "file", "filename", "particle", "sample"}
_BARE_SIZES = (["d", "um"], ["d", "nm"])
_SAMPLE = 1000
_SLICE_ROWS = 2**17
_LARGEST_MICROMETRES = 20  # These instruments see nothing so large, nor anything of so few nanometres.


class Metadata(NamedTuple):
    frame: Any  # a pandas DataFrame
    time_column: str | None
    size_column: str | None
    times: Array | None  # datetime64
    sizes: Array | None  # micrometres
    notes: list[str]


class AllRows:
    """What only neighbouring rows show, so that a sample or a slice of them cannot."""

    def __init__(self, table: Any) -> None:
        self._table = table
        self._orders: dict[tuple[str, ...], str | None] = {}

    def date_order(self, name: str, *orders: str) -> str | None:
        if (key := (name, *orders)) not in self._orders:
            column = self._table[name]
            slices = (trimmed(column[span]).combine_chunks() for span in spans(len(column), _SLICE_ROWS))
            self._orders[key] = times.order_of_rows(slices, orders)
        return self._orders[key]

    def first_numbers(self, name: str, options: ReadOptions) -> Array:
        column = self._table[name][:_SAMPLE]
        decimal = _decimal(_sample(trimmed(column)), options) if is_text(column.type) else "."
        return without_fills(to_numbers(column, decimal))


def interpret(table: Any, options: ReadOptions, whole: AllRows | None = None) -> Metadata:
    """A column keeps its text unless all of it can be typed, so nothing that the user wrote is lost.

    `whole` is for a table that is only some of the rows.
    """
    whole = whole or AllRows(table)
    names: list[str] = [] if table is None else table.column_names
    for option in ("time_column", "size_column"):
        if (name := getattr(options, option)) is not None and name not in names:
            listing = ", ".join(map(repr, names)) or "none"
            raise ValueError(f'{option}="{name}" is not among the metadata columns ({listing})')
    notes: list[str] = []
    columns = {name: table[name] for name in names}
    order = options.date_order or ("dmy" if {"Filename", "Acquisition #"} <= set(names) else None)  # SPASS
    dates: dict[str, Array] = {}
    for name, column in columns.items():
        if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
            dates[name] = column.cast(pa.timestamp("us"), safe=False).to_numpy()
        elif is_text(column.type):
            columns[name] = pc.utf8_trim_whitespace(column)
            text = trimmed(column).combine_chunks()
            sample = _sample(text)
            if (numbers := _numbers(name, text, sample, options)) is not None:
                columns[name] = numbers
            elif (parsed := _dates(name, text, sample, order, whole, notes)) is not None:
                dates[name] = parsed
                if np.isnat(parsed).sum() == text.null_count:
                    columns[name] = pa.array(parsed)
    time_column, when = _find_times(columns, dates, whole, options, notes)
    size_column, sizes = _find_sizes(columns, options, notes)
    frame = pd.DataFrame({name: _series(column) for name, column in columns.items()}, copy=False)
    return Metadata(frame, time_column, size_column, when, sizes, notes)


def _sample(text: Any) -> list[str]:
    filled = text.drop_null()
    return list(filled.take(np.arange(0, len(filled), 1 + len(filled) // _SAMPLE)).to_pylist())


def _series(column: Any) -> Any:
    if pa.types.is_integer(column.type) and column.null_count:  # Floats would round long IDs.
        return column.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)
    return column.to_pandas()


def _decimal(sample: list[str], options: ReadOptions) -> str:
    mark, doubtful = decimal_mark(sample)
    return mark or options.decimal or (doubtful[-4] if doubtful else ".")


def _numbers(name: str, text: Any, sample: list[str], options: ReadOptions) -> Any:
    if not sample or not all(map(is_number, sample)):
        return None
    if all(cell.lstrip("-").isdigit() for cell in sample):
        try:
            whole = text.cast(pa.int64())
        except pa.ArrowInvalid:
            if pc.all(pc.ascii_is_decimal(text)).as_py():  # too long
                return None
        else:
            return whole if whole.cast(pa.string()).equals(text) else None  # 007 is a name.
    parts = set(words(name))
    if parts & _NAME_WORDS and not parts & (SIZE_WORDS | TIME_WORDS):  # So are 1.10 and 12e3.
        return None
    values = to_numbers(text, _decimal(sample, options))
    return None if np.isinf(values).any() else pa.array(values)


def _dates(
    name: str, text: Any, sample: list[str], order: str | None, whole: AllRows, notes: list[str]
) -> Array | None:
    some = sample[:: 1 + len(sample) // 50]
    if 2 * sum(map(times.looks_like_date, some)) <= len(some):
        return None
    if not TIME_WORDS.intersection(words(name)) and not re.search(r"[:/]|\d{4}", some[0]):
        return None  # 1.2.10 may be a version, and 1-2-10 a sample.
    all_short = all(re.match(r"\d\d([-/])\d\d\1\d\d(?!\d)", cell) for cell in some)
    if order is None and all_short and whole.date_order(name, "dmy", "mdy", "ymd") == "ymd":
        order = "ymd"
        notes.append(
            f"the dates in {name!r} are read with the year first, for only so do the rows run forward "
            'without a jump; if that is wrong, pass date_order="dmy" or date_order="mdy"'
        )
    try:
        parsed = times.from_text(text, order)
    except times.AmbiguousOrder as doubt:
        if (found := whole.date_order(name, "dmy", "mdy")) is None:
            _warn(
                f"column {name!r} does not show whether the day or the month comes first, as in "
                f'{str(doubt)!r}, so its times stay text; pass date_order="dmy" or date_order="mdy"'
            )
            return None
        first, other = ("day", "mdy") if found == "dmy" else ("month", "dmy")
        notes.append(
            f"the dates in {name!r} are read with the {first} first, for only so do the rows run forward "
            f'without a jump; if that is wrong, pass date_order="{other}"'
        )
        parsed = times.from_text(text, found)
    bad = np.flatnonzero(np.isnat(parsed) & np.asarray(text.is_valid()))
    if len(bad):
        under = f' with date_order="{order}"' if order else ""
        _warn(
            f"column {name!r} has {len(bad):,} cell(s) that are no time{under}, "
            f"first {text[int(bad[0])].as_py()!r} in spectrum {bad[0] + 1:,}; those particles have no time"
        )
    return parsed


def _find_times(
    columns: dict[str, Any], dates: dict[str, Array], whole: AllRows, options: ReadOptions, notes: list[str]
) -> tuple[str | None, Array | None]:
    named = [name for name in columns if TIME_WORDS.intersection(words(name))]
    unnamed = [name for name in columns if re.fullmatch(r"column \d+", name)]
    undated: list[str] = []
    compact: list[tuple[str, Array]] = []
    for name in [options.time_column] if options.time_column else [*named, *dates, *unnamed]:
        if name in dates:
            return name, _with_time_of_day(dates[name], [columns[other] for other in named if other != name])
        if name not in unnamed and (found := _compact_times(columns[name])) is not None:
            compact.append((name, found))
        elif is_numeric(columns[name].type):
            values = without_fills(to_numbers(columns[name]))
            clock = (
                times.clock_of(values)
                if name in unnamed
                else times.named_clock(words(name), values, whole.first_numbers(name, options))
            )
            if clock:
                notes.append(f"the times in {name!r} are read as {clock.name}")
                return name, times.from_numbers(values, clock)
            if name not in unnamed and times.clock_of(values, (times.EXCEL_DAYS,)):
                undated.append(name)
    if compact:
        return compact[0]
    for name in undated[:1]:
        notes.append(
            f"the numbers in {name!r} may be seconds, which give no date; if they are Excel's days, "
            "put 'date' in the column's name"
        )
    if options.time_column:
        _warn(f'time_column="{options.time_column}" could not be read as dates and times')
    return None, None


def _compact_times(column: Any) -> Array | None:
    """Times without colons. Their column keeps its type, since it often serves as an ID too."""
    if not (is_text(column.type) or pa.types.is_integer(column.type)):
        return None
    if not any(map(times.lacks_colons, _sample(trimmed(column[:_SAMPLE])))):
        return None
    text = trimmed(column)
    text = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    parsed = times.from_text(times.with_colons(text), "ymd")
    return parsed if np.isnat(parsed).sum() == text.null_count else None


def _with_time_of_day(days: Array, others: list[Any]) -> Array:
    """Add the clock time, where that has a column to itself."""
    for column in others:
        if is_text(column.type) or pa.types.is_time(column.type):
            text = trimmed(column).combine_chunks()
            sample = _sample(text)
            clocks = sample and all(re.match(r"\d\d?:\d\d", cell) for cell in sample)
            if clocks and np.array_equal(days, days.astype("datetime64[D]"), equal_nan=True):
                clock = times.from_text(pc.binary_join_element_wise("1970-01-01", text, " "), None)
                return np.asarray(days + (clock - np.datetime64(0, "us")))
    return days


def _find_sizes(
    columns: dict[str, Any], options: ReadOptions, notes: list[str]
) -> tuple[str | None, Array | None]:
    named = [name for name in columns if SIZE_WORDS.intersection(words(name)) or words(name) in _BARE_SIZES]
    named = [name for name in named if not {"file", "cluster", "bin", "spot"}.intersection(words(name))]
    for name in [options.size_column] if options.size_column else named:
        column = columns[name]
        if not (is_text(column.type) or is_numeric(column.type)):
            continue
        decimal = _decimal(_sample(trimmed(column)), options) if is_text(column.type) else "."
        values = without_fills(to_numbers(column, decimal))
        bad, good = np.isinf(values), np.isfinite(values)
        if good.sum() <= bad.sum():
            continue
        if bad.any():
            row = int(bad.argmax())
            _warn(
                f"column {name!r} has {bad.sum():,} cell(s) that are no size, first {column[row].as_py()!r} "
                f"in spectrum {row + 1:,}; those particles have no size"
            )
        values = np.where(good, values, np.nan)
        parts = set(words(name))
        if parts & {"um", "micron", "microns", "micrometer", "micrometre"}:
            return name, values
        if "nm" in parts:
            return name, values / 1000
        typical = np.median(values[values > 0]) if (values > 0).any() else 1
        unit, divisor = ("nanometres", 1e3) if typical > _LARGEST_MICROMETRES else ("micrometres", 1.0)
        if typical < 1e-4:
            unit, divisor = "metres", 1e-6
        notes.append(f"the sizes in {name!r} name no unit, and are taken as {unit}")
        return name, values / divisor
    if options.size_column:
        raise ValueError(f'size_column="{options.size_column}" holds no numbers')
    return None, None


def _warn(message: str) -> None:
    warnings.warn(message, UserWarning, stacklevel=2)
