"""The two ways the Numba backend stores prepared rows, each with its calls into the kernels."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fasc_gpu._arrays import Array, Csr, Rows
from fasc_gpu.backends.numba import kernels, prepare
from fasc_gpu.backends.numba.lanes import LANES
from fasc_gpu.backends.protocol import Query, Tally
from fasc_gpu.backends.segments import column_type, take_segments, to_segments
from fasc_gpu.similarity.layout import Layout
from fasc_gpu.similarity.score import Score


def empty_tiles(n_tiles: int, width: int) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = n_tiles * width * LANES
    memory = np.zeros(size + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][:size].reshape(n_tiles, width, LANES)


class Plan:
    """A query of at least one centre, laid out for the kernels."""

    def __init__(self, query: Query, score: Score) -> None:
        self.query, self.score = query, score
        n_centers = len(query.centers)
        # Copies of the last centre fill the last tile. They lose every tie to it.
        self.padded = np.minimum(np.arange(n_centers + -n_centers % LANES), n_centers - 1)
        self.bonus = query.bonus[self.padded]

    @functools.cached_property
    def tiles(self) -> Array:
        width = self.score.layout.width
        tiles = empty_tiles(len(self.padded) // LANES, width)
        tiles[:] = self.query.centers[self.padded].reshape(-1, LANES, width).transpose(0, 2, 1)
        return tiles

    @functools.cached_property
    def centers(self) -> Array:
        return self.query.centers.astype(np.float64)


class SparseBlock(NamedTuple):
    offsets: Array  # int64, one for each part of each row, and the end
    columns: Array  # uint16 where that is enough
    values: Array  # float32
    layout: Layout

    @staticmethod
    def from_prepared(rows: Csr, layout: Layout) -> SparseBlock:
        return SparseBlock(*to_segments(rows, layout), layout)

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.offsets, self.columns, self.values

    def cut(self, rows: slice) -> SparseBlock:
        n_parts = self.layout.n_parts
        return self._replace(offsets=self.offsets[rows.start * n_parts : rows.stop * n_parts + 1])

    def take(self, rows: Array) -> Csr:
        return take_segments(*self.arrays, self.layout, rows)

    def assign(self, plan: Plan, labels: Array, similarities: Array) -> None:
        threshold, ceiling = plan.query.threshold, plan.score.ceiling
        kernels.assign_sparse(*self.arrays, plan.tiles, plan.bonus, threshold, ceiling, labels, similarities)

    def move(self, old: Array, new: Array, tally: Tally) -> None:
        kernels.move_sparse(*self.arrays, old, new, *tally)


class DenseBlock(NamedTuple):
    values: Array  # float32 (n, width)

    def cut(self, rows: slice) -> DenseBlock:
        return DenseBlock(self.values[rows])

    def take(self, rows: Array) -> Csr:
        return sparse.csr_array(self.values[rows])

    def assign(self, plan: Plan, labels: Array, similarities: Array) -> None:
        scores = plan.score.compare(self.values, plan.centers)
        kernels.choose_dense(scores, plan.bonus, plan.query.threshold, labels, similarities)

    def move(self, old: Array, new: Array, tally: Tally) -> None:
        kernels.move_dense(self.values, old, new, *tally)


def prepare_block(rows: Rows, layout: Layout, hashes: Array) -> SparseBlock | DenseBlock:
    n_rows, marked = rows.shape[0], int(layout.marked)
    if isinstance(rows, np.ndarray):
        n_entries = int(np.count_nonzero(rows != 0))
        if 2 * n_entries >= rows.size:
            values = np.zeros((n_rows, layout.width), np.float32)
            prepare.prepare_dense(_read_only(rows), layout.edges, marked, values, hashes)
            return DenseBlock(values)
        starts = np.empty(n_rows + 1, np.int64)
        indices, data = np.empty(n_entries + 1, np.int32), np.empty(n_entries + 1, rows.dtype)
        prepare.compress(_read_only(rows), starts, indices, data)
    else:
        starts, data = rows.indptr.astype(np.int64), rows.data
        indices = rows.indices.astype(np.int32, copy=False)
    # A row has room for one marker, and the last for the two that an all-zero row writes and takes back.
    room = int(starts[-1]) + marked * (n_rows + 1)
    offsets = np.empty(n_rows * layout.n_parts + 1, np.int64)
    block = SparseBlock(offsets, np.empty(room, column_type(layout)), np.empty(room, np.float32), layout)
    prepare.prepare_sparse(
        starts, _read_only(indices), _read_only(data), layout.edges, marked, *block.arrays, hashes
    )
    return block


def _read_only(array: Array) -> Array:
    """One compiled kernel then serves writable and read-only input, and cannot change either."""
    view = array.view()
    view.flags.writeable = False
    return view
