"""What the CPU backends share: rows in blocks in host memory, worked on by threads."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Generic, TypeVar

import numpy as np
from scipy import sparse

from fasc_gpu.backends.common import hashes
from fasc_gpu.backends.protocol import Draw, Query, Sample, Tally
from fasc_gpu.runtime.arrays import Array, Csr, Rows, even_spans, spans, stack
from fasc_gpu.runtime.scratch import Scratch
from fasc_gpu.runtime.threads import run_tasks
from fasc_gpu.similarity.grid import FIRST_HASH, exact_sum
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources.base import Source
from fasc_gpu.sources.batches import group_spans, read_batches

logger = logging.getLogger("fasc_gpu")

Block = TypeVar("Block")

_BLOCKS_AHEAD = 2
_PROBED_ROWS = 4_096

# A task is long enough to hide Python's overhead, and short enough for Ctrl-C and an even finish.
TASK_PRODUCTS = 2**26
TILE_BYTES_A_COLUMN = 400  # of the 64 centres that a thread of the Numba backend works on
TASK_BYTES = 2**22  # of similarities that a task may hold at once


def rows_per_task(entries_per_row: float, n_centers: int, item_size: int = 8) -> int:
    n_centers = max(n_centers, 16)
    rows = min(TASK_PRODUCTS / (max(entries_per_row, 16) * n_centers), TASK_BYTES / (item_size * n_centers))
    return max(int(rows), 64)


def by_block(rows: Array, blocks: list[slice]) -> Iterator[tuple[int, Array]]:
    """For each block that has some of these rows: its number, and their places in `rows`."""
    order = np.argsort(rows)
    ends = np.searchsorted(rows[order], [0, *(span.stop for span in blocks)])
    return ((index, order[ends[index] : ends[index + 1]]) for index in np.flatnonzero(np.diff(ends)).tolist())


def gather(rows: Array, blocks: list[slice], take: Callable[[int, Array], Csr], width: int) -> Csr:
    """These rows in this order, where `take(i, local_rows)` fetches from the block that spans `blocks[i]`."""
    if len(rows) == 0:
        return sparse.csr_array((0, width), dtype=np.float32)
    groups = list(by_block(rows, blocks))
    pieces = [take(index, rows[places] - blocks[index].start) for index, places in groups]
    return stack(pieces)[np.argsort(np.concatenate([places for _, places in groups]))]


class HostShard(ABC, Generic[Block]):
    """A subclass says what a block is, and how it is prepared and assigned."""

    block_entries: int  # the most values prepared in one task
    bytes_per_entry: int  # while they are

    def __init__(self, score: Score, n_threads: int, scratch: Scratch) -> None:
        self.score, self.n_threads, self.scratch = score, n_threads, scratch

    def load(self, source: Source, batch_size: int | None, advance: Callable[[int], object]) -> None:
        self.n_rows, scratch = source.n_rows, self.scratch
        self.assigned, self.hashes, self.similarities = (
            scratch.zeros(self.n_rows, dtype) for dtype in (np.int32, np.uint64, np.float64)
        )
        self.assigned[:] = -1
        affordable = scratch.working // (self.bytes_per_entry * self.n_threads)
        entries = min(max(source.n_entries // (4 * self.n_threads), 2**16), self.block_entries, affordable)
        entries = max(entries, 2**14)

        def prepare(span: slice, rows: Rows) -> Block:
            block = self.prepare(rows, self.hashes[span])
            advance(span.stop - span.start)
            return self.rebuilt(block, scratch.keep(self.arrays(block)))

        def work(group: list[slice]) -> list[tuple[slice, Block]]:
            batches = read_batches(source, group, self.score, entries)
            return [(span, prepare(span, rows)) for span, rows in batches]

        groups = run_tasks(work, group_spans(source, entries, batch_size), self.n_threads)
        self.spans = [span for group in groups for span, _ in group]
        self.blocks = [block for group in groups for _, block in group]
        if scratch.spilled:
            logger.info("%.3g GB do not fit in memory and are streamed from disk", scratch.spilled / 1e9)

    @abstractmethod
    def arrays(self, block: Block) -> Sequence[Array]: ...

    @abstractmethod
    def rebuilt(self, block: Block, arrays: Sequence[Array]) -> Block:
        """The same block, made of these copies of its arrays."""

    @abstractmethod
    def prepare(self, rows: Rows, hashes: Array) -> Block:
        """Turn clean rows into a block, and fill in their hashes."""

    @abstractmethod
    def take(self, block: Block, rows: Array) -> Csr: ...

    @abstractmethod
    def assign(self, query: Query) -> Tally: ...

    def for_all_rows(self, work: Callable[[Block, slice, slice], None], step: Callable[[Block], int]) -> None:
        """Call `work` with each block, up to `step` of its rows at a time, and their shard numbers."""

        def run(task: tuple[int, slice]) -> None:
            index, rows = task
            block, span = self.blocks[index], self.spans[index]
            if rows.start == 0:
                for following in self.blocks[
                    index + _BLOCKS_AHEAD if index else 0 : index + _BLOCKS_AHEAD + 1
                ]:
                    self.scratch.read_ahead(self.arrays(following))
            work(block, rows, slice(span.start + rows.start, span.start + rows.stop))
            if span.start + rows.stop == span.stop:
                self.scratch.release(self.arrays(block))

        def tasks() -> Iterator[tuple[int, slice]]:
            for index, span in enumerate(self.spans):
                n_rows = span.stop - span.start
                yield from ((index, rows) for rows in even_spans(n_rows, step(self.blocks[index])))

        run_tasks(run, tasks(), self.n_threads, short=self.score.compiled)

    def select(self, draw: Draw, span: slice, cutoff: int) -> tuple[Array, Array, int]:
        """The span's selected rows with keys up to `cutoff`, those keys, and the number of all selected."""
        rows = np.flatnonzero(self.assigned[span] == draw.label) + span.start
        rows = rows[(self.hashes[rows] >= FIRST_HASH) & (self.similarities[rows] < draw.below)]
        keys = hashes.keys_of(self.hashes[rows], draw)
        return rows[keys <= cutoff], keys[keys <= cutoff], len(rows)

    def _smallest(self, draw: Draw, cutoff: int) -> tuple[Array, Array, Array, int]:
        def work(span: slice) -> tuple[Array, Array, Array, int]:
            rows, keys, n_selected = self.select(draw, span, cutoff)
            if len(rows) <= draw.size:
                return rows, keys, np.ones(len(rows), np.int64), n_selected
            places, copies = hashes.smallest(keys, draw.size)
            return rows[places], keys[places], copies, n_selected

        slices = even_spans(self.n_rows, hashes.SLICE_ROWS)
        *found, counts = zip(*run_tasks(work, slices, self.n_threads, short=True), strict=True)
        rows, keys, copies = map(np.concatenate, found)
        places, copies = hashes.smallest(keys, draw.size, copies)
        return rows[places], keys[places], copies, sum(counts)

    def sample(self, draw: Draw) -> Sample:
        """Keys are spread evenly, so a few of the rows tell up to which key there will be enough."""
        step, share = self.n_rows // _PROBED_ROWS + 1, 1.0
        if step > 1:
            some = (self.assigned[::step] == draw.label) & (self.hashes[::step] >= FIRST_HASH)
            expected = step * int(np.sum(some & (self.similarities[::step] < draw.below)))
            share = 1.5 * (draw.size + 64) / max(expected, 1)
        while True:
            rows, keys, copies, n_selected = self._smallest(draw, min(int(share * 2**64), 2**64 - 1))
            if len(rows) == draw.size or share >= 1:
                break
            share *= 8
        taken = self.gather(rows)
        for block in self.blocks if self.scratch.spilled else ():
            self.scratch.release(self.arrays(block))
        return Sample(taken, keys, self.hashes[rows], copies, n_selected)

    def gather(self, rows: Array) -> Csr:
        width = self.score.layout.width
        return gather(rows, self.spans, lambda index, local: self.take(self.blocks[index], local), width)

    def frequent(self, one_in: int) -> Array:
        return hashes.frequent(self.hashes, one_in, self.n_threads)

    def count(self, wanted: Array) -> Array:
        return hashes.count(self.hashes, wanted)

    def fingerprint(self) -> int:
        return hashes.fingerprint(self.hashes)

    def total_similarity(self) -> Fraction:
        def total(span: slice) -> Fraction:
            return exact_sum(self.similarities[span][self.assigned[span] >= 0])

        return sum(run_tasks(total, spans(self.n_rows, hashes.SLICE_ROWS), self.n_threads), Fraction())

    def labels(self) -> tuple[Array, Array]:
        labels, similarities = (self.scratch.zeros(self.n_rows, dtype) for dtype in (np.int32, np.float64))
        labels[:] = self.assigned
        similarities += self.similarities  # adding to zero turns -0.0 into 0.0
        return labels, similarities
