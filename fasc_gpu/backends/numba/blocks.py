"""The two ways the Numba backend stores prepared rows, each with its calls into the kernels."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from fasc_gpu._arrays import Array, Csr, Rows, csr_view
from fasc_gpu.backends.drift import Drift
from fasc_gpu.backends.numba import assign, dense, formulas, pool, prepare, rough, sums
from fasc_gpu.backends.numba.lanes import LANES
from fasc_gpu.backends.numba.screen import STRIDE
from fasc_gpu.backends.protocol import Draw, Query, Tally
from fasc_gpu.backends.segments import column_type
from fasc_gpu.similarity.grid import NEVER
from fasc_gpu.similarity.score import Score
from fasc_gpu.similarity.termwise import TermScore

_MANY_MOVERS = 128  # enough to repay shortening the rows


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

    def __init__(self, query: Query, score: Score, drift: Drift | None = None) -> None:
        self.query, self.score, self.drift = query, score, drift
        self.slot, self.limits = 0, np.empty(0, np.int16)  # see `memo`
        self.head: int | None = None  # see `rough`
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
    def short_centers(self) -> Array:
        return rough.shortened(self.centers, self.score.layout, self.head)

    @functools.cached_property
    def movers(self) -> Array:
        return self.centers[self.drift.movers if self.drift else []]


class SparseBlock(NamedTuple):
    score: Score
    offsets: Array  # int64, one for each part of each row, and the end
    columns: Array  # uint16 where that is enough
    values: Array  # float32
    owns: Array  # each row's constant under a term-wise score, else empty
    memos: Array  # int16 (n_rows, 3): see `memo`

    @staticmethod
    def of(score: Score, offsets: Array, columns: Array, values: Array) -> SparseBlock:
        owns = np.empty(0 if score.dot else len(offsets) - 1)
        memos = np.zeros(((len(offsets) - 1) // score.layout.n_parts, 3), np.int16)
        if not score.dot:
            assign.measure_owns(score, offsets, values, score.highest, pair_buffers(score)[0], owns)
        return SparseBlock(score, offsets, columns, values, owns, memos)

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
        return len(self.values)

    def cut(self, rows: slice) -> SparseBlock:
        n_parts = self.score.layout.n_parts
        offsets = self.offsets[rows.start * n_parts : rows.stop * n_parts + 1]
        return SparseBlock(self.score, offsets, self.columns, self.values, self.owns[rows], self.memos[rows])

    def assign(self, plan: Plan, heirs: Array, labels: Array, similarities: Array) -> None:
        rule = (plan.bonus, float(plan.query.threshold), self.score.ceiling)
        pending = np.arange(len(labels), dtype=np.int32)
        if plan.limits.size:
            pending = pending[
                : assign.skip_rows(self.memos, plan.limits, rule[1] > 0, heirs, labels, pending)
            ]
        assign.assign_sparse(*self._arguments(plan, *rule, plan.slot, pending, labels, similarities))

    def settle(self, plan: Plan, draw: Draw | None, labels: Array, similarities: Array) -> None:
        """Make the similarities exact, or only as far as this draw can tell."""
        wanted = (int(draw.label), float(draw.below)) if draw else (0, np.nan)
        assign.settle_sparse(*self._arguments(plan, *wanted, labels, similarities))

    def _arguments(self, plan: Plan, *rest: Any) -> tuple[Any, ...]:
        threshold = plan.query.threshold
        loose = min(self.score.far(threshold), threshold) if self.score.bipolar else -np.inf
        room = min(self.offsets[-1] - self.offsets[0], self.score.layout.width) + STRIDE
        scratch = np.empty(room, np.uint32), np.empty(len(plan.tiles) * LANES, np.int16)
        return *self, plan.centers, plan.halves, plan.tiles, *scratch, *pair_buffers(self.score), loose, *rest

    def move(self, old: Array, new: Array, tally: Tally) -> None:
        sums.move_sparse(
            self.offsets,
            self.columns,
            self.values,
            self.score.sums_roots,
            np.empty(len(new), np.int32),
            old,
            new,
            *tally,
        )


class DenseBlock(NamedTuple):
    """For scores that are dot products."""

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

    def assign(self, plan: Plan, heirs: Array, labels: Array, similarities: Array) -> None:
        """`heirs` are the rows' last labels, as the plan numbers the centres."""
        picked, layout = np.arange(len(labels)), plan.score.layout
        if plan.drift is not None:
            head = plan.head if len(plan.drift.movers) >= _MANY_MOVERS else None
            rows, centers = (rough.shortened(table, layout, head) for table in (self.values, plan.movers))
            scores = rough.products(rows, centers, layout, head)
            movers = plan.drift.movers, np.searchsorted(plan.drift.movers, np.arange(len(plan.bonus)))
            rule = rough.error(layout.width), float(plan.query.threshold), plan.bonus[0] == plan.bonus[-1]
            bounds: tuple[Any, ...] = (
                *movers,
                scores,
                plan.drift.creep,
                *rule,
                self.rivals,
                labels,
                similarities,
            )
            dense.confirm(self.values, plan.centers, layout.bounds, heirs, *bounds)
            picked = np.flatnonzero(labels == dense.PENDING)
        self._choose(plan, picked, plan.head, labels, similarities)

    def settle(self, plan: Plan, draw: Draw | None, labels: Array, similarities: Array) -> None:
        """Make outliers' similarities exact, or only as far as this draw can tell. The others are."""
        doubtful = (labels < 0) & (similarities >= (draw.below if draw else -np.inf))
        self._choose(plan, np.flatnonzero(doubtful), None, labels, similarities)

    def _choose(
        self, plan: Plan, picked: Array, head: int | None, labels: Array, similarities: Array
    ) -> None:
        if len(picked) == 0:
            return
        layout, bonus, threshold = plan.score.layout, plan.bonus, float(plan.query.threshold)
        rows, error = (
            self.values if len(picked) == len(labels) else self.values[picked],
            rough.error(layout.width),
        )
        centers = plan.centers if head is None else plan.short_centers
        scores = rough.products(rough.shortened(rows, layout, head), centers, layout, head)
        rest = (
            scores,
            scores.argmax(axis=1),
            head is None,
            bonus,
            error,
            threshold,
            self.rivals,
            labels,
            similarities,
        )
        dense.choose(self.values, picked, plan.centers, layout.bounds, *rest)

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
            return DenseBlock.of(values)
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
