"""Prepared rows in grid units, on the device or kept on the host, and the kernels of a pass over them."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import cupy
import numpy as np
from scipy import sparse

from fasc_gpu.backends.common.segments import take_segments, to_segments
from fasc_gpu.backends.cuda.memory import upload
from fasc_gpu.backends.cuda.module import BLOCK, TILE, WARP, Kernels, blocks_for
from fasc_gpu.backends.protocol import Query
from fasc_gpu.runtime.arrays import Array, Csr, Rows, mostly_zero, to_dense
from fasc_gpu.runtime.scratch import Scratch
from fasc_gpu.similarity.grid import from_units, to_units
from fasc_gpu.similarity.layout import Layout
from fasc_gpu.similarity.score import Score
from fasc_gpu.similarity.termwise import TermScore

SCALE = 2**48  # similarities on the device are integers in these parts of 1
_SUM_ROWS = 512  # as in sums.cu


def to_fixed(bound: float) -> int:
    """The integer that is reached by exactly the similarities that reach `bound`."""
    return math.ceil(min(max(bound, -16.0), 16.0) * SCALE)


class Plan:
    """A query of at least one centre, on the device."""

    def __init__(self, query: Query, score: Score) -> None:
        self.score, self.prepared = score, to_dense(query.centers)
        self.units = to_units(self.prepared).astype(np.int32)
        self.n_centers, self.width = query.centers.shape
        self.threshold, self.ceiling = to_fixed(query.threshold), to_fixed(score.ceiling)
        # Only differences between bonuses count, and all beyond 8 count the same, so integers hold them.
        wholes = np.floor(query.bonus)
        self.wholes = upload(np.cumsum(np.maximum(np.diff(wholes, prepend=wholes[0]), -8)), np.int32)
        self.fractions = upload(np.rint((query.bonus - wholes) * SCALE), np.int64)

    @functools.cached_property
    def centers(self) -> Any:
        return upload(self.units)

    @functools.cached_property
    def tiles(self) -> Any:
        padded = np.pad(self.units, ((0, -self.n_centers % TILE), (0, 0)))
        tiles = padded.reshape(-1, 2, WARP, self.width).transpose(0, 3, 2, 1).reshape(-1, self.width, TILE)
        if isinstance(self.score, TermScore):
            terms = np.pad(2 * SCALE * self.score.half_self_terms(self.prepared), (0, -self.n_centers % TILE))
            tiles = np.hstack([tiles, terms.astype(np.int64).view(np.int32).reshape(-1, 2, TILE)])
        return upload(tiles)

    def table_for(self, block: Block) -> Any:
        return self.centers if block.dense else self.tiles


class Skips(NamedTuple):
    """What `assign_sparse` needs to save bounds, and with `limits` to skip rows. See `CenterHistory`."""

    old_labels: Any
    successors: Any
    limits: Any
    n_old: int
    slot: int
    saved_bounds: Any


NO_SKIPS = Skips(None, None, None, 0, 0, None)


class Block(NamedTuple):
    """Segments as in `segments.py`, or with no offsets and columns a dense (n_rows, width) table."""

    n_rows: int
    layout: Layout
    offsets: Any
    columns: Any
    units: Any  # int32

    @staticmethod
    def from_prepared(rows: Rows, score: Score) -> Block:
        layout, offsets, columns = score.layout, None, None
        if not score.dot or mostly_zero(rows):
            offsets, columns, values = to_segments(sparse.csr_array(rows), layout)
        else:
            values = to_dense(rows)
        return Block(
            rows.shape[0], layout, upload(offsets), upload(columns), upload(to_units(values), np.int32)
        )

    @property
    def dense(self) -> bool:
        return self.offsets is None

    @property
    def resident(self) -> bool:
        return not isinstance(self.units, np.ndarray)

    @property
    def arrays(self) -> tuple[Any, Any, Any]:
        return self.offsets, self.columns, self.units

    def on_host(self, scratch: Scratch) -> Block:
        kept = scratch.keep([array.get() for array in self.arrays if array is not None])
        return Block(self.n_rows, self.layout, *[None] * (3 - len(kept)), *kept)

    def assign(
        self, kernels: Kernels, plan: Plan, labels: Any, similarities: Any, skips: Skips = NO_SKIPS
    ) -> None:
        n_rows, layout = self.n_rows, self.layout
        rule = (plan.table_for(self), plan.n_centers, plan.wholes, plan.fractions, plan.threshold)
        if self.dense:
            rows = (self.units, n_rows, layout.bounds[1], layout.width)
            kernels.launch(
                "assign_dense", blocks_for(n_rows, TILE), BLOCK, *rows, *rule, labels, similarities
            )
        else:
            segments = (*self.arrays, n_rows, layout.n_parts, layout.width)
            kernels.per_row(
                "assign_sparse", n_rows, *segments, *rule, plan.ceiling, *skips, labels, similarities
            )

    def move(self, kernels: Kernels, old: Any, successors: Any, new: Any, counts: Any, sums: Any) -> None:
        grid, rest = (
            blocks_for(self.n_rows, _SUM_ROWS),
            (self.layout.width, old, successors, new, counts, sums),
        )
        if self.dense:
            kernels.launch("move_dense", grid, BLOCK, self.units, self.n_rows, *rest)
        else:
            kernels.launch("move_sparse", grid, BLOCK, *self.arrays, self.n_rows, self.layout.n_parts, *rest)

    def take(self, kernels: Kernels, rows: Array) -> Csr:
        if self.resident:
            units = self._fetch(kernels, upload(rows, np.int64))
        elif self.dense:
            units = sparse.csr_array(self.units[rows])
        else:
            units = take_segments(*self.arrays, self.layout, rows)
        return sparse.csr_array((from_units(units.data), units.indices, units.indptr), shape=units.shape)

    def _fetch(self, kernels: Kernels, picked: Any) -> Csr:
        n_picked, n_parts, width = len(picked), self.layout.n_parts, self.layout.width
        if self.dense:
            units = cupy.empty((n_picked, width), np.int32)
            kernels.per_row("gather_dense", n_picked, self.units, width, picked, n_picked, units)
            return sparse.csr_array(units.get())
        lengths, grid = cupy.empty(n_picked, np.int64), blocks_for(n_picked, BLOCK)
        kernels.launch("measure_picked", grid, BLOCK, self.offsets, n_parts, picked, n_picked, lengths)
        starts = np.append(0, np.cumsum(lengths.get()))
        columns, units = (cupy.empty(int(starts[-1]), like.dtype) for like in (self.columns, self.units))
        wanted = (picked, n_picked, upload(starts))
        kernels.per_row("gather_sparse", n_picked, *self.arrays, n_parts, *wanted, columns, units)
        return sparse.csr_array((units.get(), columns.get(), starts), shape=(n_picked, width))
