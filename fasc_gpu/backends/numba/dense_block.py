"""Prepared dense rows, for scores that are dot products, with their calls into the kernels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fasc_gpu.backends.numba import dense_kernels, dense_screen, sums
from fasc_gpu.backends.numba.arguments import DensePairs
from fasc_gpu.backends.numba.plan import Plan
from fasc_gpu.backends.protocol import Draw, Tally
from fasc_gpu.runtime.arrays import Array

_MANY_MOVED = 128  # centres: enough to repay shortening the rows


class DenseBlock(NamedTuple):
    values: Array  # float32 (n, width)
    rivals: Array  # as of the last pass, no centre but a row's own is more similar to it than this

    @staticmethod
    def of(values: Array) -> DenseBlock:
        return DenseBlock(np.require(values, np.float32, ["C", "W"]), np.full(len(values), np.inf))

    @property
    def cost(self) -> int:
        """In sparse entries. BLAS is quick, and needs large tasks to be so."""
        return self.values.size // 16

    def cut(self, rows: slice) -> DenseBlock:
        return DenseBlock(self.values[rows], self.rivals[rows])

    def assign(self, plan: Plan, labels_old: Array, labels: Array, similarities: Array) -> None:
        """`labels_old` are the rows' last labels, as the plan numbers the centres."""
        picked, layout = np.arange(len(labels)), plan.score.layout
        if plan.shifts is not None:
            head = plan.head if len(plan.shifts.moved) >= _MANY_MOVED else None
            rows, moved = (dense_screen.shortened(t, layout, head) for t in (self.values, plan.moved_centers))
            pairs, screen = (
                DensePairs(self.values, plan.centers, layout.bounds),
                dense_screen.screen(rows, moved, layout, head),
            )
            dense_kernels.skip_rows(
                pairs, screen, plan.rule, plan.shifts, labels_old, self.rivals, labels, similarities
            )
            picked = np.flatnonzero(labels == dense_kernels.PENDING)
        self._choose(plan, picked, plan.head, labels, similarities)

    def refine(self, plan: Plan, draw: Draw | None, labels: Array, similarities: Array) -> None:
        """Make outliers' similarities exact, or only as far as this draw can tell. The others are."""
        doubtful = (labels < 0) & (similarities >= (draw.below if draw else -np.inf))
        self._choose(plan, np.flatnonzero(doubtful), None, labels, similarities)

    def _choose(
        self, plan: Plan, picked: Array, head: int | None, labels: Array, similarities: Array
    ) -> None:
        if len(picked) == 0:
            return
        layout, rows = plan.score.layout, self.values if len(picked) == len(labels) else self.values[picked]
        centers = plan.centers if head is None else plan.short_centers
        screen = dense_screen.screen(dense_screen.shortened(rows, layout, head), centers, layout, head)
        pairs, tops = DensePairs(self.values, plan.centers, layout.bounds), screen.scores.argmax(axis=1)
        dense_kernels.choose(pairs, screen, plan.rule, picked, tops, self.rivals, labels, similarities)

    def move(self, old: Array, new: Array, tally: Tally) -> None:
        sums.move_dense(self.values, old, new, tally)
