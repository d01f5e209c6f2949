"""Rows held for a GPU: resident while they fit, and streamed from the host beyond that."""

from __future__ import annotations

import functools
import logging
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import cupy
import numpy as np

from fasc_gpu.backends.common import hashes
from fasc_gpu.backends.common.host import gather
from fasc_gpu.backends.common.skipping import CenterHistory, LastPass
from fasc_gpu.backends.cuda import memory, pool
from fasc_gpu.backends.cuda.blocks import SCALE, Block, Plan, Skips
from fasc_gpu.backends.cuda.module import Kernels
from fasc_gpu.backends.cuda.prepare import BYTES_PER_ENTRY, Preparer
from fasc_gpu.backends.cuda.streaming import Streamer
from fasc_gpu.backends.protocol import Backend, Draw, Query, Sample, Tally
from fasc_gpu.runtime.arrays import Array, Rows, spans, to_dense
from fasc_gpu.runtime.scratch import Scratch
from fasc_gpu.runtime.threads import run_tasks
from fasc_gpu.similarity.grid import exact_sum
from fasc_gpu.sources.base import Source
from fasc_gpu.sources.clean import read_clean

logger = logging.getLogger("fasc_gpu")

_MOST_ENTRIES = 2**23  # in a batch: enough to fill a device, and quick enough for Ctrl-C
_MOST_RESERVE = 2**30  # kept free for batches, centres and the pool's graph
_MOST_READERS = 8


class CudaShard:
    def __init__(self, backend: Backend, kernels: Kernels, n_rows: int, scratch: Scratch) -> None:
        self.scratch = scratch
        self.backend, self.kernels, self.score, self.n_rows = backend, kernels, backend.score, n_rows
        self.blocks: list[Block] = []
        self.spans: list[slice] = []
        self.last_pass = LastPass.empty(self.score.layout.width)
        # A pass writes its labels to the spare array, so one that runs out of memory can simply be redone.
        self.hashes, self.assigned, self.spare, self.similarities, self.saved_bounds = memory.retry(
            lambda: [
                *(cupy.empty(n_rows, dtype) for dtype in (np.uint64, np.int32, np.int32, np.int64)),
                cupy.zeros((n_rows, 3), np.int16),
            ],
            lambda: False,
        )
        self.history = CenterHistory()
        self.to_refine: Query | None = None  # the last one, while skipped rows have stale similarities
        self._unassign()
        self.reserve = min(memory.free_bytes() // 4, _MOST_RESERVE)
        self.streamer = Streamer(min(self.reserve // 4, 6 * _MOST_ENTRIES, scratch.working // 2))
        self.batch_rows = n_rows

    def load(
        self, source: Source, batch_size: int | None, n_threads: int, advance: Callable[[int], object]
    ) -> None:
        preparer = Preparer(self.kernels, source, self.score)
        n_readers = min(n_threads, _MOST_READERS)
        affordable = min(self.reserve // BYTES_PER_ENTRY, self.scratch.working // (16 * n_readers))
        batches = source.split(min(max(affordable, 1), _MOST_ENTRIES), batch_size)

        def read(span: slice) -> Rows | None:
            return read_clean(source, span, self.score) if source.device is None else None

        for group in spans(len(batches), n_readers):
            for span, clean in zip(batches[group], run_tasks(read, batches[group], n_threads), strict=True):
                start = span.start
                while start < span.stop:
                    start = self._add_block(preparer, clean, span, start)
                advance(span.stop - span.start)
        streamed = sum(block.n_rows for block in self.blocks if not block.resident)
        logger.info("%d rows stay on the GPU and %d are streamed", self.n_rows - streamed, streamed)

    def _add_block(self, preparer: Preparer, clean: Rows | None, span: slice, start: int) -> int:
        """Prepare as many of the span's rows from `start` on as memory allows, and say where they end."""

        def prepare() -> Block:
            stop = min(start + self.batch_rows, span.stop)
            if clean is None:
                return preparer.from_device(slice(start, stop), self.hashes[start:stop])
            return preparer.from_host(
                clean, slice(start - span.start, stop - span.start), self.hashes[start:stop]
            )

        def halve() -> bool:
            tried = min(self.batch_rows, span.stop - start)
            self.batch_rows = max(tried // 2, 1)
            return tried > 1

        # Move resident blocks out first, or the batch could be halved down to one row to fit beside them.
        block = memory.retry(prepare, lambda: self._evict() or halve())
        self.blocks.append(block if memory.free_bytes() >= self.reserve else block.on_host(self.scratch))
        self.spans.append(slice(start, start + block.n_rows))
        return start + block.n_rows

    def free_memory(self) -> bool:
        """Need less device memory from now on. False if nothing more can be given up."""
        return self._evict() or self.streamer.halve()

    def _evict(self) -> bool:
        for index in reversed(range(len(self.blocks))):
            if self.blocks[index].resident:
                self.blocks[index] = self.blocks[index].on_host(self.scratch)
                return True
        return False

    def _unassign(self) -> None:
        memory.fill_bytes(self.assigned, 0xFF)
        memory.fill_bytes(self.similarities, 0)

    def assign(self, query: Query) -> Tally:
        self.to_refine, query = None, query._replace(centers=to_dense(query.centers))
        if len(query.bonus) == 0:
            self._unassign()
            self.last_pass = LastPass.empty(self.score.layout.width)
            return self.last_pass.tally
        successors, tally = self.last_pass.carry_over(query.centers, self.backend)
        limits = None
        if self.score.dot and not all(block.dense for block in self.blocks):
            limits = self.history.advance(query, successors, self.score)
            self.to_refine = query if limits.size else None
        moved = memory.retry(lambda: self._pass(query, successors, limits), self.free_memory)
        self.assigned, self.spare = self.spare, self.assigned
        self.last_pass = LastPass(query.centers, tally.plus(moved))
        return tally.plus(moved)

    def _pass(self, query: Query, successors: Array, limits: Array | None) -> Tally:
        """What the rows that moved add to each cluster."""
        plan, on_device = Plan(query, self.score), memory.upload(successors, np.int32)
        totals = cupy.zeros(plan.n_centers, np.int64), cupy.zeros(query.centers.shape, np.int64)

        rule = (
            on_device,
            memory.upload(limits) if self.to_refine else None,
            len(successors),
            self.history.slot,
        )

        def work(block: Block, span: slice) -> None:
            skips = Skips(self.assigned[span], *rule, self.saved_bounds[span])
            block.assign(self.kernels, plan, self.spare[span], self.similarities[span], skips)
            block.move(self.kernels, self.assigned[span], on_device, self.spare[span], *totals)

        self._for_all_rows(plan, work)
        return Tally(*(total.get() for total in totals))

    def _refine(self) -> None:
        """Repeat the last pass without skipping, for the similarities."""

        def repeat(query: Query) -> None:
            plan, out = Plan(query, self.score), (self.spare, self.similarities)
            self._for_all_rows(
                plan, lambda block, span: block.assign(self.kernels, plan, out[0][span], out[1][span])
            )

        if (query := self.to_refine) is not None:
            memory.retry(lambda: repeat(query), self.free_memory)
            self.to_refine = None

    def _for_all_rows(self, plan: Plan, work: Callable[[Block, slice], None]) -> None:
        streamed = []
        for block, span in zip(self.blocks, self.spans, strict=True):
            plan.table_for(block)  # uploaded now, on this stream
            if block.resident:
                cupy.cuda.get_current_stream().synchronize()  # a short queue lets Ctrl-C act soon
                work(block, span)
            else:
                streamed.append((block, span.start))
        self.streamer.run(streamed, work)
        cupy.cuda.get_current_stream().synchronize()

    def sample(self, draw: Draw) -> Sample:
        if draw.label >= 0 and draw.below < np.inf:
            self._refine()

        def work() -> Sample:
            found = pool.select(self.kernels, draw, self.hashes, self.assigned, self.similarities)
            rows = gather(found.rows, self.spans, self._take, self.score.layout.width)
            return Sample(rows, *found[1:])

        return memory.retry(work, self.free_memory)

    def _take(self, index: int, rows: Array) -> Any:
        return self.blocks[index].take(self.kernels, rows)

    @functools.cached_property
    def _host_hashes(self) -> Array:
        """Fetched once in a fit, before its first iteration."""
        return self._download(self.hashes, np.uint64)

    def frequent(self, one_in: int) -> Array:
        return hashes.frequent(self._host_hashes, one_in)

    def count(self, wanted: Array) -> Array:
        return hashes.count(self._host_hashes, wanted)

    def fingerprint(self) -> int:
        return hashes.fingerprint(self._host_hashes)

    def total_similarity(self) -> Fraction:
        self._refine()
        pieces = ((self.similarities[span].get(), self.assigned[span].get()) for span in self._slices())
        return sum((exact_sum(values[labels >= 0] / SCALE) for values, labels in pieces), Fraction())

    def labels(self) -> tuple[Array, Array]:
        self._refine()
        similarities = self._download(self.similarities, np.float64)
        similarities /= SCALE
        return self._download(self.assigned, np.int32), similarities

    def _slices(self) -> Iterator[slice]:
        return spans(self.n_rows, hashes.SLICE_ROWS)

    def _download(self, per_row: Any, dtype: type) -> Array:
        copy = self.scratch.zeros(self.n_rows, dtype)
        for span in self._slices():
            copy[span] = per_row[span].get()
        return copy
