"""A pass over the Numba backend's blocks."""

from __future__ import annotations

import functools
import math
import operator
import queue
import threading
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from scipy import sparse

from fasc_gpu.backends.common import host, skipping
from fasc_gpu.backends.common.host import HostShard, by_block
from fasc_gpu.backends.common.skipping import CenterHistory, LastPass, Shifts, split_by_shift
from fasc_gpu.backends.numba import pool
from fasc_gpu.backends.numba.arguments import SparseRows
from fasc_gpu.backends.numba.dense_block import DenseBlock
from fasc_gpu.backends.numba.plan import Plan
from fasc_gpu.backends.numba.prepare import prepare_block
from fasc_gpu.backends.numba.sparse_block import SparseBlock
from fasc_gpu.backends.numba.tiles import Tiles
from fasc_gpu.backends.protocol import Backend, Draw, Query, Sample, Tally, blank_tally
from fasc_gpu.runtime.arrays import Array, Csr, Rows, as_full_csr, csr_view, stack, sum_rows, to_dense
from fasc_gpu.runtime.scratch import Scratch
from fasc_gpu.runtime.threads import run_tasks

Block = SparseBlock | DenseBlock

_MARGIN_ROWS = 4096
_SPARE_BYTES = 2**25  # for the threads' own tallies together
_TILE_ROWS = 16_384  # that repay filling a tile


def rows_per_task(block: Block, plan: Plan) -> int:
    if isinstance(block, DenseBlock):
        return host.rows_per_task(block.values.shape[1] / 16, plan.n_centers, 4)  # BLAS is so much quicker
    peaks = len(block.rows.values) / max(len(block.rows.saved_bounds), 1)
    return max(2 * host.rows_per_task(peaks, plan.n_centers, 1), int(_TILE_ROWS * 64 / max(peaks, 64)))


class NumbaShard(HostShard[Block]):
    block_entries, bytes_per_entry = 2**22, 24

    def __init__(self, backend: Backend, tiles: Tiles, scratch: Scratch) -> None:
        super().__init__(backend.score, tiles.n_threads, scratch)
        if getattr(self.score, "reweigh", None):  # done in NumPy
            self.bytes_per_entry = 80
        self.backend, self.tiles = backend, tiles
        self.last_pass, self.history = LastPass.empty(self.score.layout.width), CenterHistory()
        self.to_refine: Plan | None = None  # the last pass's, while similarities are only bounds

    @functools.cached_property
    def n_entries(self) -> int:
        return sum(b.values.size if isinstance(b, DenseBlock) else len(b.rows.values) for b in self.blocks)

    @functools.cached_property
    def is_sparse(self) -> bool:
        kinds = {type(block) for block in self.blocks}
        return kinds == {SparseBlock} and 2 * self.n_entries < self.n_rows * self.score.layout.width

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

    def take(self, block: Block, rows: Array) -> Csr:
        return block.take(rows)

    def select(self, draw: Draw, span: slice, cutoff: int) -> tuple[Array, Array, int]:
        draw = Draw(0, np.uint64(draw.salt), int(draw.label), float(draw.below), draw.always.copy())  # type: ignore[arg-type]
        given = self.assigned[span], self.hashes[span], self.similarities[span]
        rows, keys = np.empty(len(given[0]), np.int32), np.empty(len(given[0]), np.uint64)
        n_found, n_selected = pool.select(draw, np.uint64(cutoff), *given, rows, keys)
        return rows[:n_found] + np.int64(span.start), keys[:n_found].copy(), n_selected

    def gather(self, rows: Array) -> Csr:
        """Unless the blocks are of both kinds, each row is copied once, straight to its place."""
        layout, groups = self.score.layout, list(by_block(rows, self.spans))
        dense = [block for block in self.blocks if isinstance(block, DenseBlock)]
        if len(dense) == len(self.blocks):
            table = np.empty((len(rows), layout.width), np.float32)

            def copy_dense(group: tuple[int, Array]) -> None:
                index, places = group
                table[places] = dense[index].values[rows[places] - self.spans[index].start]

            run_tasks(copy_dense, groups, self.n_threads, short=True)
            return as_full_csr(table)
        sources, (starts, lengths) = [], np.empty((2, len(rows)), np.int64)
        for index, places in groups:
            block, local = self.blocks[index], (rows[places] - self.spans[index].start) * layout.n_parts
            if isinstance(block, DenseBlock):
                return super().gather(rows)
            starts[places] = block.rows.offsets[local]
            lengths[places] = block.rows.offsets[local + layout.n_parts] - starts[places]
            sources.append((block.rows, places))
        offsets = np.append(0, np.cumsum(lengths))
        index_type = np.int32 if offsets[-1] < 2**31 else np.int64
        columns, values = np.empty(offsets[-1], index_type), np.empty(offsets[-1], np.float32)

        def copy_sparse(share: int) -> None:
            for source, places in sources[share :: self.n_threads]:
                pool.copy_rows(source, places, starts, offsets, columns, values)

        run_tasks(copy_sparse, range(min(self.n_threads, len(sources))), self.n_threads, short=True)
        taken = csr_view(values, columns, offsets.astype(index_type), layout.width)
        taken.has_canonical_format = True
        return taken

    def assign(self, query: Query) -> Tally:
        self.to_refine = None
        if len(query.bonus) == 0:
            self.assigned[:], self.similarities[:] = -1, 0
            tally = blank_tally(*query.centers.shape)
        else:
            successors, (counts, sums) = self.last_pass.carry_over(query.centers, self.backend)
            self.last_pass = LastPass(self.last_pass.centers, blank_tally(0, 0))  # frees the old sums
            plan = self.to_refine = self._plan(query, successors)
            successors = np.append(np.int32(-1), successors)
            if self.is_sparse and skipping.suits_sparse_sums(sums, self.n_entries):
                tally = self._sparse_pass(plan, successors, counts, sums)
            else:
                tally = self._pass(plan, successors, counts, to_dense(sums))
        self.last_pass = LastPass(query.centers, tally)
        return tally.frozen()

    def _plan(self, query: Query, successors: Array) -> Plan:
        dense = [block for block in self.blocks if isinstance(block, DenseBlock)]
        plan = Plan(query, self.tiles, self._shifts(query, successors) if dense else None)
        if dense:
            plan.fit_head(dense[0].values, self.n_rows)
        if len(dense) < len(self.blocks):
            plan.deal()
            if self.score.dot:
                plan.limits = self.history.advance(query, successors, self.score)
                plan.rule = plan.rule._replace(slot=self.history.slot)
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
            to_dense(self.last_pass.centers),
            to_dense(query.centers),
            successors,
            np.concatenate([[], *margins]),
            self.score.layout,
        )

    def _pass(self, plan: Plan, successors: Array, counts: Array, sums: Array) -> Tally:
        spare: queue.SimpleQueue[tuple[Array, Array]] = queue.SimpleQueue()  # one for each busy thread
        spare.put((counts, sums))
        # With many centres, moving rows is a small part of a pass, and threads can take turns.
        turns = threading.Semaphore(1 + _SPARE_BYTES // sums.nbytes)

        def work(block: Block, rows: slice, span: slice) -> None:
            piece, labels = block.cut(rows), self.assigned[span]
            old = piece.assign(plan, successors, labels, self.similarities[span])
            with turns:
                try:
                    moved = spare.get_nowait()
                except queue.Empty:
                    moved = np.zeros_like(counts), np.zeros_like(sums)
                piece.move(old, labels, moved)
                spare.put(moved)

        self.for_all_rows(work, lambda block: rows_per_task(block, plan))
        while not spare.empty():
            if (moved := spare.get())[0] is not counts:
                counts += moved[0]
                sums += moved[1]
        return Tally(counts, sums)

    def _sparse_pass(self, plan: Plan, successors: Array, counts: Array, sums: Rows) -> Tally:
        """Each task lists what its moved rows change, and the lists are added up at the end."""
        n_centers, changes = plan.n_centers, [(counts, sparse.csr_array(sums))]

        def work(block: Block, rows: slice, span: slice) -> None:
            piece, new = block.cut(rows), self.assigned[span]
            old = piece.assign(plan, successors, new, self.similarities[span])
            moved = np.flatnonzero(old != new)
            members, signs = piece.take(moved), (new[moved], old[moved])
            members.data = self.score.summands(members.data)
            gained, lost = (np.bincount(labels + 1, minlength=n_centers + 1)[1:] for labels in signs)
            changes.append(
                (gained - lost, operator.sub(*(sum_rows(members, labels, n_centers) for labels in signs)))
            )

        self.for_all_rows(work, lambda block: rows_per_task(block, plan))
        lists = stack([change for _, change in changes])
        totals = sum_rows(lists, np.arange(lists.shape[0]) % n_centers, n_centers)
        return Tally(np.sum([change for change, _ in changes], axis=0), totals)

    def _refine(self, draw: Draw | None = None) -> None:
        if (plan := self.to_refine) is None:
            return

        def work(block: Block, rows: slice, span: slice) -> None:
            block.cut(rows).refine(plan, draw, self.assigned[span], self.similarities[span])

        self.for_all_rows(work, lambda block: rows_per_task(block, plan))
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
