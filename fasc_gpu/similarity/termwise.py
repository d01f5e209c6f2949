"""Scores that add up one term over the columns two rows share, after scaling each row to sum to 1.

With T(a, b) for that sum, the score is

    highest - (T(a, a) + T(b, b)) / 2 + T(a, b).

For a mean of two values, T(a, a) is 1 and this is just T(a, b); written so, identical rows reach `highest`
exactly, whatever rounding did to them. For the product, it is 1 minus half the squared distance. Terms are
rounded to multiples of 2**-40, so their sum is exact in any order. An all-zero row scores 0.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from fasc_gpu.runtime.arrays import Array, Csr, Rows, csr_view, row_of_entries, spans
from fasc_gpu.similarity.arithmetic import Math, round_to
from fasc_gpu.similarity.grid import GRID, scale_groups, to_grid
from fasc_gpu.similarity.score import Members, Score
from fasc_gpu.similarity.transforms import evaluate

TERM_BITS = 40


class TermScore(Score):
    """A subclass gives its name and `term`, and every backend follows."""

    signed: ClassVar[bool] = False
    # Optional: a formula for what each scaled value adds to a statistic of its row, and one that turns a
    # value and that statistic into the value to use instead. The row is then scaled again.
    statistic: ClassVar[Any] = None
    reweigh: ClassVar[Any] = None

    @staticmethod
    @abstractmethod
    def term(a: Any, b: Any, m: Math) -> Any:
        """For two non-zero values, as a formula (see `arithmetic`). Must be symmetric to the bit."""

    @classmethod
    def rounded_term(cls, a: Any, b: Any, m: Math) -> Any:
        return round_to(cls.term(a, b, m), TERM_BITS)

    @classmethod
    def rounded_statistic(cls, share: Any, m: Math) -> Any:
        return round_to(cls.statistic(share, m), TERM_BITS)

    @property
    def refuses_negatives(self) -> str | None:
        return super().refuses_negatives or (None if self.signed else f"similarity={self.name!r}")

    def weighted(self, rows: Csr) -> Csr:
        if type(self).reweigh is None:
            return rows
        row = row_of_entries(rows)
        shares = scale_groups(rows.data.astype(np.float64), row, power=1) / GRID
        statistics = np.bincount(row, evaluate(self.rounded_statistic, shares))
        values = evaluate(type(self).reweigh, shares, statistics[row])
        return csr_view(values, rows.indices, rows.indptr, rows.shape[1])

    def prepare(self, rows: Csr) -> Csr:
        values = to_grid(self.weighted(rows).data, row_of_entries(rows), power=1)
        return csr_view(values, rows.indices.copy(), rows.indptr.copy(), rows.shape[1])

    def half_self_terms(self, rows: Rows) -> Array:
        """T(a, a) / 2 for each row."""
        rows = sparse.csr_array(rows)
        peaks = rows.data != 0
        terms = evaluate(self.rounded_term, rows.data[peaks], rows.data[peaks])
        return np.bincount(row_of_entries(rows)[peaks], terms, rows.shape[0]) / 2

    def compare(self, rows: Rows, centers: Array) -> Array:
        rows = sparse.csr_array(rows)
        row, (n_rows, n_centers) = row_of_entries(rows), (rows.shape[0], len(centers))
        totals = np.empty((n_rows, n_centers))
        for span in spans(n_centers, 2**19 // max(rows.nnz, 1)):
            theirs = centers[span][:, rows.indices]
            center, entry = np.nonzero((theirs != 0) & (rows.data != 0))
            terms = evaluate(self.rounded_term, rows.data[entry], theirs[center, entry])
            sums = np.bincount(center * n_rows + row[entry], terms, len(theirs) * n_rows)
            totals[:, span] = sums.reshape(len(theirs), n_rows).T
        filled = np.outer(np.bincount(row[rows.data != 0], minlength=n_rows) > 0, centers.any(axis=1))
        return np.where(
            filled,
            self.highest - self.half_self_terms(rows)[:, None] - self.half_self_terms(centers) + totals,
            0.0,
        )

    def represent(self, sums: Array, members: Members) -> Array:
        return self.rescale(sums)

    @staticmethod
    def rescale(totals: Array) -> Array:
        """Centres from anything proportional to them."""
        groups = np.repeat(np.arange(len(totals)), totals.shape[1])
        centers = to_grid(totals.astype(np.float64).ravel(), groups, power=1).reshape(totals.shape)
        centers[~centers.any(axis=1), 0] = 1  # signed rows can cancel, and the kernels take no empty centre
        return centers
