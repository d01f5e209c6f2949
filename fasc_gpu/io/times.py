"""Dates and times as instruments and people spell them.

Each cell is cut at its first colon. Few different days-and-hours stand before it, so Python reads those, and
Arrow reads the minutes and seconds after it.
"""

import re
from collections.abc import Iterable
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fasc_gpu.runtime.arrays import Array

_SECOND = 10**6
_DAY = 86_400 * _SECOND
_LONGEST_PAUSE = 14 * _DAY  # Where day and month are swapped, the next day is four weeks away or more.
_NAT = np.iinfo(np.int64).min
_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan",
            "feb",
            "mar mär mrz",
            "apr",
            "may mai",
            "jun",
            "jul",
            "aug",
            "sep",
            "oct okt",
            "nov",
            "dec dez",
        ),
        1,
    )
    for name in names.split()
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ")
_HOUR = re.compile(r"(.+?)(?:,? +|t|_)(\d{1,2})", re.ASCII)
_CLOCK = (
    r"^(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?[\s\x{a0}\x{202f}]*(?:(?P<half>[ap])\.?m\.?)?"
    r" *(?:z|utc|gmt)?(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?$"
)
_WITHOUT_COLONS = (
    r"^((?:19|20)\d\d-?\d\d-?\d\d)[Tt_ ]?([0-2]\d)[-.]?([0-5]\d)[-.]?([0-5]\d)((?:[.,]\d+)?(?:Z|[+-]\d{4})?)$"
)


class Clock(NamedTuple):
    """A way to write a time as one number."""

    name: str
    low: float  # the range that it covers in the age of these instruments
    high: float
    at_1970: float
    microseconds: float


_CLOCKS = (
    Clock("MATLAB datenums", 723_000, 767_000, 719_529, _DAY),
    Clock("seconds since 1904", 2.7e9, 5e9, 2_082_844_800, _SECOND),
    Clock("seconds since 1970", 6e8, 2.7e9, 0, _SECOND),
    Clock("milliseconds since 1970", 6e11, 2.7e12, 0, 1000),
)
EXCEL_DAYS = Clock("Excel's days since 1900", 32_000, 55_000, 25_569, _DAY)
_UNITS = {
    name: microseconds
    for names, microseconds in (
        ("msec millis milliseconds", 1000),
        ("sec secs second seconds sod", _SECOND),
        ("minutes", 60 * _SECOND),
        ("hours", 3600 * _SECOND),
    )
    for name in names.split()
}


class AmbiguousOrder(ValueError):
    """Day first and month first both fit. The argument is a cell that they read differently."""


def clock_of(values: Array, clocks: tuple[Clock, ...] = _CLOCKS) -> Clock | None:
    values = values[~np.isnan(values)]
    return next((c for c in clocks if len(values) and c.low <= values.min() <= values.max() < c.high), None)


def named_clock(parts: list[str], values: Array, head: Array) -> Clock | None:
    """The clock of a column whose name has these words. Time that has merely elapsed has none.

    `values` may be a sample, and `head` holds the first rows, which show the steps.
    """
    if {"elapsed", "rel", "relative", "retention", "duration", "dwell"}.intersection(parts):
        return None
    unit = next((_UNITS[word] for word in parts[::-1] if word in _UNITS), None)
    if parts[-1:] in (["s"], ["ms"]):  # Elsewhere in a name, these are an initial or a mass spectrometer.
        unit = _SECOND if parts[-1] == "s" else 1000
    clock = clock_of(values) or (EXCEL_DAYS if _are_excel_days(parts, values, head) else None)
    return clock if clock and unit in (None, clock.microseconds) else None


def _are_excel_days(parts: list[str], values: Array, head: Array) -> bool:
    """The seconds of a day pass through the same range, from 08:53 to 15:17."""
    values = values[~np.isnan(values)]
    if not clock_of(values, (EXCEL_DAYS,)) or np.ptp(values) >= 1000:
        return False
    if {"date", "datetime", "datum", "datenum", "excel", "serial", "days"}.intersection(parts):
        return True
    first = np.unique(head[np.isfinite(head)])
    if len(first) > 1 and np.median(np.diff(first)) < 0.045:  # hourly or faster, or else over 20 a second
        return True
    # Whole seconds make long fractions of a day. Rounded to five decimals, they still show whole minutes.
    seconds = values * 86_400
    whole = (
        (np.abs(seconds - step * np.rint(seconds / step)) < tolerance).all()
        for step, tolerance in ((1, 0.05), (60, 0.5))
    )
    return any(whole) and bool((np.abs(values - values.round(3)) > 1e-6).any())


def from_numbers(values: Array, clock: Clock) -> Array:
    # To the millisecond: a datenum in float64 is exact only to ten microseconds.
    ticks = np.rint((values - clock.at_1970) * (clock.microseconds / 1000)) * 1000
    return np.where(np.isnan(ticks), _NAT, ticks).astype(np.int64).view("datetime64[us]")


def looks_like_date(cell: str) -> bool:
    head, colon, _ = cell.lower().partition(":")
    return any(_day_and_hour(head + colon, order)[0] != _NAT for order in ("dmy", "mdy"))


def _split(text: Any) -> tuple[Array, Any, Array, list[str]]:
    """Each cell's first piece, all the pieces, and each cell's number among the different days-and-hours."""
    parts = pc.split_pattern(pc.replace_substring(text.fill_null(""), ":", ":\0", max_replacements=1), "\0")
    starts, pieces = parts.offsets.to_numpy(), parts.values
    heads = pieces.take(starts[:-1]).dictionary_encode()
    return starts, pieces, heads.indices.to_numpy(), [head.lower() for head in heads.dictionary.to_pylist()]


def lacks_colons(cell: str) -> bool:
    return re.match(_WITHOUT_COLONS, cell) is not None


def with_colons(text: Any) -> Any:
    """Times such as 20240305T100700 and 2024-03-05_10-07-00 in the usual spelling."""
    return pc.replace_substring_regex(text, _WITHOUT_COLONS, r"\1 \2:\3:\4\5")


def order_of_rows(slices: Iterable[Any], orders: tuple[str, ...] = ("dmy", "mdy")) -> str | None:
    """The only order that reads every date, or the only one of those that runs forward without a jump."""
    fits, runs = np.ones((2, len(orders)), bool)
    last = np.empty((0, len(orders)), np.int64)
    for text in filter(len, slices):
        _, _, codes, spelled = _split(text)
        days = np.array([[_day_and_hour(head, order)[0] for order in orders] for head in spelled])[codes]
        days = days[(days != _NAT).any(axis=1)]
        fits &= (days != _NAT).all(axis=0)
        days = np.concatenate([last, days])
        steps, last = np.diff(days, axis=0), days[-1:]
        runs &= ((steps >= 0) & (steps <= _LONGEST_PAUSE)).all(axis=0)
    good = fits if fits.sum() == 1 else fits & runs
    return orders[good.argmax()] if good.sum() == 1 else None


def from_text(text: Any, order: str | None) -> Array:
    """A trimmed string array as datetime64, with NaT for what is no date. Offsets are turned into UTC."""
    starts, pieces, codes, spelled = _split(text)
    readings = {
        o: np.array([_day_and_hour(head, o) for head in spelled])
        for o in ([order] if order else ["dmy", "mdy"])
    }
    if order is None:
        dmy, mdy = readings["dmy"][:, 0], readings["mdy"][:, 0]
        only_dmy, only_mdy = ((a != _NAT) & (b == _NAT) for a, b in ((dmy, mdy), (mdy, dmy)))
        differing = np.flatnonzero(dmy != mdy)
        dotted = all(re.match(r"\d+\. ?\d+\.", spelled[k]) for k in differing)  # Nobody puts the month first.
        if only_dmy.any() == only_mdy.any() and not dotted:
            raise AmbiguousOrder(text[int(np.argmax(codes == differing[0]))].as_py())
        order = "mdy" if only_mdy.any() and not only_dmy.any() else "dmy"
    ticks, hours = readings[order][:, 0][codes], readings[order][:, 1].astype(np.int8)[codes]

    timed = np.flatnonzero(np.diff(starts) > 1)
    if len(timed):
        tails = pieces.take(starts[timed] + 1).dictionary_encode()
        within, halves = (values[tails.indices.to_numpy()] for values in _clocks(tails.dictionary))
        hours = hours[timed]
        bad = (within == _NAT) | (ticks[timed] == _NAT) | ((halves >= 0) & (hours > 12))
        within += np.where(halves >= 0, hours % 12 + halves, hours).astype(np.int64) * (3600 * _SECOND)
        ticks[timed] = np.where(bad, _NAT, ticks[timed] + within)
    return np.asarray(ticks).view("datetime64[us]")


def _day_and_hour(head: str, order: str) -> tuple[int, int]:
    """Midnight in microseconds, and the hour, from a date that ends in "hour:" or has no time."""
    head, hour = _WEEKDAY.sub("", head), 0
    if head.endswith(":"):
        if not (match := _HOUR.fullmatch(head[:-1])) or int(match[2]) > 23:
            return _NAT, 0
        head, hour = match[1], int(match[2])
    if re.fullmatch(r"(19|20)\d{6}", head):
        head = f"{head[:4]}-{head[4:6]}-{head[6:]}"
    fields = re.split(r"[-/., ]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", head).rstrip("."))
    try:
        a, b, c = fields
        if a.isdigit() and (len(a) == 4 or order == "ymd"):
            year, month, day = a, b, c
        elif a.isalpha() or (order == "mdy" and not b.isalpha()):
            month, day, year = a, b, c
        else:
            day, month, year = a, b, c
        if len(year) not in (2, 4):
            return _NAT, 0
        century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
        found = date(century + int(year), _MONTHS.get(month[:3]) or int(month), int(day))
    except (ValueError, OverflowError):
        return _NAT, 0
    return (found - date(1970, 1, 1)).days * _DAY, hour


def _clocks(tails: Any) -> tuple[Array, Array]:
    """Microseconds past the hour, and 0 for AM, 12 for PM or -1."""
    found = pc.extract_regex(pc.ascii_lower(tails), _CLOCK)

    def field(name: str) -> Any:
        return pc.struct_field(found, name).fill_null("")

    def number(name: str) -> Array:
        digits = pc.utf8_lpad(pc.replace_substring(field(name), ",", "."), 1, "0")
        return np.asarray(digits.cast(pa.float64()))

    def equals(name: str, value: str) -> Array:
        return np.asarray(pc.equal(field(name), value))

    offset = (60 * number("hours") + number("minutes")) * np.where(equals("sign", "-"), -1, 1)
    ticks = np.rint((60 * (number("minute") - offset) + number("second")) * _SECOND).astype(np.int64)
    halves = np.select([equals("half", "a"), equals("half", "p")], [0, 12], -1).astype(np.int8)
    return np.where(np.asarray(found.is_valid()), ticks, _NAT), halves
