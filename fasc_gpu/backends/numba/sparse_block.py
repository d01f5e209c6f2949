"""Prepared sparse rows, with their calls into the kernels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fasc_gpu.backends.common.segments import column_type
from fasc_gpu.backends.numba import formulas, pool, sparse_kernels, sums
from fasc_gpu.backends.numba.arguments import Buffers, SparseRows
from fasc_gpu.backends.numba.lanes import LANES
from fasc_gpu.backends.numba.plan import Plan
from fasc_gpu.backends.numba.sparse_screen import STRIDE
from fasc_gpu.backends.protocol import Draw, Tally
from fasc_gpu.runtime.arrays import Array, Csr
from fasc_gpu.similarity.score import Score


def new_buffers(score: Score, n_weights: int, n_tiles: int) -> Buffers:
    shared = 0 if score.dot else score.layout.width + formulas.WIDTH
    return Buffers(
        np.empty(n_weights, np.uint32), np.empty(n_tiles * LANES, np.int16), *np.empty((2, shared))
    )


class SparseBlock(NamedTuple):
    score: Score
    rows: SparseRows

    @staticmethod
    def of(score: Score, offsets: Array, columns: Array, values: Array) -> SparseBlock:
        n_rows = (len(offsets) - 1) // score.layout.n_parts
        constants = np.empty(0 if score.dot else n_rows)
        rows = SparseRows(offsets, columns, values, constants, np.zeros((n_rows, 3), np.int16))
        if not score.dot:
            sparse_kernels.fill_constants(score, rows, score.highest, new_buffers(score, 0, 0).left)
        return SparseBlock(score, rows)

    @staticmethod
    def from_prepared(rows: Csr, score: Score) -> SparseBlock:
        rows, layout = rows if rows.has_sorted_indices else rows.sorted_indices(), score.layout
        offsets = np.empty(rows.shape[0] * layout.n_parts + 1, np.int64)
        columns: Array = np.empty(rows.nnz, column_type(layout))
        indices = rows.indices.astype(np.int32, copy=False)
        pool.split_rows(rows.indptr.astype(np.int64), indices, layout.bounds[1], offsets, columns)
        return SparseBlock.of(score, offsets, columns, rows.data)

    @property
    def cost(self) -> int:
        return len(self.rows.values)

    def cut(self, span: slice) -> SparseBlock:
        (offsets, columns, values, constants, bounds), n_parts = self.rows, self.score.layout.n_parts
        offsets = offsets[span.start * n_parts : span.stop * n_parts + 1]
        return SparseBlock(self.score, SparseRows(offsets, columns, values, constants[span], bounds[span]))

    def assign(self, plan: Plan, labels_old: Array, labels: Array, similarities: Array) -> None:
        score, rows = self
        pending = np.arange(len(labels), dtype=np.int32)
        if plan.limits.size:
            pending = pending[
                : sparse_kernels.skip_rows(rows, plan.rule, plan.limits, labels_old, labels, pending)
            ]
        sparse_kernels.assign(
            score, rows, plan.tiled, plan.rule, self._buffers(plan), plan.slot, pending, labels, similarities
        )

    def refine(self, plan: Plan, draw: Draw | None, labels: Array, similarities: Array) -> None:
        """Make the similarities exact, or only as far as this draw can tell."""
        (score, rows), buffers = self, self._buffers(plan)
        label, border = (int(draw.label), float(draw.below)) if draw else (0, np.nan)
        sparse_kernels.refine(
            score, rows, plan.tiled, plan.rule, buffers, label, border, labels, similarities
        )

    def _buffers(self, plan: Plan) -> Buffers:
        longest = min(self.rows.offsets[-1] - self.rows.offsets[0], self.score.layout.width)
        return new_buffers(self.score, longest + STRIDE, len(plan.tiled.tiles))

    def move(self, old: Array, new: Array, tally: Tally) -> None:
        sums.move_sparse(self.rows, self.score.sums_roots, np.empty(len(new), np.int32), old, new, tally)
