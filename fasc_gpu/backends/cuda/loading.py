"""A source's rows, prepared batch by batch and joined into blocks that are large enough to fill a device."""

from __future__ import annotations

import logging
from collections.abc import Callable

from fasc_gpu.backends.cuda import memory
from fasc_gpu.backends.cuda.blocks import Block, join
from fasc_gpu.backends.cuda.prepare import BYTES_PER_ENTRY, Preparer
from fasc_gpu.backends.cuda.shard import CudaShard
from fasc_gpu.runtime.arrays import Rows, spans
from fasc_gpu.runtime.threads import run_tasks
from fasc_gpu.sources.base import Source
from fasc_gpu.sources.batches import group_spans, read_batches

logger = logging.getLogger("fasc_gpu")

_MOST_ENTRIES = 2**23  # in a batch: quick enough for Ctrl-C
_MOST_READERS = 8


class Loader:
    def __init__(self, shard: CudaShard, source: Source) -> None:
        self.shard, self.source, self.backend, self.device = shard, source, shard.backend, shard.device
        self.preparer = self.backend.run(lambda: Preparer(self.device.kernels, source, shard.score))
        self.batch_rows = source.n_rows
        self.n_added = self.n_bytes = 0
        self.n_loose = 0  # the last blocks, which are still to be joined

    def load(self, advance: Callable[[int], object]) -> None:
        source, backend = self.source, self.backend
        n_readers = min(backend.n_threads, _MOST_READERS)
        affordable = min(self.device.reserve // BYTES_PER_ENTRY, backend.scratch.working // (16 * n_readers))
        entries = min(max(affordable, 1), _MOST_ENTRIES)
        groups = group_spans(source, entries, backend.batch_size)

        def read(group: list[slice]) -> list[tuple[slice, Rows | None]]:
            if source.device is not None:
                return [(span, None) for span in group]
            return list(read_batches(source, group, backend.score, entries))

        for some in spans(len(groups), n_readers):
            for span, clean in (pair for pairs in run_tasks(read, groups[some], n_readers) for pair in pairs):
                start = span.start
                while start < span.stop:
                    start += self._add(self._prepare(clean, span, start))
                advance(span.stop - span.start)
        backend.run(self.device.room.wait)
        streamed = sum(block.n_rows for block in self.shard.blocks if not block.resident)
        logger.info("%d rows stay on the GPU and %d are streamed", source.n_rows - streamed, streamed)

    def _prepare(self, clean: Rows | None, span: slice, start: int) -> Block:
        """As many of the span's rows from `start` on as memory allows."""

        def prepare() -> Block:
            stop = min(start + self.batch_rows, span.stop)
            hashes = self.shard.hashes[start:stop]
            if clean is None:
                return self.preparer.from_device(slice(start, stop), hashes)
            return self.preparer.from_host(clean, slice(start - span.start, stop - span.start), hashes)

        def halve() -> bool:
            tried = min(self.batch_rows, span.stop - start)
            self.batch_rows = max(tried // 2, 1)
            return tried > 1

        # Move resident blocks out first, or the batch could be halved down to one row to fit beside them.
        with self.device.active():
            return memory.retry(prepare, lambda: self.backend.evict() or halve())

    def _add(self, block: Block) -> int:
        """The rows are cut evenly, so that the last block is not a small one."""
        blocks, n_rows = self.shard.blocks, self.source.n_rows
        if self.n_loose and block.dense != blocks[-1].dense:
            self._close()
        blocks.append(block)
        self.n_loose, before, self.n_added = self.n_loose + 1, self.n_added, self.n_added + block.n_rows
        self.n_bytes += block.n_bytes
        most = 2 * self.device.piece_bytes
        n_cuts = self.n_bytes * n_rows // (self.n_added * max(most, 1)) + 1
        full = sum(loose.n_bytes for loose in blocks[-self.n_loose :]) > most
        if full or self.n_added * n_cuts // n_rows > before * n_cuts // n_rows:
            self._close()
        return block.n_rows

    def _close(self) -> None:
        """Join the loose blocks if there is room, and move blocks to the host until the reserve is free."""
        blocks, first = self.shard.blocks, len(self.shard.blocks) - self.n_loose
        with self.device.active():
            try:
                if self.n_loose > 1 and all(block.resident for block in blocks[first:]):
                    blocks[first:] = [join(self.device, blocks[first:])]
            except Exception as error:
                if not memory.is_shortage(error):
                    raise
            while memory.free_bytes() < self.device.reserve and (self.shard.evict() or self.backend.evict()):
                pass
        self.n_loose = 0
