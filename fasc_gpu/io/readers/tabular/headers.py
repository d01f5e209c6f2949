"""Tell a header from what else stands above the data: comments, titles, settings and units."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

from fasc_gpu.io.cells import MISSING, is_number
from fasc_gpu.io.column_names import (
    TIME_WORDS,
    has_time_unit,
    is_metadata_name,
    is_mz_title,
    parse_header,
    parse_mz,
    split_formula,
    words,
)

MOST_COMMENTS = 20_000  # lines above a table

# "#N/A" and "#REF!" are a spreadsheet's cells.
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)|%|//|!")
_UNIT = re.compile(
    r"[\[(].*[\])]|.*[%/\u00b0].*|[-=]+|[afpnu\u00b5\u03bcmkh]?(s|m|g|V|Pa|J|Hz|bar)|K|C|sec|min|UTC|a\.?u\.|n?cps|pp[mbt]v?"
)


def n_numbers(cells: Iterable[str]) -> int:
    return sum(map(is_number, cells))


def n_filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def starts_comment(cell: str) -> bool:
    return _COMMENT.match(cell) is not None


def is_wordy(cells: Sequence[str]) -> bool:
    """Whether no cell is a number, a date or a mark for a missing value."""
    return not any(
        (cell.lower() in MISSING and not split_formula(cell))
        or (cell[0].isdigit() and not split_formula(cell))
        or is_number(cell)
        for cell in cells
        if cell
    )


def lists_units(cells: Sequence[str]) -> bool:
    filled = [cell for cell in (cell.lstrip("# ") for cell in cells) if cell]
    units = [cell for cell in filled if _UNIT.fullmatch(cell) and not cell.lower().startswith("m/z")]
    return len(set(filled)) < len(filled) or 2 * len(units) >= len(filled)


def find_commented_header(comments: list[list[str]], following: list[str], width: int) -> int | None:
    """The comment that names the columns, as numpy.savetxt writes it, unless the following row does."""
    fitting = [
        k
        for k, cells in enumerate(comments)
        if max(width - 1, min(width, 2)) <= n_filled(cells) <= width + (cells[0] == "#")
    ]
    if not fitting or surely_heads(following):
        return None
    if is_wordy(following) and n_filled(following) >= width - 1 and not lists_units(following):
        return None
    if len(fitting) > 1 and lists_units(comments[fitting[-1]]):
        fitting.pop()
    cells = comments[fitting[-1]]
    titled = following[0].isalpha() and is_metadata_name(following[0])
    if titled and names_axis(following) and not names_axis(cells):
        return None
    values = [value for value in parse_mz(cells[1:]) if value is not None]
    settings = n_numbers(cells) and (len(set(values)) < len(values) or any(0 < abs(v) < 1 for v in values))
    return None if settings else fitting[-1]


def find_later_header(rows: Sequence[list[str]], width: int) -> int:
    """The true header's place, where `rows[0]` is only a line of the preamble. Otherwise 0."""
    for k in range(1, len(rows) - 1):
        cells = rows[k]
        if len(cells) != width or not all(cells[1:]) or cells == rows[0] or not is_wordy(cells):
            continue
        below = rows[k + 1]
        if len(below) == width and is_wordy(below) and lists_units(below) and k + 2 < len(rows):
            below = rows[k + 2]
        numeric = [c for c, cell in enumerate(below[:width]) if is_number(cell)]
        if not numeric or len(below) < width or lists_units(cells):
            continue
        if any(len(row) >= width and all(is_number(row[c]) for c in numeric) for row in rows[1:k]):
            return 0  # The data has begun, so this is a bad row or a second table.
        parted = any(len(row) - row.count("") < width - 1 + (width == 2) for row in rows[1:k])
        if (parted and not lists_units(rows[k - 1])) or _n_telling(cells, numeric) > _n_telling(
            rows[0], numeric
        ):
            return k
        if k > 1 and _n_telling(cells, numeric):
            return k
    return 0


def _n_telling(cells: list[str], numeric: list[int]) -> int:
    """How many names above the columns of numbers are those of times, substances or m/z."""
    names = [cells[c] for c in numeric if c < len(cells)]
    return sum(
        mz is not None
        or has_time_unit(name)
        or split_formula(name) is not None
        or (len(words(name)) < 3 and not TIME_WORDS.isdisjoint(words(name)))
        for name, mz in zip(names, parse_header(names), strict=True)
    )


def heads_polarities(cells: list[str], below: list[str]) -> bool:
    """Whether a polarity stands above each m/z, as pandas writes two levels of column names."""
    if len(cells) != len(below):
        return False
    sides = ("neg", "pos", "negative", "positive")
    under = [cell for top, cell in zip(cells, below, strict=True) if top.lower() in sides]
    return len(under) > 2 and all(cell.isdigit() and int(cell) > 0 for cell in under)


def names_axis(cells: list[str]) -> bool:
    mz = {value for value in parse_mz(cells) if value is not None}
    return (len(mz) > 1 and 2 * len(mz) >= n_filled(cells)) or (
        any(map(is_mz_title, cells)) and n_filled(cells) > 2
    )


def surely_heads(cells: list[str]) -> bool:
    """Whether a row could not be data, so that words above it are a title and not its header."""
    if not names_axis(cells):
        return False
    mz = [value for value in parse_mz(cells) if value is not None]
    signed = min(mz, default=0) < 0 and all(value % 1 == 0 for value in mz) and len(set(mz)) == len(mz)
    named = any(cell.isalpha() and is_metadata_name(cell) for cell in cells)
    return any(map(is_mz_title, cells)) or len(mz) > n_numbers(cells) + 1 or (signed and named)


def in_order(values: list[float], turns: int = 2) -> bool:
    """Whether the values rise or fall, turning no more often than the seam between polarities explains."""
    steps = [b - a for a, b in pairwise(values)]
    return all(steps) and sum((a > 0) != (b > 0) for a, b in pairwise(steps)) <= turns


def is_units(cells: list[str], following: list[str]) -> bool:
    if is_wordy(cells) and lists_units(cells) and sum("/" in cell or "-3" in cell for cell in cells) > 1:
        return not any(cell.startswith("#") for cell in cells)  # ug/m3 has a digit, and #DIV/0! is no unit.
    words = [cell for cell in cells if cell == "-" or cell.lower() not in MISSING]
    digitless = not any(character.isdigit() for cell in cells for character in cell)
    bracketed = all(cell[0] in "[(-" for cell in words) and not (cells[0] == "-" and len(words) == 1)
    return bool(words) and digitless and (bracketed or len(words) > len(following) - n_numbers(following))
