"""A pass over the Numba backend's blocks."""

from __future__ import annotations

import math
import queue
import threading
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from scipy import sparse

from fasc_gpu.backends.common.host import HostShard, by_block
from fasc_gpu.backends.common.segments import take_segments
from fasc_gpu.backends.common.skipping import CenterHistory, LastPass, Shifts, split_by_shift
from fasc_gpu.backends.numba import dense_screen, pool
from fasc_gpu.backends.numba.arguments import SparseRows
from fasc_gpu.backends.numba.dense_block import DenseBlock
from fasc_gpu.backends.numba.plan import Plan
from fasc_gpu.backends.numba.prepare import prepare_block
from fasc_gpu.backends.numba.sparse_block import SparseBlock
from fasc_gpu.backends.protocol import Backend, Draw, Query, Sample, Tally, blank_tally
from fasc_gpu.runtime.arrays import Array, Csr, Rows, as_full_csr, csr_view
from fasc_gpu.runtime.scratch import Scratch

Block = SparseBlock | DenseBlock

_MARGIN_ROWS = 4096
_SPARE_BYTES = 2**25  # for the threads' own tallies together


class NumbaShard(HostShard[Block]):
    block_entries, bytes_per_entry, item_size = 2**22, 24, 4

    def __init__(self, backend: Backend, n_threads: int, scratch: Scratch) -> None:
        super().__init__(backend.score, n_threads, scratch)
        if getattr(self.score, "reweigh", None):  # done in NumPy
            self.bytes_per_entry = 80
        self.backend = backend
        self.last_pass, self.history = LastPass.empty(self.score.layout.width), CenterHistory()
        self.to_refine: Plan | None = None  # the last pass's, while similarities are only upper bounds

    def prepare(self, rows: Rows, hashes: Array) -> Block:
        return prepare_block(rows, self.score, hashes)

    def arrays(self, block: Block) -> Sequence[Array]:
        return block if isinstance(block, DenseBlock) else block.rows

    def rebuilt(self, block: Block, arrays: Sequence[Array]) -> Block:
        return (
            DenseBlock(*arrays)
            if isinstance(block, DenseBlock)
            else SparseBlock(block.score, SparseRows(*arrays))
        )

    def entries(self, block: Block) -> int:
        return block.cost

    def take(self, block: Block, rows: Array) -> Csr:
        if isinstance(block, DenseBlock):
            return sparse.csr_array(block.values[rows])
        return take_segments(
            block.rows.offsets, block.rows.columns, block.rows.values, self.score.layout, rows
        )

    def gather(self, rows: Array) -> Csr:
        """Unless the blocks are of both kinds, each row is copied once, straight to its place."""
        layout, sources = self.score.layout, []
        dense = [block for block in self.blocks if isinstance(block, DenseBlock)]
        if len(dense) == len(self.blocks):
            table = np.empty((len(rows), layout.width), np.float32)
            for index, places in by_block(rows, self.spans):
                table[places] = dense[index].values[rows[places] - self.spans[index].start]
            return as_full_csr(table)
        starts, lengths = np.empty(len(rows), np.int64), np.empty(len(rows), np.int64)
        for index, places in by_block(rows, self.spans):
            block, local = self.blocks[index], (rows[places] - self.spans[index].start) * layout.n_parts
            if isinstance(block, DenseBlock):
                return super().gather(rows)
            starts[places] = block.rows.offsets[local]
            lengths[places] = block.rows.offsets[local + layout.n_parts] - starts[places]
            sources.append((block, places))
        offsets = np.append(0, np.cumsum(lengths))
        index_type = np.int32 if offsets[-1] < 2**31 else np.int64
        columns, values = np.empty(offsets[-1], index_type), np.empty(offsets[-1], np.float32)
        for block, places in sources:
            pool.copy_rows(block.rows, starts[places], lengths[places], offsets[places], columns, values)
        return csr_view(values, columns, offsets.astype(index_type), layout.width)

    def assign(self, query: Query) -> Tally:
        self.to_refine = None
        if len(query.centers) == 0:
            self.assigned[:], self.similarities[:] = -1, 0
            tally = blank_tally(*query.centers.shape)
        else:
            successors, tally = self.last_pass.carry_over(query.centers, self.backend)
            self.last_pass = self.last_pass._replace(tally=tally)  # frees the old sums
            self.to_refine = self._plan(query, successors)
            self._pass(self.to_refine, np.append(successors, np.int32(-1)), tally)
        self.last_pass = LastPass(query.centers, tally)
        tally.counts.flags.writeable = tally.sums.flags.writeable = False
        return tally

    def _plan(self, query: Query, successors: Array) -> Plan:
        plan = Plan(query, self.score, self._shifts(query, successors))
        dense = [block for block in self.blocks if isinstance(block, DenseBlock)]
        if dense:
            n_pairs = self.n_rows * len(plan.centers)
            plan.head = dense_screen.best_head(
                dense[0].values, plan.centers, n_pairs, self.score.layout, query.threshold
            )
        if self.score.dot and len(dense) < len(self.blocks):
            plan.limits, plan.slot = self.history.advance(query, successors, self.score), self.history.slot
        return plan

    def _shifts(self, query: Query, successors: Array) -> Shifts | None:
        if len(successors) == 0:
            return None
        margins = []
        for block, span in zip(self.blocks, self.spans, strict=True):
            if isinstance(block, DenseBlock):
                some = slice(None, None, max(self.n_rows // _MARGIN_ROWS, 1))
                own = self.similarities[span][some] if query.bonus[0] == query.bonus[-1] else query.threshold
                margins.append(
                    np.where(self.assigned[span][some] < 0, query.threshold, own) - block.rivals[some]
                )
        return split_by_shift(
            self.last_pass.centers,
            query.centers,
            successors,
            np.concatenate([[], *margins]),
            self.score.layout,
        )

    def _pass(self, plan: Plan, successors: Array, tally: Tally) -> None:
        spare: queue.SimpleQueue[Tally] = queue.SimpleQueue()  # ends up with one for each busy thread
        spare.put(tally)
        # With many centres, moving rows is a small part of a pass, and threads can take turns.
        turns = threading.Semaphore(1 + _SPARE_BYTES // tally.sums.nbytes)

        def work(block: Block, rows: slice, span: slice) -> None:
            piece, labels = block.cut(rows), self.assigned[span]
            old = successors.take(labels)
            piece.assign(plan, old, labels, self.similarities[span])
            with turns:
                try:
                    moved = spare.get_nowait()
                except queue.Empty:
                    moved = blank_tally(*tally.sums.shape)
                piece.move(old, labels, moved)
                spare.put(moved)

        self.for_all_rows(work, len(tally.counts))
        while not spare.empty():
            if (moved := spare.get()) is not tally:
                for total, change in zip(tally, moved, strict=True):
                    total += change

    def _refine(self, draw: Draw | None = None) -> None:
        if (plan := self.to_refine) is None:
            return

        def work(block: Block, rows: slice, span: slice) -> None:
            block.cut(rows).refine(plan, draw, self.assigned[span], self.similarities[span])

        self.for_all_rows(work, 1 if draw else len(plan.centers))
        self.to_refine = plan if draw else None

    def sample(self, draw: Draw) -> Sample:
        if draw.below < math.inf:
            self._refine(draw)
        return super().sample(draw)

    def total_similarity(self) -> Fraction:
        self._refine()
        return super().total_similarity()

    def labels(self) -> tuple[Array, Array]:
        self._refine()
        return super().labels()
