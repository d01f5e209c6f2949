"""The tuned CPU backend: vector kernels for sparse rows, BLAS for dense ones, sums from moved rows only."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from fasc_gpu.backends import Execution
from fasc_gpu.backends.common.picking import pick_on_host
from fasc_gpu.backends.numba import converting, dense_kernels, dense_screen, sparse_kernels
from fasc_gpu.backends.numba.arguments import DensePairs
from fasc_gpu.backends.numba.dense_block import DenseBlock
from fasc_gpu.backends.numba.graph import WordGraph, link_sparse
from fasc_gpu.backends.numba.jit import is_cached
from fasc_gpu.backends.numba.lanes import LANES
from fasc_gpu.backends.numba.plan import Plan
from fasc_gpu.backends.numba.shard import NumbaShard, rows_per_task
from fasc_gpu.backends.numba.sparse_block import SparseBlock
from fasc_gpu.backends.numba.tiles import Tiles
from fasc_gpu.backends.numpy import NumpyBackend
from fasc_gpu.backends.protocol import Backend, Graph, Picking, Query, Shard
from fasc_gpu.runtime.arrays import Array, Csr, Rows, mostly_zero, spans, to_dense
from fasc_gpu.runtime.scratch import Scratch
from fasc_gpu.runtime.threads import run_tasks
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources.base import Source


class NumbaBackend:
    name = "numba"

    def __init__(self, score: Score, n_threads: int, batch_size: int | None, scratch: Scratch) -> None:
        self.score, self.n_threads, self.batch_size, self.scratch = score, n_threads, batch_size, scratch
        self.tiles = Tiles(score, n_threads, scratch.working)
        self.has_sparse_rows = False  # Their centres may be full, but still have few large peaks.

    def load(self, source: Source, advance: Callable[[int], object]) -> Shard:
        shard = NumbaShard(self, self.tiles, self.scratch)
        shard.load(source, self.batch_size, advance)
        self.has_sparse_rows = shard.is_sparse
        return shard

    def nearest(self, rows: Rows, centers: Rows, floor: float = -np.inf) -> tuple[Array, Array]:
        n_rows, n_centers = rows.shape[0], centers.shape[0]
        labels, best = np.empty(n_rows, np.int32), np.empty(n_rows)
        plan = Plan(Query(centers, np.zeros(n_centers), floor), self.tiles)
        block = self._block(rows, plan)

        def work(span: slice) -> None:
            block.cut(span).nearest(plan, floor, labels[span], best[span])

        step = min(rows_per_task(block, plan), max(n_rows // self.n_threads + 1, 512))
        run_tasks(work, spans(n_rows, step), self.n_threads, short=True)
        return labels, best

    def pick(self, shard: Shard, picking: Picking) -> Csr:
        return pick_on_host(self, shard, picking)

    def link(self, rows: Rows, threshold: float) -> Graph:
        if not self._suits_blas(rows):
            return link_sparse(converting.of_prepared(self.score, rows), float(threshold), self.tiles)
        table, layout = DenseBlock.of(to_dense(rows)).values, self.score.layout
        graph, pairs = (
            WordGraph(np.arange(len(table)), self.n_threads),
            DensePairs(table, table, layout.bounds),
        )
        step = LANES * min(max(2**14 // layout.width, 1), 12)  # whole words, so that no two tasks share one
        head = dense_screen.best_head(table, table, len(table) ** 2 // 2, layout, threshold)
        short = dense_screen.shortened(table, layout, head)

        def work(pair: tuple[slice, slice]) -> None:
            screen = dense_screen.screen(short[pair[0]], short[pair[1]], layout, head)
            dense_kernels.link(pairs, screen, pair[0].start, pair[1].start, float(threshold), graph.words)

        run_tasks(
            work,
            ((a, b) for a in spans(len(table), step) for b in spans(a.stop, step)),
            self.n_threads,
            short=True,
        )
        return graph

    def _suits_blas(self, rows: Rows) -> bool:
        return self.score.dot and not self.has_sparse_rows and not mostly_zero(rows)

    def _block(self, rows: Rows, plan: Plan) -> SparseBlock | DenseBlock:
        if self._suits_blas(rows):
            block = DenseBlock.of(to_dense(rows))
            plan.fit_head(block.values, len(block.values))
            return block
        plan.deal()
        return SparseBlock(self.score, converting.of_prepared(self.score, rows))


def is_compiled(score: Score, dense: bool) -> bool:
    """Going by the main kernel of a pass over such rows."""
    return is_cached(dense_kernels.choose) if dense else is_cached(sparse_kernels.assign, score)


def open_backend(execution: Execution, source: Source, score: Score) -> nullcontext[Backend]:
    """A user's score is Python, which leaves nothing to compile."""
    kind = NumbaBackend if score.compiled else NumpyBackend
    return nullcontext(kind(score, execution.threads, execution.batch_size, execution.scratch))
