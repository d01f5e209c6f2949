"""The backend protocol on the current device."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import cupy
import numpy as np

from fasc_gpu.backends.common.graph import BitGraph
from fasc_gpu.backends.cuda import memory
from fasc_gpu.backends.cuda.blocks import SCALE, Block, Plan, to_fixed
from fasc_gpu.backends.cuda.module import BLOCK, TILE, WARP, WARPS, Kernels, blocks_for
from fasc_gpu.backends.cuda.shard import CudaShard
from fasc_gpu.backends.protocol import Graph, Query, Shard
from fasc_gpu.runtime.arrays import Array, Rows, spans, to_dense
from fasc_gpu.runtime.scratch import Scratch
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources.base import Source

Answer = TypeVar("Answer")

_COVER_ROWS = 2**15  # the most that cover_graph takes, which is the largest pool


class CudaBackend:
    name = "cuda"

    def __init__(self, score: Score, n_threads: int, batch_size: int | None, scratch: Scratch) -> None:
        self.score, self.n_threads, self.batch_size, self.scratch = score, n_threads, batch_size, scratch
        self.kernels = Kernels(score)
        self.shards: weakref.WeakSet[CudaShard] = weakref.WeakSet()  # weak, so memory goes with the fit

    def retry(self, work: Callable[[], Answer]) -> Answer:
        return memory.retry(work, lambda: any(shard.free_memory() for shard in self.shards))

    def load(self, source: Source, advance: Callable[[int], object]) -> Shard:
        shard = CudaShard(self, self.kernels, source.n_rows, self.scratch)
        shard.load(source, self.batch_size, self.n_threads, advance)
        self.shards.add(shard)
        return shard

    def nearest(self, rows: Rows, centers: Rows, floor: float = -np.inf) -> tuple[Array, Array]:
        centers = to_dense(centers)

        def work() -> tuple[Array, Array]:
            block = Block.from_prepared(rows, self.score)
            labels, best = cupy.empty(block.n_rows, np.int32), cupy.empty(block.n_rows, np.int64)
            block.assign(
                self.kernels, Plan(Query(centers, np.zeros(len(centers)), -np.inf), self.score), labels, best
            )
            return labels.get(), best.get() / SCALE

        return self.retry(work)

    def link(self, rows: Rows, threshold: float) -> Graph:
        if rows.shape[0] == 0:
            return BitGraph(np.zeros((0, 0), np.uint8))
        return CudaGraph(self, self.retry(lambda: self._link(rows, to_fixed(threshold))))

    def _link(self, rows: Rows, threshold: int) -> Any:
        kernels, layout = self.kernels, self.score.layout
        block, n_rows, width = Block.from_prepared(rows, self.score), rows.shape[0], layout.width
        n_tiles = blocks_for(n_rows, TILE)
        words = cupy.empty((n_rows, 2 * n_tiles), np.uint32)
        out = (threshold, 2 * n_tiles, words)
        if block.dense:
            kernels.launch(
                "link_dense", (n_tiles, n_tiles), BLOCK, block.units, n_rows, layout.bounds[1], width, *out
            )
        else:
            at_once = min(max(memory.free_bytes() // (4 * TILE * width) // 4, 1), n_tiles, 4096)
            tiles, shape = (
                cupy.empty((at_once, width + 2 * (not self.score.dot), TILE), np.int32),
                (layout.n_parts, width),
            )
            for span in spans(n_rows, at_once * TILE):
                first, size = span.start, span.stop - span.start
                memory.fill_bytes(tiles, 0)
                kernels.per_row("scatter_tiles", size, *block.arrays, first, size, *shape, tiles)
                grid = (blocks_for(n_rows - first, WARPS), blocks_for(size, TILE))
                kernels.launch("link_sparse", grid, BLOCK, *block.arrays, n_rows, *shape, tiles, first, *out)
        kernels.per_row("mirror_links", (2 * n_tiles) ** 2, n_rows, 2 * n_tiles, words)
        return words


class CudaGraph:
    """A pool's graph stays on the device. The centres' graph, which is small, is fetched for merging."""

    def __init__(self, backend: CudaBackend, words: Any) -> None:
        self.backend, self.words = backend, words

    @functools.cached_property
    def _on_host(self) -> BitGraph:
        return BitGraph(self.words.get().view(np.uint8))

    def neighbours(self, row: int) -> Array:
        return self._on_host.neighbours(row)

    def linked(self) -> Array:
        return self._on_host.linked()

    def weigh(self, weights: Array) -> Array:
        return np.asarray(self.backend.retry(lambda: self._weigh(memory.upload(weights, np.int64)).get()))

    def _weigh(self, weights: Any) -> Any:
        n_rows, n_words = self.words.shape
        densities = cupy.empty(n_rows, np.int64)
        self.backend.kernels.per_row(
            "weigh_neighbours", n_rows, self.words, n_rows, n_words, weights, densities
        )
        return densities

    def cover(self, weights: Array, most: int, least: int) -> Array:
        n_rows, n_words = self.words.shape
        if n_rows > _COVER_ROWS:
            return self._on_host.cover(weights, most, least)
        most = min(most, n_rows)

        def work() -> Array:
            on_device, picks = memory.upload(weights, np.int64), cupy.zeros(most + 1, np.int32)
            graph = (self.words, n_rows, n_words, on_device, self._weigh(on_device))
            threads = WARP * blocks_for(n_words, WARP)
            self.backend.kernels.launch("cover_graph", 1, threads, *graph, most, least, picks)
            return np.asarray(picks.get(), np.intp)

        picks = self.backend.retry(work)
        return picks[1 : picks[0] + 1]
