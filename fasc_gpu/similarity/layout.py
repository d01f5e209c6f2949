"""Where the user's columns go inside the engine."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from fasc_gpu.runtime.arrays import Array
from fasc_gpu.runtime.checks import check_integer


@dataclass(frozen=True, eq=False)
class Layout:
    """Columns are *arranged* into parts, one for each polarity, that lie side by side.

    With `marked`, prepared rows have one more column at the start of each part, which is 1 where the
    part is empty. Two empty polarities then have cosine 1, and no kernel needs to know.

    A *narrowed* layout has only some columns of its `full` one. Rows are hashed as they would be there.
    """

    n_columns: int
    order: Array | None  # the user's column for each arranged one; None if they are the same
    edges: Array  # of the parts, in arranged columns
    marked: bool
    full: Layout | None = None
    kept: Array | None = None  # for each prepared column, the one that it is in `full`

    @property
    def n_parts(self) -> int:
        return len(self.edges) - 1

    @property
    def bounds(self) -> Array:
        """The edges of the parts in prepared columns."""
        return self.edges + np.arange(len(self.edges)) if self.marked else self.edges

    @property
    def parts(self) -> list[slice]:
        return [slice(*pair) for pair in pairwise(self.bounds.tolist())]

    @property
    def width(self) -> int:
        return int(self.edges[-1]) + self.marked * self.n_parts

    @property
    def polarity(self) -> int | tuple[list[int], list[int]] | None:
        """The `polarity` option that gives this layout."""
        if self.n_parts == 1:
            return None
        split = int(self.edges[1])
        return split if self.order is None else (self.order[:split].tolist(), self.order[split:].tolist())

    def restore(self, prepared: Array) -> Array:
        """Prepared rows in the user's columns; those in neither polarity are zero."""
        rows = np.zeros((len(prepared), self.n_columns), prepared.dtype)
        for part, edges in zip(self.parts, pairwise(self.edges.tolist()), strict=True):
            columns = slice(*edges) if self.order is None else self.order[slice(*edges)]
            rows[:, columns] = prepared[:, part][:, int(self.marked) :]
        return rows

    def narrowed(self, used: Array) -> Layout:
        """With only the arranged columns in this mask, the markers, and the first column of each part.

        That one keeps a part from being empty, and `TermScore.rescale` may put a peak there.
        """
        columns = np.union1d(np.flatnonzero(used), self.edges[:-1])
        kept = columns
        if self.marked:
            kept = np.union1d(columns + np.searchsorted(self.edges, columns, side="right"), self.bounds[:-1])
        order = columns if self.order is None else self.order[columns]
        return Layout(self.n_columns, order, np.searchsorted(columns, self.edges), self.marked, self, kept)

    @property
    def places(self) -> Array | None:
        """If narrowed, each prepared column's place within its part of the full layout."""
        if self.full is None:
            return None
        return np.asarray(self.kept - np.repeat(self.full.bounds[:-1], np.diff(self.bounds)), np.int32)

    def from_full(self, prepared: Array) -> Array:
        """Prepared rows of the full layout, in this one."""
        return prepared if self.kept is None else prepared.take(self.kept, axis=1)

    def to_full(self, prepared: Array) -> Array:
        if self.full is None:
            return prepared
        rows = np.zeros((len(prepared), self.full.width), prepared.dtype)
        rows[:, self.kept] = prepared
        return rows


def make_layout(n_columns: int, bipolar: bool, polarity: Any, match: bool) -> Layout:
    if not bipolar:
        return Layout(n_columns, None, np.array([0, n_columns]), False)
    if polarity is None:
        if n_columns % 2:
            raise ValueError(
                f"dual-cosine cannot halve an odd number of columns ({n_columns}). Set polarity to the "
                "first column of the second polarity, or to (positive columns, negative columns)."
            )
        polarity = n_columns // 2
    if not isinstance(polarity, Iterable) or isinstance(polarity, str):
        split = check_integer("polarity", polarity)
        if split >= n_columns:
            raise ValueError(
                f"polarity={split} leaves no second polarity in {n_columns} columns. "
                "Set it to the first column of the second polarity, counting from 0."
            )
        return Layout(n_columns, None, np.array([0, split, n_columns]), match)
    sides = [_columns(side, n_columns) for side in polarity]
    if len(sides) != 2:
        raise ValueError(f"polarity must be (positive columns, negative columns), not {len(sides)} lists.")
    order = np.concatenate(sides)
    uses = np.bincount(order)
    if uses.max() > 1:
        raise ValueError(f"polarity lists column {uses.argmax()} twice. List each column at most once.")
    unchanged = np.array_equal(order, np.arange(n_columns))
    return Layout(n_columns, None if unchanged else order, np.array([0, len(sides[0]), len(order)]), match)


def _columns(side: Any, n_columns: int) -> Array:
    columns = np.arange(n_columns)[side] if isinstance(side, slice) else np.asarray(side)
    if columns.dtype == bool and columns.shape == (n_columns,):
        columns = np.flatnonzero(columns)
    if columns.size == 0:
        raise ValueError("One side of polarity has no columns. For one polarity, use similarity='cosine'.")
    if columns.ndim != 1 or columns.dtype.kind not in "iu":
        raise ValueError(
            "polarity must be one column number, or (positive columns, negative columns) with each side "
            f"a list of column numbers, a range, a slice or a mask of length {n_columns}."
        )
    outside = columns[(columns < 0) | (columns >= n_columns)]
    if len(outside):
        raise ValueError(f"polarity lists column {outside[0]}, but the columns are 0 to {n_columns - 1}.")
    return columns.astype(np.int64)


def polarity_of(axis: Array) -> int:
    split = int((axis > 0).sum())
    if split in (0, len(axis)):
        raise ValueError(
            f"dual-cosine needs both polarities, but every m/z is {'positive' if split else 'negative'}. "
            'Use similarity="cosine", or if the signs are missing, give them as in mz="1:300,-1:-300".'
        )
    return split
