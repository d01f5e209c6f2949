"""The tuned CPU backend: vector kernels for sparse rows, BLAS for dense ones, sums from moved rows only."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
from scipy import sparse

from fasc_gpu._arrays import Array, Rows, mostly_zero, spans
from fasc_gpu.backends import Execution
from fasc_gpu.backends.host import TASK_PRODUCTS, BitGraph, rows_per_task
from fasc_gpu.backends.numba import pool
from fasc_gpu.backends.numba.blocks import Plan, SparseBlock, blank_tiles, pair_buffers
from fasc_gpu.backends.numba.lanes import LANES
from fasc_gpu.backends.numba.shard import NumbaShard
from fasc_gpu.backends.numpy import NumpyBackend
from fasc_gpu.backends.protocol import Backend, Graph, Query, Shard
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources import Source
from fasc_gpu.workers import interruptibly, run_tasks


class NumbaBackend(NumpyBackend):
    """For dense rows, the inherited `nearest` and `link` are already BLAS calls."""

    name = "numba"

    def load(self, source: Source, advance: Callable[[int], object]) -> Shard:
        shard = NumbaShard(self, self.n_threads, self.scratch)
        shard.load(source, self.batch_size, advance)
        return shard

    def _for_blas(self, rows: Rows) -> bool:
        return rows.shape[0] == 0 or (self.score.dot and not mostly_zero(rows))

    def nearest(self, rows: Rows, centers: Array) -> tuple[Array, Array]:
        if self._for_blas(rows):
            return super().nearest(rows, centers)
        block, n_rows = self._block(rows), rows.shape[0]
        plan = Plan(Query(centers, np.zeros(len(centers)), -np.inf), self.score)
        labels, best = np.empty(n_rows, np.int32), np.empty(n_rows)

        def work(span: slice) -> None:
            block.cut(span).assign(plan, labels[span], best[span])
            block.cut(span).settle(plan, labels[span], best[span])

        step = min(
            rows_per_task(len(block.values) / n_rows, len(centers)), max(n_rows // self.n_threads + 1, 512)
        )
        run_tasks(work, spans(n_rows, step), self.n_threads)
        return labels, best

    def link(self, rows: Rows, threshold: float) -> Graph:
        if self._for_blas(rows):
            return super().link(rows, threshold)
        block, (n_rows, width), score = self._block(rows), rows.shape, self.score
        n_tiles = -(-n_rows // LANES)
        words, weights = np.zeros((n_rows, n_tiles), np.int64), np.empty(len(block.values), np.uint32)
        interruptibly(lambda: pool.coarsen_all(score, block.values, weights))

        def work(tiles: slice) -> None:
            scratch = blank_tiles(1, width), np.zeros((LANES, width), np.float32), *pair_buffers(score)
            constants = float(threshold), score.highest, score.screen.slope
            pool.link_sparse(*block, weights, tiles.start, tiles.stop, *constants, *scratch, words)

        step = TASK_PRODUCTS // (LANES * (len(block.values) + n_rows))
        run_tasks(work, spans(n_tiles, step), self.n_threads)
        return _WordGraph(words)

    def _block(self, rows: Rows) -> SparseBlock:
        return interruptibly(lambda: SparseBlock.from_prepared(sparse.csr_array(rows), self.score))


class _WordGraph(BitGraph):
    def __init__(self, words: Array) -> None:
        super().__init__(words.astype("<i8", copy=False).view(np.uint8))
        self.words = words

    def cover(self, weights: Array, most: int, least: int) -> Array:
        (n_rows, n_words), weights = self.words.shape, weights.astype(np.int64)
        scratch = np.zeros(n_words, np.int64), np.zeros(n_words, np.int64), np.empty(n_rows, np.int64)
        picks = np.empty(min(most, n_rows), np.intp)
        return picks[: interruptibly(lambda: pool.cover(self.words, weights, least, *scratch, picks))]


def open_backend(execution: Execution, source: Source, score: Score) -> nullcontext[Backend]:
    """A user's score is Python, which leaves nothing to compile."""
    kind = NumbaBackend if score.compiled else NumpyBackend
    return nullcontext(kind(score, execution.threads, execution.batch_size, execution.scratch))
