"""Prepared dense rows, for scores that are dot products, with their calls into the kernels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fasc_gpu.backends.numba import dense_kernels, dense_screen, sums
from fasc_gpu.backends.numba.arguments import DensePairs
from fasc_gpu.backends.numba.plan import Plan
from fasc_gpu.backends.protocol import Draw
from fasc_gpu.runtime.arrays import Array, Csr

_MANY_MOVED = 128  # centres: enough to repay shortening the rows


class DenseBlock(NamedTuple):
    values: Array  # float32 (n, width)
    rivals: Array  # as of the last pass, no centre but a row's own is more similar to it than this

    @staticmethod
    def of(values: Array) -> DenseBlock:
        return DenseBlock(np.require(values, np.float32, ["C", "W"]), np.full(len(values), np.inf))

    def cut(self, rows: slice) -> DenseBlock:
        return DenseBlock(self.values[rows], self.rivals[rows])

    def take(self, rows: Array) -> Csr:
        return sparse.csr_array(self.values[rows])

    def assign(self, plan: Plan, successors: Array, labels: Array, similarities: Array) -> Array:
        """Returns the rows' last labels, as the plan numbers the centres."""
        picked, layout, labels_old = np.arange(len(labels)), plan.score.layout, successors.take(labels + 1)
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
        return labels_old

    def nearest(self, plan: Plan, floor: float, labels: Array, similarities: Array) -> None:
        """`floor` is the plan's threshold."""
        self._choose(plan, np.arange(len(labels)), plan.head, labels, similarities)
        similarities[labels < 0] = -np.inf
        np.maximum(labels, 0, out=labels)

    def refine(self, plan: Plan, draw: Draw | None, labels: Array, similarities: Array) -> None:
        """Make outliers' similarities exact, or only as far as this draw can tell. The others are."""
        doubtful = labels < 0
        if draw:
            doubtful &= (similarities < draw.below) & (self.rivals >= draw.below)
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

    def move(self, old: Array, new: Array, tally: tuple[Array, Array]) -> None:
        sums.move_dense(self.values, old, new, tally)
