"""One batch of the user's rows, checked and put in the one form that the kernels take."""

from __future__ import annotations

from typing import NoReturn

import numpy as np
from scipy import sparse

from fasc_gpu.runtime.arrays import Array, Csr, Rows, csr_view, row_of_entries
from fasc_gpu.similarity.score import Score
from fasc_gpu.similarity.transforms import apply_transform
from fasc_gpu.sources.base import Source

# In the order of the enum in kernels/arrange.cu.
FLAWS = NAN, INFINITE, NEGATIVE, NO_SUCH_COLUMN = "NaN", "infinity", "a negative value", "no such column"


def refusal(flaw: str, source: Source, score: Score, row: int, arranged_column: int) -> ValueError:
    if flaw == NO_SUCH_COLUMN:
        return ValueError(f"The sparse matrix is damaged: row {row} has an entry outside its columns.")
    advice = "Leave out text and empty cells"
    if flaw in (NAN, INFINITE):
        advice = "Drop that row or replace the value, with 0 if it means no peak"
    elif flaw == NEGATIVE:
        advice = f"{score.refuses_negatives} needs values of at least 0: clip them, or choose otherwise"
    order = score.layout.order
    place = source.place(row, arranged_column if order is None else order[arranged_column])
    return ValueError(f"Found {flaw} at {place}. {advice}.")


def read_clean(source: Source, span: slice, score: Score) -> Rows:
    """Finite, arranged, transformed rows in native float32 or float64: C-ordered, or canonical CSR.

    They may share memory with the user's data.
    """
    rows, order = source.read(span), score.layout.order
    if isinstance(rows, np.ndarray):
        rows = values = rows if order is None else rows[:, order]
    else:
        rows = _canonical(rows, source, span)
        if order is not None:
            rows = rows[:, order].sorted_indices()
        values = rows.data

    def refuse(entry: int, flaw: str) -> NoReturn:
        if isinstance(rows, np.ndarray):
            row, column = divmod(entry, rows.shape[1])
        else:
            row, column = row_of_entries(rows)[entry], rows.indices[entry]
        raise refusal(flaw, source, score, span.start + row, column)

    if values.dtype == object:
        for entry, value in enumerate(values.flat):
            if not _is_number(value):
                refuse(entry, f"{value!r:.40}, which is not a number,")
    values = _as_float(values)
    lowest, highest = values.min(initial=0), values.max(initial=0)
    if not (np.isfinite(lowest) and np.isfinite(highest)):
        entry = int(np.argmin(np.isfinite(values)))
        refuse(entry, NAN if np.isnan(values.flat[entry]) else INFINITE)
    if lowest < 0 and score.refuses_negatives:
        refuse(int(np.argmax(values < 0)), NEGATIVE)
    if score.transform:
        values = apply_transform(score.transform, values)
    if isinstance(rows, np.ndarray):
        return values
    return csr_view(values, rows.indices, rows.indptr, rows.shape[1])


def read_prepared(source: Source, span: slice, score: Score) -> Csr:
    """By the score's plain definition."""
    return score.prepare(sparse.csr_array(read_clean(source, span, score)).astype(np.float64))


def _is_number(value: object) -> bool:
    if isinstance(value, str | bytes | complex | np.complexfloating):
        return False
    try:
        float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def _as_float(values: Array) -> Array:
    narrow = values.dtype.itemsize <= (4 if values.dtype.kind == "f" else 2)  # float32 holds these exactly
    with np.errstate(over="ignore", under="ignore"):
        return np.require(values, np.float32 if narrow else np.float64, ["C", "A"])


def _canonical(rows: Csr, source: Source, span: slice) -> Csr:
    """Columns in range, ascending and without repeats, which the kernels take on trust."""
    width, columns = rows.shape[1], rows.indices
    if columns.min(initial=0) < 0 or columns.max(initial=0) >= width:
        entry = np.argmax((columns < 0) | (columns >= width))
        place = source.place(span.start + row_of_entries(rows)[entry], columns[entry])
        raise ValueError(f"The sparse matrix is damaged: it has {width} columns but an entry at {place}.")
    index = np.int32 if columns.itemsize <= 4 and len(columns) < 2**31 else np.int64
    values = rows.data
    if not values.dtype.isnative or values.dtype == np.float16:  # SciPy's routines take neither
        values = _as_float(values)
    rows = csr_view(
        values, np.require(columns, index, ["C", "A"]), np.require(rows.indptr, index, ["C", "A"]), width
    )
    if not rows.has_canonical_format:
        rows = csr_view(values.copy(), rows.indices.copy(), rows.indptr.copy(), width)
        rows.sum_duplicates()
    return rows
