"""What every similarity defines. These NumPy methods are the meaning; backends only do them faster."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from fasc_gpu.runtime.arrays import Array, Csr, Rows, csr_view, row_spans, stack, to_csr
from fasc_gpu.similarity.grid import GRID, hash_rows, to_units
from fasc_gpu.similarity.layout import Layout

SAMPLE_SIZE = 4_096

# For a cluster's number: up to SAMPLE_SIZE of its distinct rows by rising key, and the copies of each.
Members: TypeAlias = "Callable[[int], tuple[Csr, Array]]"


class Screen(NamedTuple):
    """A cheap bound on what a column adds to a score, with which a backend may skip exact work:

        term(a, b) <= slope * f(a) * f(b) + share * (a + b) / 2 + overlap * (|a| + |b| - |a - b|) / 2

    where f is sqrt(abs(x)) with `roots`, else x itself. `slope + share` is at most 1, `overlap` stands
    alone, and `tight` means that the two sides are equal.
    """

    roots: bool = False
    tight: bool = False
    slope: float = 1.0
    share: float = 0.0
    overlap: float = 0.0


@dataclass(frozen=True, eq=False)
class Score(ABC):
    """A similarity, bound to the columns of one table."""

    layout: Layout
    transform: str | None

    name: ClassVar[str]
    aliases: ClassVar[tuple[str, ...]] = ()
    bipolar: ClassVar[bool] = False
    compiled: ClassVar[bool] = True  # whether kernels can compute it
    dtype: ClassVar[type[np.floating[Any]]] = np.float32  # of prepared rows and centres
    dot: ClassVar[bool] = False  # whether it is made of plain dot products
    sums_roots: ClassVar[bool] = False  # whether clusters sum the roots of their rows
    screen: ClassVar[Screen] = Screen(slope=0.0, share=1.0)  # true of every mean
    lowest: ClassVar[float] = 0.0
    highest: ClassVar[float] = 1.0

    @abstractmethod
    def prepare(self, rows: Csr) -> Csr:
        """Clean, arranged float64 rows -> float32 rows on the grid, `layout.width` wide."""

    @abstractmethod
    def compare(self, rows: Rows, centers: Array) -> Array:
        """Prepared (n, width) and (k, width) -> float64 (n, k)."""

    @abstractmethod
    def represent(self, sums: Array, members: Members) -> Array:
        """Clusters' prepared centres, from the int64 (k, width) sums of `summands` or from their rows."""

    def represent_sparse(self, sums: Csr, members: Members) -> Csr:
        """`represent`, for at least one cluster, where the sums are too large to be dense all at once."""

        def some(span: slice) -> Csr:
            return to_csr(self.represent(sums[span].toarray(), lambda index: members(span.start + index)))

        return stack([some(span) for span in row_spans(*sums.shape)])

    def summands(self, values: Array) -> Array:
        """What prepared values add to their cluster's sums."""
        return (
            np.rint(np.sqrt(values, dtype=float) * GRID).astype(np.int64)
            if self.sums_roots
            else to_units(values)
        )

    def restore(self, centers: Array) -> Array:
        """Prepared centres as users see them."""
        return self.layout.restore(centers).astype(np.float32, copy=False)

    def check_symmetry(self, square: Array) -> None:  # noqa: B027
        """Raise if these similarities of some rows to themselves show that the score is unfit."""

    def hash(self, rows: Csr) -> Array:
        """Of prepared rows, by content."""
        layout = self.layout
        if layout.full is not None and layout.kept is not None:
            rows = csr_view(rows.data, layout.kept[rows.indices], rows.indptr, layout.full.width)
        return hash_rows(rows, (layout.full or layout).bounds)

    def threshold(self, tau: float) -> float:
        """`tau` less the most that rounding to the grid can move a similarity."""
        return tau - math.sqrt(self.layout.n_columns) / GRID

    def far(self, tau: float) -> float:
        """An outlier below this for every centre is no cluster's fringe."""
        return 0.7 * tau

    @property
    def refuses_negatives(self) -> str | None:
        """The option that rules out negative values, if one does."""
        return f"transform={self.transform!r}" if self.transform else None

    @property
    def ceiling(self) -> float:
        """No computed similarity exceeds this, rounding included."""
        return self.highest + 1e-3

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of `make_score` that rebuild this."""
        return {
            "similarity": self.name,
            "polarity": self.layout.polarity,
            "missing_polarity": "match" if self.layout.marked else "outlier",
            "transform": self.transform,
        }
