"""The tuned CPU backend: vector kernels for sparse rows, BLAS for dense ones, sums from moved rows only."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
from scipy import sparse

from fasc_gpu.backends import Execution
from fasc_gpu.backends.common.graph import BitGraph
from fasc_gpu.backends.common.host import TASK_PRODUCTS, rows_per_task
from fasc_gpu.backends.numba import dense_kernels, dense_screen, pool, sparse_kernels
from fasc_gpu.backends.numba.arguments import Centers, DensePairs
from fasc_gpu.backends.numba.dense_block import DenseBlock
from fasc_gpu.backends.numba.jit import is_cached
from fasc_gpu.backends.numba.lanes import LANES
from fasc_gpu.backends.numba.plan import Plan, blank_tiles
from fasc_gpu.backends.numba.shard import NumbaShard
from fasc_gpu.backends.numba.sparse_block import SparseBlock, new_buffers
from fasc_gpu.backends.numpy import NumpyBackend
from fasc_gpu.backends.protocol import Backend, Graph, Query, Shard
from fasc_gpu.runtime.arrays import Array, Rows, mostly_zero, spans, to_dense
from fasc_gpu.runtime.threads import interruptibly, run_tasks
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources.base import Source

_FEW_PAIRS = 2**16


class NumbaBackend(NumpyBackend):
    name = "numba"
    has_dense_rows = False

    def load(self, source: Source, advance: Callable[[int], object]) -> Shard:
        shard = NumbaShard(self, self.n_threads, self.scratch)
        shard.load(source, self.batch_size, advance)
        self.has_dense_rows = any(isinstance(block, DenseBlock) for block in shard.blocks)
        return shard

    def _for_numpy(self, rows: Rows, n_others: int) -> bool:
        """The centres of sparse rows are dense, but too few to be worth compiling the dense kernels for."""
        few = rows.shape[0] * n_others <= _FEW_PAIRS
        return few and self.score.dot and not self.has_dense_rows and not mostly_zero(rows)

    def nearest(self, rows: Rows, centers: Array) -> tuple[Array, Array]:
        if self._for_numpy(rows, len(centers)):
            return super().nearest(rows, centers)
        n_rows = rows.shape[0]
        labels, best = np.empty(n_rows, np.int32), np.empty(n_rows)
        block, plan = self._block(rows), Plan(Query(centers, np.zeros(len(centers)), -np.inf), self.score)

        def work(span: slice) -> None:
            block.cut(span).assign(plan, labels[span], labels[span], best[span])
            block.cut(span).refine(plan, None, labels[span], best[span])

        step = rows_per_task(block.cost / max(n_rows, 1), len(centers))
        run_tasks(work, spans(n_rows, min(step, max(n_rows // self.n_threads + 1, 512))), self.n_threads)
        return labels, best

    def link(self, rows: Rows, threshold: float) -> Graph:
        if self._for_numpy(rows, rows.shape[0]):
            return super().link(rows, threshold)
        block, n_rows = self._block(rows), rows.shape[0]
        words = np.zeros((n_rows, -(-n_rows // LANES)), np.int64)
        if isinstance(block, DenseBlock):
            self._link_dense(block.values, float(threshold), words)
        else:
            self._link_sparse(block, float(threshold), words)
        return _WordGraph(words)

    def _link_dense(self, rows: Array, threshold: float, words: Array) -> None:
        layout = self.score.layout
        step = LANES * min(max(2**14 // layout.width, 1), 12)  # whole words, so that no two tasks share one

        head = dense_screen.best_head(rows, rows, len(rows) ** 2 // 2, layout, threshold)
        short, pairs = dense_screen.shortened(rows, layout, head), DensePairs(rows, rows, layout.bounds)

        def work(pair: tuple[slice, slice]) -> None:
            screen = dense_screen.screen(short[pair[0]], short[pair[1]], layout, head)
            dense_kernels.link(pairs, screen, pair[0].start, pair[1].start, threshold, words)

        run_tasks(work, ((a, b) for a in spans(len(rows), step) for b in spans(a.stop, step)), self.n_threads)

    def _link_sparse(self, block: SparseBlock, threshold: float, words: Array) -> None:
        (score, rows), width = block, self.score.layout.width
        weights = np.empty(len(rows.values), np.uint32)
        interruptibly(lambda: pool.coarsen_all(score, rows.values, weights))

        def work(tiles: slice) -> None:
            blank = Centers(np.zeros((LANES, width), np.float32), np.empty(0), blank_tiles(1, width))
            buffers, slope = new_buffers(score, 0, 0)._replace(weights=weights), score.screen.slope
            pool.link_sparse(
                score, rows, blank, buffers, tiles.start, tiles.stop, threshold, score.highest, slope, words
            )

        step = TASK_PRODUCTS // (LANES * (len(rows.values) + len(words) + 1))
        run_tasks(work, spans(words.shape[1], step), self.n_threads)

    def _block(self, rows: Rows) -> SparseBlock | DenseBlock:
        if self.score.dot and not mostly_zero(rows):
            return DenseBlock.of(to_dense(rows))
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


def is_compiled(score: Score, dense: bool) -> bool:
    """Going by the main kernel of a pass over such rows."""
    return is_cached(dense_kernels.choose) if dense else is_cached(sparse_kernels.assign, score)


def open_backend(execution: Execution, source: Source, score: Score) -> nullcontext[Backend]:
    """A user's score is Python, which leaves nothing to compile."""
    kind = NumbaBackend if score.compiled else NumpyBackend
    return nullcontext(kind(score, execution.threads, execution.batch_size, execution.scratch))
