"""Every GPU of this machine as one backend: each holds a share of the rows as a shard."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence

import numpy as np

from fasc_gpu.backends.common.group import ShardGroup
from fasc_gpu.backends.cuda import memory
from fasc_gpu.backends.cuda.backend import CudaBackend
from fasc_gpu.backends.protocol import Shard
from fasc_gpu.runtime.arrays import Rows
from fasc_gpu.runtime.threads import run_tasks
from fasc_gpu.sources.base import Source

_PARTS = 64  # for each GPU: how finely the rows can be shared out


class SeveralGpus:
    """The first also compares the centres and the pool."""

    name = "cuda"

    def __init__(self, backends: Sequence[CudaBackend]) -> None:
        self.backends, first = backends, backends[0]
        self.score, self.nearest, self.link, self.pick = first.score, first.nearest, first.link, first.pick

    def load(self, source: Source, advance: Callable[[int], object]) -> Shard:
        """The shares go by free memory."""
        room = np.cumsum([max(backend.run(memory.free_bytes), 1) for backend in self.backends], dtype=float)
        parts = source.split(max(source.n_entries // (_PARTS * len(room)), 1), None)
        owners = np.searchsorted(
            room / room[-1], [(part.start + part.stop) / 2 / source.n_rows for part in parts]
        )
        ends = {int(owner): part.stop for owner, part in zip(owners, parts, strict=True)}
        shares = [
            (self.backends[owner], _Share(source, slice(start, stop)))
            for (owner, stop), start in zip(ends.items(), [0, *ends.values()], strict=False)
        ]
        ended = threading.Event()

        def go_on(n_rows: int) -> None:
            if ended.is_set():  # by Ctrl-C, which only the calling thread sees
                raise InterruptedError
            advance(n_rows)

        try:
            shards = run_tasks(lambda share: share[0].load(share[1], go_on), shares, len(shares))
        finally:
            ended.set()
        return ShardGroup(shards, self.backends[0].scratch, len(shards))


class _Share(Source):
    """Some of a source's rows, read on the host. They are cut only where the source itself would be."""

    def __init__(self, whole: Source, rows: slice) -> None:
        self.whole, self.rows, self.n_rows = whole, rows, rows.stop - rows.start
        self.name, self.n_columns = whole.name, whole.n_columns
        self.n_entries = whole.n_entries * self.n_rows // whole.n_rows  # an estimate

    def read(self, rows: slice) -> Rows:
        return self.whole.read(slice(self.rows.start + rows.start, self.rows.start + rows.stop))

    def split(self, entries: int, batch_size: int | None) -> list[slice]:
        first, last = self.rows.start, self.rows.stop
        spans = (
            span for span in self.whole.split(entries, batch_size) if span.stop > first and span.start < last
        )
        return [slice(max(span.start, first) - first, min(span.stop, last) - first) for span in spans]

    def place(self, row: int, column: int) -> str:
        return self.whole.place(self.rows.start + row, column)
