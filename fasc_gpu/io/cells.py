"""Numbers as people spell them."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fasc_gpu.runtime.arrays import Array

MISSING = ("", "na", "nan", "n/a", "#n/a", "null", "none", "nat", "<na>", "-")

_GAPS = " '\u00a0\u202f\u2009\u2019"  # between thousands
_NUMBER = re.compile(
    rf"[+\u2212-]?(\d+([.,{_GAPS}]\d{{3}})*([.,]\d+|\.)?|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII
)
_THOUSANDS = re.compile(r"[+\u2212-]?[1-9]\d{0,2}[.,]\d{3}")


def is_number(cell: str) -> bool:
    """Whether trimmed text is a number under either decimal mark."""
    return cell == "0" or _NUMBER.fullmatch(cell) is not None


def is_numeric(kind: Any) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def is_text(kind: Any) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def decimal_mark(cells: Iterable[str]) -> tuple[str | None, str | None]:
    """The mark that most cells prove, if any, and a cell such as 1,234 that proves nothing."""
    votes = {".": 0, ",": 0}
    doubtful, ungrouped = None, False
    for cell in cells:
        last = max(cell.rfind("."), cell.rfind(","))
        if last < 0:
            ungrouped |= len(cell) > 3 and cell.isdigit()
        elif _THOUSANDS.fullmatch(cell):
            doubtful = doubtful or cell
        elif is_number(cell):
            mark = cell[last]
            votes[mark if cell.count(mark) == 1 else other_mark(mark)] += 1
    if any(votes.values()):
        return max(votes, key=votes.__getitem__), doubtful
    if doubtful and ungrouped:  # Whoever writes 5200 does not group thousands.
        return doubtful[-4], doubtful
    return None, doubtful


def other_mark(decimal: str) -> str:
    return "," if decimal == "." else "."


def trimmed(column: Any) -> Any:
    """Text without its padding, and null where it stands for a missing value."""
    text = pc.utf8_trim_whitespace(column.cast(pa.string()))
    return pc.if_else(pc.is_in(pc.ascii_lower(text), pa.array(MISSING)), None, text)


def to_numbers(column: Any, decimal: str = ".") -> Array:
    """A column as float64, with NaN for a missing cell and infinity for one that is no finite number."""
    if is_numeric(column.type) or pa.types.is_boolean(column.type):
        return _floats(column)
    text = trimmed(column)
    if decimal == ".":
        try:
            return _floats(text)
        except pa.ArrowInvalid:
            pass
    text = pc.replace_substring(text, "\u2212", "-")
    group, mark = f"[{other_mark(decimal)}{_GAPS}]", f"[{decimal}]"
    pattern = rf"^[+-]?((\d+|[1-9]\d{{0,2}}({group}\d{{3}})+)({mark}\d*)?|{mark}\d+)([eEdD][+-]?\d+)?$"
    valid = pc.match_substring_regex(text, pattern)
    text = pc.replace_substring(pc.replace_substring_regex(text, group, ""), ",", ".")
    return _floats(pc.if_else(valid, pc.replace_substring(pc.ascii_lower(text), "d", "e"), "inf"))


def _floats(column: Any) -> Array:
    return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def narrowed(values: Array) -> Array:
    """As float32 if that loses nothing."""
    with np.errstate(over="ignore"):
        narrow = values.astype(np.float32, copy=False)
    return narrow if narrow is values or np.array_equal(narrow, values) else np.asarray(values, float)
