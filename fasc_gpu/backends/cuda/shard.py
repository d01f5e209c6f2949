"""Rows held for a GPU: resident while they fit, and streamed from the host beyond that."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any

import cupy
import numpy as np
from scipy import sparse

from fasc_gpu.backends.common import hashes, host, skipping
from fasc_gpu.backends.common.skipping import CenterHistory, LastPass
from fasc_gpu.backends.cuda import assigning, memory, pool
from fasc_gpu.backends.cuda.assigning import Plan, Skips
from fasc_gpu.backends.cuda.blocks import Block, gather
from fasc_gpu.backends.cuda.module import BLOCK, SCALE, blocks_for
from fasc_gpu.backends.protocol import Draw, Query, Sample, Tally
from fasc_gpu.runtime.arrays import Array, Csr, spans
from fasc_gpu.similarity.grid import exact_sum

if TYPE_CHECKING:
    from fasc_gpu.backends.cuda.backend import CudaBackend


class CudaShard:
    def __init__(self, backend: CudaBackend, n_rows: int) -> None:
        self.backend, self.device, self.score, self.n_rows = backend, backend.device, backend.score, n_rows
        self.blocks: list[Block] = []
        self.last_pass, self.history = LastPass.empty(self.score.layout.width), CenterHistory()
        self.to_refine: Query | None = None  # the last one, while skipped rows have stale similarities
        # A pass writes its labels to the spare array, so one that runs out of memory can simply be redone.
        self.hashes, self.assigned, self.spare, self.similarities = (
            cupy.empty(n_rows, dtype) for dtype in (np.uint64, np.int32, np.int32, np.int64)
        )
        self.saved_bounds = cupy.zeros((n_rows, 3), np.int16)
        self.n_listed = 0  # of the sums that the last pass changed, if they are sparse
        self._unassign()

    @property
    def spans(self) -> list[slice]:
        return [slice(*pair) for pair in pairwise([0, *accumulate(block.n_rows for block in self.blocks)])]

    @property
    def n_entries(self) -> int:
        return sum(int(block.units.size) for block in self.blocks)

    @property
    def is_sparse(self) -> bool:
        return (
            not any(b.dense for b in self.blocks)
            and 2 * self.n_entries < self.n_rows * self.score.layout.width
        )

    def evict(self) -> bool:
        """Move the last resident block to the host, if there is one."""
        for index in reversed(range(len(self.blocks))):
            if self.blocks[index].resident:
                self.blocks[index] = self.blocks[index].on_host(self.backend.scratch)
                return True
        return False

    def _unassign(self) -> None:
        memory.fill_bytes(self.assigned, 0xFF)
        memory.fill_bytes(self.similarities, 0)
        self.device.room.wait()

    def assign(self, query: Query) -> Tally:
        self.to_refine = None
        if len(query.bonus) == 0:
            self.backend.run(self._unassign)
            self.last_pass = LastPass.empty(self.score.layout.width)
            return self.last_pass.tally
        successors, tally = self.last_pass.carry_over(query.centers, self.backend)
        limits = None
        if self.score.dot and not all(block.dense for block in self.blocks):
            limits = self.history.advance(query, successors, self.score)
            self.to_refine, limits = (query, limits) if limits.size else (None, None)
        listing = self.is_sparse and skipping.suits_sparse_sums(tally.sums, self.n_entries)
        tally = tally.plus(self.backend.run(lambda: self._pass(query, successors, limits, listing)))
        self.assigned, self.spare, self.last_pass = self.spare, self.assigned, LastPass(query.centers, tally)
        return tally.frozen()

    def _plan(self, query: Query) -> Plan:
        return Plan(self.backend.centers.of(query.centers), query.bonus, query.threshold)

    def _pass(self, query: Query, successors: Array, limits: Array | None, listing: bool) -> Tally:
        """What the rows that moved add to each cluster."""
        plan, room, (n_centers, width) = self._plan(query), self.device.room, query.centers.shape
        totals = room.zeros("totals", n_centers * (1 + width), np.int64)
        counts, sums = totals[:n_centers], totals[n_centers:]
        on_device = room.upload("successors", successors, np.int32)
        rule = None if limits is None else room.upload("limits", limits), len(successors), self.history.slot

        def work(block: Block, span: slice) -> None:
            old, new = self.assigned[span], self.spare[span]
            plan.assign(
                block, new, self.similarities[span], Skips(old, on_device, *rule, self.saved_bounds[span])
            )
            assigning.move(self.device, block, old, on_device, new, counts, sums)

        self._for_all_rows(work)
        if listing:
            return Tally(room.download(counts), self._listed(sums, n_centers, width))
        moved = room.download(totals)
        return Tally(moved[:n_centers], moved[n_centers:].reshape(n_centers, width))

    def _listed(self, sums: Any, n_centers: int, width: int) -> Csr:
        """Wide sums are dense on the device alone. If the list turns out too short, it is made again."""
        room, grid = self.device.room, min(blocks_for(sums.size, BLOCK), pool.MOST_BLOCKS)
        capacity = -1
        while capacity < self.n_listed:
            capacity, count = self.n_listed, room.zeros("status", 1, np.uint64)
            pairs = room.empty("listed sums", (capacity, 2), np.int64)
            self.device.kernels.launch("list_sums", grid, BLOCK, sums, sums.size, capacity, count, pairs)
            self.n_listed = int(room.download(count)[0])
        places, values = room.download(pairs[: self.n_listed]).T
        return sparse.csr_array((values, np.divmod(places, width)), (n_centers, width))

    def _refine(self) -> None:
        """Repeat the last pass without skipping, for the similarities."""

        def repeat(query: Query) -> None:
            plan = self._plan(query)
            self._for_all_rows(
                lambda block, span: plan.assign(block, self.spare[span], self.similarities[span])
            )
            self.device.room.wait()

        if (query := self.to_refine) is not None:
            self.backend.run(lambda: repeat(query))
            self.to_refine = None

    def _for_all_rows(self, work: Callable[[Block, slice], None]) -> None:
        pairs = list(zip(self.blocks, self.spans, strict=True))
        for block, span in pairs:
            if block.resident:
                work(block, span)
        self.backend.streamer.run([(block, span.start) for block, span in pairs if not block.resident], work)

    def settle(self, draw: Draw) -> None:
        """Before `draw`. Outliers are never skipped, so their similarities are exact already."""
        if draw.label >= 0 and draw.below < np.inf:
            self._refine()

    def draw(self, draw: Draw) -> tuple[pool.Drawn, Block | Csr]:
        """The rows stay on the device if all are there, in blocks of one kind."""
        drawn = pool.select(self.device, draw, self.hashes, self.assigned, self.similarities)
        if all(block.resident and block.dense == self.blocks[0].dense for block in self.blocks):
            return drawn, gather(self.device, "pool", self.blocks, drawn.rows)
        rows, width = self.device.room.download(drawn.rows), self.score.layout.width
        return drawn, host.gather(
            rows, self.spans, lambda index, local: self.blocks[index].take(self.device, local), width
        )

    def sample(self, draw: Draw) -> Sample:
        def work() -> Sample:
            drawn, rows = self.draw(draw)
            _, words, keys, copies, _ = self.device.room.download(drawn.lines)
            rows = rows.download(self.device) if isinstance(rows, Block) else rows
            return Sample(rows, keys.view(np.uint64), words.view(np.uint64), copies, drawn.n_selected)

        self.settle(draw)
        return self.backend.run(work)

    @functools.cached_property
    def _host_hashes(self) -> Array:
        """Fetched once in a fit, before its first iteration."""
        return self._download(self.hashes, np.uint64)

    def frequent(self, one_in: int) -> Array:
        return hashes.frequent(self._host_hashes, one_in, self.backend.n_threads)

    def count(self, wanted: Array) -> Array:
        return hashes.count(self._host_hashes, wanted)

    def fingerprint(self) -> int:
        return hashes.fingerprint(self._host_hashes)

    def total_similarity(self) -> Fraction:
        self._refine()
        pieces = ((self.similarities[span].get(), self.assigned[span].get()) for span in self._slices())
        with self.device.active():
            return sum((exact_sum(values[labels >= 0] / SCALE) for values, labels in pieces), Fraction())

    def labels(self) -> tuple[Array, Array]:
        self._refine()
        similarities = self._download(self.similarities, np.float64)
        similarities /= SCALE
        return self._download(self.assigned, np.int32), similarities

    def _slices(self) -> Iterator[slice]:
        return spans(self.n_rows, hashes.SLICE_ROWS)

    def _download(self, per_row: Any, dtype: type) -> Array:
        copy = self.backend.scratch.zeros(self.n_rows, dtype)
        with self.device.active():
            for span in self._slices():
                copy[span] = per_row[span].get()
        return copy
