"""What every similarity defines. These NumPy methods are the meaning; backends only do them faster."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from fasc_gpu._arrays import Array, Csr, Rows
from fasc_gpu.similarity.grid import GRID, hash_rows
from fasc_gpu.similarity.layout import Layout


@dataclass(frozen=True, eq=False)
class Score(ABC):
    """A similarity, bound to the columns of one table."""

    layout: Layout
    transform: str | None

    name: ClassVar[str]
    bipolar: ClassVar[bool] = False
    lowest: ClassVar[float] = 0.0
    highest: ClassVar[float] = 1.0

    @abstractmethod
    def prepare(self, rows: Csr) -> Csr:
        """Clean, arranged float64 rows -> float32 rows on the grid, `layout.width` wide."""

    @abstractmethod
    def compare(self, rows: Rows, centers: Array) -> Array:
        """Prepared (n, width) and (k, width) -> float64 (n, k)."""

    @abstractmethod
    def represent(self, sums: Array) -> Array:
        """The int64 sums of clusters' members in grid units, (k, width) -> their prepared centres."""

    def hash(self, rows: Csr) -> Array:
        """Of prepared rows, by content."""
        return hash_rows(rows, self.layout.bounds)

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
