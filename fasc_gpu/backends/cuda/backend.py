"""The backend protocol on one device."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from fasc_gpu.backends.common.graph import BitGraph
from fasc_gpu.backends.cuda import graph, memory
from fasc_gpu.backends.cuda.assigning import Plan
from fasc_gpu.backends.cuda.blocks import Block
from fasc_gpu.backends.cuda.centers import RecentCenters
from fasc_gpu.backends.cuda.device import Device
from fasc_gpu.backends.cuda.loading import Loader
from fasc_gpu.backends.cuda.module import SCALE, to_fixed
from fasc_gpu.backends.cuda.shard import CudaShard
from fasc_gpu.backends.cuda.streaming import Streamer
from fasc_gpu.backends.protocol import Graph, Picking, Shard
from fasc_gpu.runtime.arrays import Array, Csr, Rows, mostly_zero
from fasc_gpu.runtime.scratch import Scratch
from fasc_gpu.sources.base import Source

Answer = TypeVar("Answer")

HOST_PRODUCTS = 2**22  # So few cost the host less than a trip to the device and back.
_CENTER_ROWS = 2  # times the centres: more rows than that are not worth remembering
_LEAST_PIECE_BYTES = 2**10


class CudaBackend:
    name = "cuda"

    def __init__(self, device: Device, n_threads: int, batch_size: int | None, scratch: Scratch) -> None:
        self.device, self.index, self.score = device, device.index, device.score
        self.n_threads, self.batch_size, self.scratch = n_threads, batch_size, scratch
        self.centers, self.streamer = RecentCenters(device), Streamer(device, scratch.working // 2)
        self.shards: weakref.WeakSet[CudaShard] = weakref.WeakSet()  # weak, so memory goes with the fit
        self.has_sparse_rows = False  # Their centres may be full, but still have few large peaks.

    def run(self, work: Callable[[], Answer]) -> Answer:
        """On the device, and again with less memory if that runs out. `work` must end by waiting."""
        failures, device = 0, self.device

        def free_memory() -> bool:
            nonlocal failures
            failures += 1
            self._clear_room()
            if failures == 1 or self.evict():
                return True
            if device.piece_bytes >= 2 * _LEAST_PIECE_BYTES:
                device.piece_bytes //= 2
                return True
            screened, device.screens = device.screens, False  # The plain kernels need no room.
            return screened

        with self.device.active():
            return memory.retry(work, free_memory)

    def _clear_room(self) -> None:
        self.device.room.wait()
        self.device.room.buffers, self.device.room.most_spare = {}, 0
        self.centers.sets, self.streamer.buffers = [], []

    def evict(self) -> bool:
        return any(shard.evict() for shard in list(self.shards))

    def load(self, source: Source, advance: Callable[[int], object]) -> Shard:
        shard = self.run(lambda: CudaShard(self, source.n_rows))
        self.shards.add(shard)
        Loader(shard, source).load(advance)
        self.has_sparse_rows = shard.is_sparse
        return shard

    def nearest(self, rows: Rows, centers: Rows, floor: float = -np.inf) -> tuple[Array, Array]:
        if (table := self._on_host(rows, centers)) is not None:
            return table.argmax(axis=1).astype(np.int32), table.max(axis=1)

        def work() -> tuple[Array, Array]:
            block = self._block(rows, rows.shape[0] <= _CENTER_ROWS * centers.shape[0])
            labels, best = map(self.device.room.download, self._nearest(block, centers, floor))
            return labels, best / SCALE

        return self.run(work)

    def link(self, rows: Rows, threshold: float) -> Graph:
        if (table := self._on_host(rows, rows)) is not None:
            return BitGraph(np.packbits(table >= threshold, axis=1, bitorder="little"))

        def work() -> Array:
            return self.device.room.download(
                graph.link(self.device, self._block(rows, True), to_fixed(threshold))
            )

        return BitGraph(self.run(work).view(np.uint8))

    def pick(self, shard: Shard, picking: Picking) -> Csr:
        """From draw to cover on the device, if that holds all rows. Otherwise the pool is sent to it."""
        draw, room = picking.draw, self.device.room
        if isinstance(shard, CudaShard) and shard.backend is self:
            shard.settle(draw)

            def work() -> Csr:
                drawn, rows = shard.draw(draw)
                return self._densest(rows, drawn.weights, picking)

            return self.run(work)
        sample = shard.sample(draw)
        weights = sample.weights(draw)
        return self.run(
            lambda: self._densest(sample.rows, room.upload("weights", weights, np.int64), picking)
        )

    def _densest(self, rows: Block | Csr, weights: Any, picking: Picking) -> Csr:
        device, pool = self.device, rows if isinstance(rows, Block) else self._block(rows, False)
        if picking.centers.shape[0]:
            near = (
                self._nearest(pool, picking.centers, picking.reach)[1],
                pool.n_rows,
                to_fixed(picking.reach),
            )
            device.kernels.per_item("drop_near", pool.n_rows, *near, weights)
        words = graph.link(device, pool, to_fixed(picking.threshold))
        picks = graph.cover(device, words, weights, picking.most, picking.least)
        return pool.take(device, picks) if isinstance(rows, Block) else rows[picks]

    def _on_host(self, rows: Rows, centers: Rows) -> Array | None:
        """The similarities of a few centres to a few others."""
        n_rows, n_centers = rows.shape[0], centers.shape[0]
        if n_rows == 0:
            return np.empty((0, max(n_centers, 1)))
        if isinstance(centers, np.ndarray) and self.score.dot and n_rows * centers.size <= HOST_PRODUCTS:
            return self.score.compare(rows, centers)
        return None

    def _block(self, rows: Rows, are_centers: bool) -> Block:
        dense = self.score.dot and not self.has_sparse_rows and not mostly_zero(rows)
        if not are_centers:
            return Block.upload(self.device, "given", rows, dense)
        return self.centers.of(rows).dense if dense else self.centers.of(rows).sparse

    def _nearest(self, rows: Block, centers: Rows, floor: float) -> tuple[Any, Any]:
        room = self.device.room
        out = (
            room.empty("nearest", rows.n_rows, np.int32),
            room.empty("nearest similarity", rows.n_rows, np.int64),
        )
        Plan.for_nearest(self.centers.of(centers), floor).assign(rows, *out)
        return out
