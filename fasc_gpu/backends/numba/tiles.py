"""Centres dealt into tiles, and the threads' room to work on them."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fasc_gpu.backends.common.host import TILE_BYTES_A_COLUMN
from fasc_gpu.backends.numba import formulas, heads
from fasc_gpu.backends.numba.arguments import Centers, Heads, SparseRows, Tile
from fasc_gpu.backends.numba.lanes import LANES
from fasc_gpu.backends.numba.sparse_screen import STRIDE
from fasc_gpu.runtime.arrays import Array, spans
from fasc_gpu.runtime.threads import run_tasks
from fasc_gpu.similarity.grid import NEVER
from fasc_gpu.similarity.score import Score

_HEAD_ROWS = 2_048  # in one task


class Tiles:
    """One for each thread that is busy. They are kept, since a wide one takes long to clear.

    If `most_bytes` do not hold one for every thread, the threads take turns.
    """

    def __init__(self, score: Score, n_threads: int, most_bytes: int = 2**30) -> None:
        self.score, self.n_threads = score, n_threads
        self.turns = threading.Semaphore(max(most_bytes // (TILE_BYTES_A_COLUMN * score.layout.width), 1))
        self.idle: list[Tile] = []

    @contextmanager
    def borrow(self) -> Iterator[Tile]:
        with self.turns:
            try:
                tile = self.idle.pop()
            except IndexError:
                tile = self._blank()
            yield tile
            self.idle.append(tile)

    def _blank(self) -> Tile:
        """Its lines start on a cache line, so that no vector load straddles two."""
        score, width = self.score, self.score.layout.width
        memory = np.zeros((width + 3) * LANES, np.int16)
        lines = memory[-memory.ctypes.data % 64 // 2 :][: (width + 2) * LANES].reshape(-1, LANES)
        lines[-1] = NEVER
        centers = (
            np.zeros((LANES + 1, width), np.float32),
            np.empty(LANES + 1),
            score.highest,
            score.screen.slope,
        )
        row = np.empty(width + STRIDE, np.uint32), np.empty(LANES, np.int16)
        return Tile(lines, *centers, *row, *np.empty((2, 0 if score.dot else width + formulas.WIDTH)))

    def sifts(self, n_centers: int) -> bool:
        return self.score.dot and n_centers > (heads.LEAST_TILES - 1) * LANES

    def heads_of(self, rows: SparseRows, floor: int) -> Heads:
        n_rows, n_parts = len(rows.saved_bounds), self.score.layout.n_parts
        found = heads.blank_heads(n_rows)
        found.floors[:] = floor

        def work(span: slice) -> None:
            own = found._replace(keys=found.keys.copy())
            heads.find_heads(self.score, rows, n_parts, span.start, span.stop, own)

        run_tasks(work, spans(n_rows, _HEAD_ROWS), self.n_threads, short=True)
        return found

    def deal(self, centers: SparseRows) -> Centers:
        """The first tile has the first centres, which are the largest and settle most rows."""
        order = np.arange(len(centers.saved_bounds))
        if self.sifts(len(order)):
            alike = heads.alike_together(self.heads_of(centers, 0), self.score.layout.n_parts)
            order[LANES:] = alike[alike >= LANES]
            order = order[np.lexsort((order, np.arange(len(order)) // LANES))]
        return in_order(centers, order)


def in_order(centers: SparseRows, order: Array) -> Centers:
    order = order.astype(np.int32)
    firsts = np.append(order[LANES::LANES], np.int32(len(order)))
    return Centers(centers, order, np.minimum.accumulate(firsts[::-1])[::-1].copy())
