"""Which columns to cluster when the header has names but no m/z. Names and values both have a say."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from fasc_gpu.io.column_names import (
    has_time_unit,
    is_element,
    is_metadata_name,
    split_formula,
    without_time_unit,
    words,
)
from fasc_gpu.io.readers.tabular.base import Table
from fasc_gpu.io.times import clock_of
from fasc_gpu.runtime.arrays import Array

_FEWEST_EVEN_STEPS, _FEWEST_RISES = 7, 9  # Ten random values rise throughout once in 3.6 million tables.
_WEATHER = {"t", "temp", "temperature", "pressure", "wind"}


def choose_features(table: Table, numeric: list[int], forced: set[int]) -> list[int]:
    names = table.names or []
    if peaks := family(names, numeric):
        numbers = [int(number) for c in peaks for number in re.findall(r"\d{1,9}", names[c])]
        # V1, V2, V3 are no isotopes, but beside C2H3, C3H5 and C4H7, CO2 is a peak too.
        if sorted(numbers) not in (list(range(len(peaks))), list(range(1, len(peaks) + 1))) and all(
            split_formula(names[c]) for c in peaks
        ):
            rest = [c for c in numeric if c not in peaks and split_formula(names[c])]
            peaks += [c for c in _by_name(table, [*peaks, *rest]) if c in rest and not _is_clock(table, c)]
        return sorted(peaks)
    peaks = _by_name(table, numeric)
    if table.options.mz is not None and len(table.options.mz) == len({*peaks, *forced}):
        return peaks
    clocks = {c for c in peaks if c not in forced and _is_clock(table, c)}
    if len(clocks) < len(peaks):  # If all rise, that sets none apart.
        for c in sorted(clocks):
            table.note(
                f"{table.title(c)} runs steadily, like a time or a count of rows, so it is metadata; "
                f"to cluster it, pass peak_columns=[{c}]"
            )
        peaks = [c for c in peaks if c not in clocks]
    for c in numeric:
        if not names[c] and c not in forced and peaks and peaks[0] < c:
            table.note(f"{table.title(c)} has no name, so it is metadata; to cluster it, name it")
    return _in_one_unit(table, peaks, forced)


def family(names: Sequence[str], columns: list[int]) -> list[int]:
    """The columns named like V1, V2, V3, if most are."""
    stems = {c: re.sub(r"-?\d+", "#", names[c]) for c in columns}
    for stem, count in Counter(stem for stem in stems.values() if "#" in stem).most_common(1):
        if count >= max(3, 0.8 * len(columns)):
            return [c for c in columns if stems[c] == stem]
    return []


def runs_steadily(values: Array, *, evenly: bool = False) -> bool:
    """Whether a column runs as times and counters do, for longer than chance explains."""
    values = values[np.isfinite(values)]
    if len(values) < 3 or np.abs(values).max() > 1e30:
        return False
    steps = np.diff(values)
    step = np.median(steps)
    even = np.abs(steps - step) < 0.02 * abs(step)
    if evenly:
        return len(steps) >= _FEWEST_RISES and step > 0 and bool(even.all())
    if len(steps) >= _FEWEST_EVEN_STEPS and even.mean() > 0.96:  # It may pause, or start again.
        return True
    timed = clock_of(values) is not None and 0 < np.ptp(values) < 0.001 * values[0]
    if timed and len(steps) >= _FEWEST_RISES and np.corrcoef(values, np.arange(len(values)))[0, 1] > 0.9:
        return True  # Neighbours may be recorded out of order.
    if (steps < 0).any() or (values == 0).mean() > 0.2:  # A table sorted by a peak starts with its zeros.
        return False
    return bool((timed and step > 0) or (steps > 0).sum() >= _FEWEST_RISES)


def _is_clock(table: Table, column: int) -> bool:
    # A table may be sorted by an element, but then the steps are uneven.
    chemical = split_formula((table.names or [])[column]) is not None
    return runs_steadily(table.sample_numbers(column), evenly=chemical)


def _by_name(table: Table, numeric: list[int]) -> list[int]:
    names = table.names or []
    plain = [c for c in numeric if names[c] and not is_metadata_name(names[c])]
    doubtful = [c for c in numeric if names[c] and is_metadata_name(names[c])]
    others = [names[c] for c in plain]
    return sorted(plain + [c for c in doubtful if _is_substance(table, c, others)])


def _is_substance(table: Table, column: int, peaks: list[str]) -> bool:
    """Whether a name such as Rh or NO means a substance here, rather than humidity or a number."""
    names = table.names or []
    name, values = names[column], table.sample_numbers(column)
    values = values[np.isfinite(values)]
    if has_time_unit(name) and not is_metadata_name(stem := without_time_unit(name)):
        # In "NaCl(s)" it is the solid. A time does not keep falling back, or coming back to zero.
        falls = (np.diff(values) < 0).sum() > 0.1 * len(values) and (values >= 0).all()
        return bool(falls and (split_formula(stem) or (values == 0).sum() > max(1, 0.2 * len(values))))
    if (parts := split_formula(name)) is not None:
        if is_metadata_name(parts[1]) or ("%" in name and not any("%" in peak for peak in peaks)):
            return False
        among_its_kind = not peaks or any(map(split_formula, peaks))
    else:  # Some programs write every symbol in one case: AG, RH, AU.
        alike = [
            p for p in peaks if len(p) > 1 and (p.isupper(), p.islower()) == (name.isupper(), name.islower())
        ]
        among_its_kind = any(is_element(peak.capitalize()) for peak in alike)
        if not (among_its_kind and is_element(name.capitalize())):
            return False
    if _numbers_rows(values):
        return False
    if (values == 0).any():
        return True
    beside = {word for other in names[max(column - 1, 0) : column + 2] for word in words(other)}
    return among_its_kind and not (beside & _WEATHER and bool((values <= 100).all()))


def _numbers_rows(values: Array) -> bool:
    """Whether these are serial numbers, perhaps shuffled or with some rows taken out."""
    if len(values) < 3 or (values % 1).any():
        return False
    if len(values) <= _FEWEST_EVEN_STEPS:
        return bool((np.diff(values) == 1).all())
    return bool((np.diff(np.sort(values)) == 1).all() or (np.diff(values) > 0).all())


def _in_one_unit(table: Table, peaks: list[int], forced: set[int]) -> list[int]:
    """Without the columns that repeat others in another unit, as "Ag (fg)" repeats "Ag (counts)"."""
    units: dict[str, dict[str, int]] = {}
    for c in peaks:
        if match := re.fullmatch(r"([^(\[]+)[(\[]([^(\[]+)[)\]]", (table.names or [])[c]):
            units.setdefault(match[2], {})[match[1].strip()] = c
    if not 1 < len(units) <= 10:
        return peaks
    (unit, first), *others = units.items()
    for other, columns in others:
        if columns.keys() <= first.keys() and not forced.intersection(columns.values()):
            pairs = [
                (table.sample_numbers(first[stem]), table.sample_numbers(c)) for stem, c in columns.items()
            ]
            if all(_proportional(*pair) for pair in pairs) and any(len(set(a)) > 3 for a, _ in pairs):
                table.note(f"the columns in {other!r} repeat those in {unit!r}, so they are metadata")
                peaks = [c for c in peaks if c not in columns.values()]
    return peaks


def _proportional(a: Array, b: Array) -> bool:
    with np.errstate(all="ignore"):
        ratios = (b / a)[((a != 0) | (b != 0)) & ~(np.isnan(a) & np.isnan(b))]
        return not len(ratios) or bool((np.abs(ratios / ratios[0] - 1) < 0.01).all())
