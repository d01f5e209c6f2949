"""The tuned CPU backend: vector kernels for sparse rows, BLAS for dense ones, sums from moved rows only."""

from __future__ import annotations

import queue
from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
from scipy import sparse

from fasc_gpu._arrays import Array, Csr, Rows, mostly_zero, spans
from fasc_gpu.backends import Execution
from fasc_gpu.backends.host import TASK_PRODUCTS, BitGraph, HostShard, rows_per_task
from fasc_gpu.backends.ledger import Ledger, blank_tally
from fasc_gpu.backends.numba import kernels
from fasc_gpu.backends.numba.blocks import DenseBlock, Plan, SparseBlock, empty_tiles, prepare_block
from fasc_gpu.backends.numba.lanes import LANES
from fasc_gpu.backends.numpy import NumpyBackend
from fasc_gpu.backends.protocol import Backend, Graph, Query, Shard, Tally
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources import Source
from fasc_gpu.workers import run_tasks

Block = SparseBlock | DenseBlock


class NumbaShard(HostShard[Block]):
    block_entries = 2**22

    def __init__(self, backend: Backend, n_threads: int) -> None:
        super().__init__(backend.score, n_threads)
        self.backend = backend
        self.ledger = Ledger.empty(self.score.layout.width)

    def prepare(self, rows: Rows, hashes: Array) -> Block:
        return prepare_block(rows, self.score.layout, hashes)

    def entries(self, block: Block) -> int:
        return block.values.size

    def take(self, block: Block, rows: Array) -> Csr:
        return block.take(rows)

    def assign(self, query: Query) -> Tally:
        if len(query.centers) == 0:
            self.assigned[:], self.similarities[:] = -1, 0
            tally = blank_tally(*query.centers.shape)
        else:
            heirs, tally = self.ledger.bequeath(query.centers, self.backend)
            self._pass(Plan(query, self.score), np.append(heirs, np.int32(-1)), tally)
        self.ledger = Ledger(query.centers, tally)
        return Tally(tally.counts.copy(), tally.sums.copy())

    def _pass(self, plan: Plan, heirs: Array, tally: Tally) -> None:
        n_centers = len(tally.counts)
        spare: queue.SimpleQueue[Tally] = queue.SimpleQueue()  # ends up with one for each busy thread

        def work(task: tuple[Block, slice, slice]) -> None:
            block, rows, span = task
            piece, labels = block.cut(rows), self.assigned[span]
            old = heirs.take(labels)
            piece.assign(plan, labels, self.similarities[span])
            try:
                moved = spare.get_nowait()
            except queue.Empty:
                moved = blank_tally(*tally.sums.shape)
            piece.move(old, labels, moved)
            spare.put(moved)

        run_tasks(work, self.tasks(n_centers), self.n_threads)
        while not spare.empty():
            for total, change in zip(tally, spare.get(), strict=True):
                total += change


class NumbaBackend(NumpyBackend):
    """For dense rows, the inherited `nearest` and `link` are already BLAS calls."""

    name = "numba"

    def load(self, source: Source, advance: Callable[[int], object]) -> Shard:
        shard = NumbaShard(self, self.n_threads)
        shard.load(source, self.batch_size, advance)
        return shard

    def nearest(self, rows: Rows, centers: Array) -> tuple[Array, Array]:
        if not mostly_zero(rows):
            return super().nearest(rows, centers)
        block, n_rows = self._block(rows), rows.shape[0]
        plan = Plan(Query(centers, np.zeros(len(centers)), -np.inf), self.score)
        labels, best = np.empty(n_rows, np.int32), np.empty(n_rows)
        tasks = spans(n_rows, rows_per_task(len(block.values) / n_rows, len(centers)))
        run_tasks(lambda span: block.cut(span).assign(plan, labels[span], best[span]), tasks, self.n_threads)
        return labels, best

    def link(self, rows: Rows, threshold: float) -> Graph:
        if not mostly_zero(rows):
            return super().link(rows, threshold)
        block, (n_rows, width) = self._block(rows), rows.shape
        n_tiles = -(-n_rows // LANES)
        words = np.zeros((n_rows, n_tiles), np.uint16)

        def work(tiles: slice) -> None:
            scratch = empty_tiles(1, width)
            kernels.link_sparse(*block.arrays, tiles.start, tiles.stop, threshold, scratch, words)

        step = TASK_PRODUCTS // (LANES * (len(block.values) + n_rows))
        run_tasks(work, spans(n_tiles, step), self.n_threads)
        return BitGraph(words.astype("<u2", copy=False).view(np.uint8))

    def _block(self, rows: Rows) -> SparseBlock:
        return SparseBlock.from_prepared(sparse.csr_array(rows), self.score.layout)


def open_backend(execution: Execution, source: Source, score: Score) -> nullcontext[Backend]:
    return nullcontext(NumbaBackend(score, execution.threads, execution.batch_size))
