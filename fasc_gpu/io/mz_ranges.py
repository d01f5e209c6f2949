"""Signed m/z and ranges of them, as `mz_range`, `exclude_mz` and `align_ions` take them.

Each option is kept as text in one spelling, which can be compared, stored, shown and given again.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from fasc_gpu.runtime.arrays import Array
from fasc_gpu.sources.axis import MAX_MZ

Range = tuple[float, float]  # low and high; they are equal for a single m/z

_EXAMPLES = {"mz_range": "10:300,-10:-300", "exclude_mz": "19,37,-16:-17", "align_ions": "23,39,-62,-97"}
_NUMBER = re.compile(r"\s*[+-]?(\d+\.?\d*|\.\d+)\s*")
_SHOWN = 8


def parse(name: str, given: Any) -> list[Range]:
    """From text, a number, or a list of numbers and pairs. Two numbers alone are a range for `mz_range`."""
    what = "signed m/z" if name == "align_ions" else "signed m/z or ranges of them"
    wrong = ValueError(f'{name} must be {what}, as in {name}="{_EXAMPLES[name]}", not {given!r:.60}.')

    def number(value: Any) -> float:
        if isinstance(value, str) and _NUMBER.fullmatch(value := value.replace("\u2212", "-")):
            value = float(value)
        if isinstance(value, bool) or not isinstance(value, Real) or value < -MAX_MZ or not value <= MAX_MZ:
            raise wrong
        return round(float(str(value) if isinstance(value, np.floating) else value), 9) + 0.0

    def parts(value: Any, mark: str) -> list[Any]:
        return value.split(mark) if isinstance(value, str) else list(value) if np.iterable(value) else [value]

    items = [[number(end) for end in parts(item, ":")] for item in parts(given, ",")]
    if name == "mz_range" and not isinstance(given, str) and list(map(len, items)) == [1, 1]:
        items = [items[0] + items[1]]
    lengths = {"mz_range": {2}, "exclude_mz": {1, 2}, "align_ions": {1}}[name]
    if not set(map(len, items)) <= lengths or (not items and name != "exclude_mz"):
        raise wrong
    if name == "align_ions" and any(abs(mz) < 0.5 for [mz] in items):
        raise wrong
    return sorted({(min(ends), max(ends)) for ends in items})


def spell(name: str, ranges: Iterable[Range]) -> str | None:
    single = name != "mz_range"
    texts = (_text(a) if a == b and single else f"{_text(a)}:{_text(b)}" for a, b in sorted(set(ranges)))
    return ",".join(texts) or None


def _text(mz: float) -> str:
    return np.format_float_positional(mz, trim="-")


def within(mz: Array, ranges: Iterable[Range], bin_width: float | None) -> Array:
    """Whether each column is in one of the ranges.

    A number stands for all that rounds to it, so 21 and 21.02 both name a column at 21.022. Where the columns
    are bins, a single m/z also names the bin that it falls in.
    """
    found = np.zeros(len(mz), bool)
    for low, high in ranges:
        start, stop = round(low - _half_digit(low), 10), round(high + _half_digit(high), 10)
        # A half goes away from zero, as it does in binning.
        found |= np.where(mz > 0, (start <= mz) & (mz < stop), (start < mz) & (mz <= stop))
        if low == high and bin_width:
            found |= np.rint(mz / bin_width) == np.copysign(np.floor(abs(low) / bin_width + 0.5), low)
    return found


def _half_digit(mz: float) -> float:
    return float(Decimal(5).scaleb(-1 - len(_text(mz).partition(".")[2])))


def describe(left_out: Array, kept: Array) -> str:
    """The m/z that were left out, as runs with no kept one between."""
    runs = []
    for sign in (+1, -1):
        gone, others = (np.sort(sign * mz[sign * mz > 0]) for mz in (left_out, kept))
        for run in np.split(sign * gone, np.flatnonzero(np.diff(np.searchsorted(others, gone))) + 1):
            runs += [" to ".join(f"{mz:+g}" for mz in dict.fromkeys(run[[0, -1]]))] if len(run) else []
    return ", ".join(runs[:_SHOWN]) + (" and more" if len(runs) > _SHOWN else "")
