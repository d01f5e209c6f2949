"""Prepared sparse rows, with their calls into the kernels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fasc_gpu.backends.common.segments import take_segments
from fasc_gpu.backends.numba import heads, sparse_kernels, sums
from fasc_gpu.backends.numba.arguments import Rule, SparseRows
from fasc_gpu.backends.numba.plan import Plan
from fasc_gpu.backends.protocol import Draw
from fasc_gpu.runtime.arrays import Array, Csr
from fasc_gpu.similarity.score import Score

_FLOORS = (0.85, 0.6)  # at which a row's nearest centre is sought first, since a high floor rules most out


class SparseBlock(NamedTuple):
    score: Score
    rows: SparseRows

    def cut(self, span: slice) -> SparseBlock:
        (offsets, columns, values, constants, bounds), n_parts = self.rows, self.score.layout.n_parts
        offsets = offsets[span.start * n_parts : span.stop * n_parts + 1]
        return SparseBlock(self.score, SparseRows(offsets, columns, values, constants[span], bounds[span]))

    def take(self, rows: Array) -> Csr:
        return take_segments(self.rows.offsets, self.rows.columns, self.rows.values, self.score.layout, rows)

    def assign(self, plan: Plan, successors: Array, labels: Array, similarities: Array) -> Array:
        """Returns the rows' last labels, as the plan numbers the centres."""
        old, pending = np.empty((2, len(labels)), np.int32)
        n_pending = sparse_kernels.skip_rows(
            self.rows, plan.rule, plan.limits, successors, labels, old, pending
        )
        self._label(plan, plan.rule, self.rows, pending[:n_pending], labels, similarities)
        return old

    def nearest(self, plan: Plan, floor: float, labels: Array, similarities: Array) -> None:
        self._nearest(plan, floor, np.arange(len(labels), dtype=np.int32), labels, similarities)

    def refine(self, plan: Plan, draw: Draw | None, labels: Array, similarities: Array) -> None:
        """Make the similarities exact, or only as far as this draw can tell."""
        if draw is None or draw.label >= 0:
            places = np.append(np.argsort(plan.dealt.order), -1)[labels]
            with plan.tiles.borrow() as tile:
                sparse_kernels.rescore(self.score, self.rows, plan.dealt, tile, places, similarities)
        if draw is None:
            outliers = np.flatnonzero(labels < 0).astype(np.int32)
            self._nearest(plan, -np.inf, outliers, np.empty_like(labels), similarities)
        elif draw.label < 0:
            self._place_outliers(plan, float(draw.below), labels, similarities)

    def _place_outliers(self, plan: Plan, border: float, labels: Array, similarities: Array) -> None:
        """Lower the bounds of those that reach no centre. Under this ceiling, the first one reached wins."""
        doubtful = np.empty(len(labels), np.int32)
        doubtful = doubtful[: sparse_kernels.list_doubtful(self.rows, border, labels, similarities, doubtful)]
        rule, taken = Rule(np.zeros(plan.n_centers), border, -np.inf, border), np.empty_like(labels)
        self._label(plan, rule, self._without_bounds(), doubtful.copy(), taken, np.empty_like(similarities))
        similarities[doubtful[taken[doubtful] < 0]] = np.nextafter(border, -np.inf)

    def _nearest(self, plan: Plan, floor: float, pending: Array, labels: Array, similarities: Array) -> None:
        rows, bonus = self._without_bounds(), np.zeros(plan.n_centers)
        first = _FLOORS if floor == -np.inf and plan.tiles.sifts(plan.n_centers) else ()
        for threshold in [*first, float(floor)]:
            rule = Rule(bonus, threshold, self.score.ceiling, threshold if self.score.dot else -np.inf, True)
            self._label(plan, rule, rows, pending.copy(), labels, similarities)
            pending = pending[labels[pending] < 0]
        labels[pending], similarities[pending] = 0, -np.inf

    def _without_bounds(self) -> SparseRows:
        """For a question besides the pass, whose saved bounds must stay."""
        return self.rows._replace(saved_bounds=np.empty_like(self.rows.saved_bounds))

    def _label(
        self, plan: Plan, rule: Rule, rows: SparseRows, pending: Array, labels: Array, similarities: Array
    ) -> None:
        if len(pending):
            room = heads.blank_heads(len(pending), plan.tiles.sifts(plan.n_centers))
            with plan.tiles.borrow() as tile:
                sparse_kernels.assign(
                    self.score, rows, plan.dealt, rule, tile, room, pending, labels, similarities
                )

    def move(self, old: Array, new: Array, tally: tuple[Array, Array]) -> None:
        sums.move_sparse(self.rows, self.score.sums_roots, np.empty(len(new), np.int32), old, new, tally)
