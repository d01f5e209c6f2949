"""The two ways the Numba backend stores prepared rows, each with its calls into the kernels."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from fasc_gpu._arrays import Array, Csr, Rows, csr_view
from fasc_gpu.backends.numba import assign, formulas, prepare, sums
from fasc_gpu.backends.numba.lanes import LANES
from fasc_gpu.backends.numba.screen import NEVER
from fasc_gpu.backends.protocol import Query, Tally
from fasc_gpu.backends.segments import column_type, to_segments
from fasc_gpu.similarity.score import Score
from fasc_gpu.similarity.termwise import TermScore


def blank_tiles(n_tiles: int, width: int) -> Array:
    """Tiles without centres. They start on a cache line, so that no vector load straddles two."""
    size = n_tiles * (width + 2) * LANES
    memory = np.zeros(size + 32, np.int16)
    tiles = memory[-memory.ctypes.data % 64 // 2 :][:size].reshape(n_tiles, width + 2, LANES)
    tiles[:, -1] = NEVER
    return tiles


def pair_buffers(score: Score) -> tuple[Array, Array]:
    """Room for the values that a row and a centre share."""
    size = 0 if score.dot else score.layout.width + formulas.WIDTH
    return np.empty(size), np.empty(size)


class Plan:
    """A query of at least one centre, laid out for the kernels."""

    def __init__(self, query: Query, score: Score) -> None:
        self.query, self.score = query, score
        self.centers, self.bonus = np.require(query.centers, np.float32, ["C", "W"]), query.bonus + 0.0
        self.halves = (
            score.halves(self.centers) if isinstance(score, TermScore) else np.zeros(len(self.bonus))
        )

    @functools.cached_property
    def tiles(self) -> Array:
        tiles = blank_tiles(-(-len(self.centers) // LANES), self.score.layout.width)
        assign.lay_out(self.score, self.centers, self.halves, self.score.screen.slope, tiles)
        return tiles

    @functools.cached_property
    def wide_centers(self) -> Array:
        return self.centers.astype(np.float64)


class SparseBlock(NamedTuple):
    score: Score
    offsets: Array  # int64, one for each part of each row, and the end
    columns: Array  # uint16 where that is enough
    values: Array  # float32
    owns: Array  # each row's constant under a term-wise score, else empty

    @staticmethod
    def of(score: Score, offsets: Array, columns: Array, values: Array) -> SparseBlock:
        owns = np.empty(0 if score.dot else len(offsets) - 1)
        if not score.dot:
            assign.measure_owns(score, offsets, values, score.highest, pair_buffers(score)[0], owns)
        return SparseBlock(score, offsets, columns, values, owns)

    @staticmethod
    def from_prepared(rows: Csr, score: Score) -> SparseBlock:
        return SparseBlock.of(score, *to_segments(rows, score.layout))

    def cut(self, rows: slice) -> SparseBlock:
        n_parts = self.score.layout.n_parts
        offsets = self.offsets[rows.start * n_parts : rows.stop * n_parts + 1]
        return SparseBlock(self.score, offsets, self.columns, self.values, self.owns[rows])

    def assign(self, plan: Plan, labels: Array, similarities: Array) -> None:
        centers = (plan.centers, plan.halves, plan.tiles)
        rule = (plan.bonus, float(plan.query.threshold), self.score.ceiling)
        room = min(self.offsets[-1] - self.offsets[0], assign.GROUP * self.score.layout.width)
        scratch = (np.empty(room, np.uint32), np.empty(len(plan.tiles) * LANES, np.int16))
        assign.assign_sparse(
            *self, *centers, *rule, *scratch, *pair_buffers(self.score), labels, similarities
        )

    def settle(self, plan: Plan, labels: Array, similarities: Array) -> None:
        assign.settle_sparse(
            *self, plan.centers, plan.halves, *pair_buffers(self.score), labels, similarities
        )

    def move(self, old: Array, new: Array, tally: Tally) -> None:
        sums.move_sparse(self.offsets, self.columns, self.values, self.score.sums_roots, old, new, *tally)


class DenseBlock(NamedTuple):
    """For scores that are dot products."""

    values: Array  # float32 (n, width)

    def cut(self, rows: slice) -> DenseBlock:
        return DenseBlock(self.values[rows])

    def assign(self, plan: Plan, labels: Array, similarities: Array) -> None:
        scores = plan.score.compare(self.values, plan.wide_centers)
        assign.choose_dense(scores, plan.bonus, float(plan.query.threshold), labels, similarities)

    def settle(self, plan: Plan, labels: Array, similarities: Array) -> None:
        """`assign` left none unknown."""

    def move(self, old: Array, new: Array, tally: Tally) -> None:
        sums.move_dense(self.values, old, new, *tally)


def prepare_block(rows: Rows, score: Score, hashes: Array) -> SparseBlock | DenseBlock:
    layout = score.layout
    n_rows, marked = rows.shape[0], int(layout.marked)
    if isinstance(rows, np.ndarray):
        n_entries = int(np.count_nonzero(rows != 0))
        if score.dot and 2 * n_entries >= rows.size:
            values = np.zeros((n_rows, layout.width), np.float32)
            prepare.prepare_dense(_read_only(rows), layout.edges, marked, values, hashes)
            return DenseBlock(values)
        starts = np.empty(n_rows + 1, np.int64)
        indices, data = np.empty(n_entries + 1, np.int32), np.empty(n_entries + 1, rows.dtype)
        prepare.compress(_read_only(rows), starts, indices, data)
        rows = csr_view(data[:-1], indices[:-1], starts, rows.shape[1])
    rows = score.weighted(rows) if isinstance(score, TermScore) else rows
    given = (
        rows.indptr.astype(np.int64),
        _read_only(rows.indices.astype(np.int32, copy=False)),
        _read_only(rows.data),
    )
    # A row has room for one marker, and the last for the two that an all-zero row writes and takes back.
    room = len(rows.data) + marked * (n_rows + 1)
    offsets = np.empty(n_rows * layout.n_parts + 1, np.int64)
    arrays = offsets, np.empty(room, column_type(layout)), np.empty(room, np.float32)
    prepare.prepare_sparse(*given, layout.edges, marked, score.dot, *arrays, hashes)
    return SparseBlock.of(score, *arrays)


def _read_only(array: Array) -> Array:
    """One compiled kernel then serves writable and read-only input, and cannot change either."""
    view = array.view()
    view.flags.writeable = False
    return view
