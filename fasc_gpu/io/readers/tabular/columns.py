"""Decide which columns of a wide table are peaks, and which are metadata."""

import re
from typing import NamedTuple

import numpy as np

from fasc_gpu.io.cells import MISSING, is_number
from fasc_gpu.io.column_names import is_metadata_name, parse_header, unique_names
from fasc_gpu.io.readers.tabular.base import Table
from fasc_gpu.io.readers.tabular.features import choose_features, family, runs_steadily
from fasc_gpu.io.times import clock_of
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.sources.axis import MAX_MZ

_AUTHORS_WIDTH = 600
_ALABAMA_WIDTH = 502


class Columns(NamedTuple):
    peaks: list[int]
    mz: Array | None
    names: list[str] | None  # of the peaks, where they have no m/z
    metadata: dict[int, str]


def classify(table: Table) -> Columns:
    kept, forced = chosen(table, "metadata_columns"), chosen(table, "peak_columns")
    if both := kept & forced:
        raise table.error(f"{table.title(min(both))} is in both metadata_columns and peak_columns")
    kept |= set(table.index_columns) - forced
    names = table.names or [""] * table.width
    for name in (table.options.time_column, table.options.size_column):
        if name in names:
            kept.add(names.index(name))
    free = [c for c in range(table.width) if c not in kept]
    mz = parse_header(names)
    axis = [c for c in free if mz[c] is not None]
    counted = [names[c] for c in axis] == [str(k) for k in range(len(axis))]  # pandas' default names

    if len(axis) > 1 and not counted:
        peaks = sorted({*axis, *forced})
        for c in sorted(set(free) - set(peaks)):
            if not is_metadata_name(names[c]) and _is_numeric(table, c):
                _question_stray(table, c, among_peaks=axis[0] < c < axis[-1])
        return Columns(peaks, checked_axis(table, peaks, mz), None, _named(table, peaks))

    if table.names is None and not kept and not forced and _is_alabama(table):
        table.note("read as ALABAMA: time, velocity, m/z -1 to -250, then +1 to +250")
        side = np.arange(1.0, 251)
        return Columns(free[2:], np.r_[-side, side], None, {0: "time", 1: "velocity"})

    numbered = len(axis) > 1
    peaks = [c for c in (axis if numbered else free) if _is_numeric(table, c)]
    if table.names and not numbered:
        peaks = choose_features(table, peaks, forced)
    if not table.plain and (table.names is None or numbered or family(names, peaks) == peaks):
        peaks = _without_unnamed_metadata(table, peaks, forced)
    peaks = sorted({*peaks, *forced})
    if not peaks:
        raise table.error(
            "there are no spectra in it, for no column of numbers is left beside the metadata; "
            "name the columns to cluster with peak_columns=[...]"
        )
    metadata = _named(table, peaks)
    if table.names and not numbered:
        shown = [names[c] for c in peaks]
        listing = ", ".join(shown if len(shown) <= 12 else [*shown[:5], "...", *shown[-3:]])
        table.note(f"the header holds no m/z; these {len(peaks):,} columns are clustered: {listing}")
        return Columns(peaks, None, shown, metadata)
    if table.names is None and len(peaks) == _AUTHORS_WIDTH and table.options.mz is None:
        table.note(
            '600 columns with no header are taken as mz="1:300,-1:-300", as the FASC authors save them'
        )
        side = np.arange(1.0, 301)
        return Columns(peaks, np.r_[side, -side], None, metadata)
    if numbered and not table.plain:
        table.note(f"the header 0 to {len(axis) - 1} is taken as column numbers, not as m/z")
    return Columns(peaks, None, None, metadata)


def chosen(table: Table, option: str) -> set[int]:
    """The columns that an option lists. A name goes before a number."""
    found = set()
    for entry in getattr(table.options, option) or ():
        if isinstance(entry, str) and entry.strip() in (table.names or ()):
            found |= {c for c, name in enumerate(table.names or ()) if name == entry.strip()}
        elif str(entry).isdecimal() and int(entry) < table.width:
            found.add(int(entry))
        else:
            raise table.error(
                f"{option} lists {entry!r}, which is neither a column's name nor a number from 0 to "
                f"{table.width - 1}"
            )
    return found


def _is_numeric(table: Table, column: int) -> bool:
    """By majority, so that a bad cell is reported and does not turn its column into metadata."""
    if (known := table.holds_numbers(column)) is not None:
        return known
    cells = [cell for cell in table.sample(column) if cell.lower() not in MISSING]
    if not cells and not any(table.sample(column)):  # A margin, or a separator that ends each line.
        margin = column in (0, table.width - 1) and table.options.empty_cells is None
        margin &= table.width != _AUTHORS_WIDTH
        return bool(table.names[column]) if table.names else not margin
    return 2 * sum(map(is_number, cells)) >= len(cells)


def _question_stray(table: Table, column: int, *, among_peaks: bool) -> None:
    """A column of numbers with an unknown name, beside an m/z header: a peak whose name got damaged?"""
    name = (table.names or [])[column].lower()
    values = table.sample_numbers(column)
    if not np.isfinite(values).any() or not any((table.names or [])[: column + 1]):
        return
    damaged = name in MISSING or re.search(r"^#|^-?inf|(?<![\w.])\d", name)
    if damaged and (among_peaks or not values.all()):
        raise table.error(
            f"{table.title(column)} looks like a peak, but its name is no m/z; "
            f"correct the name, or pass metadata_columns=[{column}]"
        )
    if among_peaks:
        table.note(f"{table.title(column)} stands among the peaks but names no m/z, so it is metadata")


def checked_axis(table: Table, peaks: list[int], mz: list[float | None]) -> Array | None:
    if table.options.mz is not None:
        return None
    seen: dict[float, int] = {}
    for c in peaks:
        value = mz[c]
        if value is None:
            raise table.error(f'{table.title(c)} names no m/z; give every peak column one with mz="..."')
        if abs(value) > MAX_MZ:
            raise table.error(
                f"{table.title(c)} is beyond the largest m/z, {MAX_MZ:,}; if it is no peak, "
                f"pass metadata_columns=[{c}]"
            )
        if value and seen.setdefault(value, c) != c:
            raise table.error(
                f"{table.title(seen[value])} and {table.title(c)} are both m/z {value:g}; if they differ in "
                'polarity, give the signed axis, as in mz="1:300,-1:-300"'
            )
    return np.array([mz[c] for c in peaks])


def _is_alabama(table: Table) -> bool:
    if table.width != _ALABAMA_WIDTH or table.plain or not _is_numeric(table, 1):
        return False
    if not _is_numeric(table, 0):
        return all(":" in cell for cell in table.sample(0))
    first = table.sample_numbers(0)
    return clock_of(first) is not None or (table.separator == "\t" and bool(first.all()))


def _without_unnamed_metadata(table: Table, numeric: list[int], forced: set[int]) -> list[int]:
    """With no names to go by, look at the values at both ends of the block of numbers."""
    if len(numeric) in (0, _AUTHORS_WIDTH):
        return numeric
    runs = np.split(numeric, np.flatnonzero(np.diff(numeric) > 1) + 1)
    peaks: list[int] = max(runs, key=len).tolist()
    if table.options.metadata_columns is not None or len(peaks) < 0.8 * len(numeric):
        peaks = numeric
    for end in (0, -1):
        while len(peaks) > 1 and peaks[end] not in forced and _counts_or_times(table, peaks[end]):
            peaks = peaks[1:] if end == 0 else peaks[:-1]
    if table.names is None and (table.options.mz is None or len(table.options.mz) < len(peaks)):
        for end in (0, -1):
            if len(peaks) > 1 and len(peaks) != _AUTHORS_WIDTH and peaks[end] not in forced:
                edge, inner = (peaks[0], peaks[1:]) if end == 0 else (peaks[-1], peaks[:-1])
                if runs_steadily(table.sample_numbers(edge)) and not runs_steadily(
                    table.sample_numbers(inner[end])
                ):
                    peaks = inner
    for c in sorted(set(numeric) - set(peaks) - forced):
        table.note(f"{table.title(c)} looks like metadata; to cluster it, pass peak_columns=[{c}]")

    options = table.options
    if len(peaks) == _AUTHORS_WIDTH or options.metadata_columns is not None or options.mz is not None:
        return peaks
    probes = np.array([table.sample_numbers(c) for c in peaks[:: max(1, len(peaks) // 50)]])
    if probes.shape[1] >= 3 and (probes == 0).mean() > 0.5:
        odd: set[int] = set()
        for side in (peaks, peaks[::-1]):
            for c in side:
                values = table.sample_numbers(c)
                if c in forced or not values.all() or not np.isfinite(values).any():
                    break
                odd.add(c)
        if odd:
            raise table.error(
                f"{table.title(min(odd))} is never zero, unlike the peaks beside it, so it may be a size or "
                f"an ID; pass metadata_columns={sorted(odd)} or peak_columns={sorted(odd)} (counted from 0)"
            )
    return peaks


def _counts_or_times(table: Table, column: int) -> bool:
    values = table.sample_numbers(column)
    if len(values) < 3 or not np.isfinite(values).all():
        return False
    steps = np.diff(values)
    if (steps == 1).all() or (len(values) >= 10 and (steps > 0).all() and (values % 1 == 0).all()):
        return True
    return clock_of(values) is not None and bool(np.ptp(values) < 0.01 * values[0])


def _named(table: Table, peaks: list[int]) -> dict[int, str]:
    names = table.names or [""] * table.width
    rest = sorted(set(range(table.width)) - set(peaks))
    rest = [c for c in rest if names[c] or any(table.sample(c))]
    titles = (names[c] or ("index" if table.names and c == 0 else f"column {c + 1}") for c in rest)
    return dict(zip(rest, unique_names(titles), strict=True))
