"""Rows that do not fit on the device pass through two pinned buffers: one copies while the other computes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cupy
import numpy as np

from fasc_gpu.backends.cuda.blocks import Block
from fasc_gpu.runtime.arrays import spans

_ALIGNMENT = 256


def _padded(n_bytes: int) -> int:
    return n_bytes + -n_bytes % _ALIGNMENT


def _pieces(block: Block, batch_bytes: int) -> Iterator[tuple[Block, int]]:
    """Views of a block on the host, each with its first row. Their offsets do not yet start at 0."""
    layout = block.layout
    if block.dense:
        for span in spans(block.n_rows, batch_bytes // (4 * layout.width)):
            yield Block(span.stop - span.start, layout, None, None, block.units[span]), span.start
        return
    ends = block.offsets[:: layout.n_parts]
    spent = ends * (4 + block.columns.itemsize) + np.arange(len(ends)) * 8 * layout.n_parts
    start = 0
    while start < block.n_rows:
        stop = max(int(np.searchsorted(spent, spent[start] + batch_bytes, side="right")) - 1, start + 1)
        offsets = block.offsets[start * layout.n_parts : stop * layout.n_parts + 1]
        entries = slice(ends[start], ends[stop])
        yield Block(stop - start, layout, offsets, block.columns[entries], block.units[entries]), start
        start = stop


class _Buffer:
    def __init__(self, n_bytes: int) -> None:
        self.n_bytes, self.stream = n_bytes, cupy.cuda.Stream(non_blocking=True)
        self.device, self.pinned = cupy.empty(n_bytes, np.uint8), cupy.cuda.alloc_pinned_memory(n_bytes)

    def send(self, piece: Block) -> Block:
        self.stream.synchronize()  # until then, the last piece may still be read from either side
        used, arrays = 0, list[Any]()
        for array in piece.arrays:
            if array is None:
                arrays.append(None)
                continue
            staged = np.frombuffer(self.pinned, array.dtype, array.size, used)
            staged[:] = array.reshape(-1)
            if array is piece.offsets:
                staged -= array[0]
            arrays.append(cupy.ndarray(array.shape, array.dtype, self.device.data + used))
            used += _padded(array.nbytes)
        self.device.data.copy_from_host_async(self.pinned.ptr, used, self.stream)
        return Block(piece.n_rows, piece.layout, *arrays)


class Streamer:
    def __init__(self, batch_bytes: int) -> None:
        self.batch_bytes = batch_bytes
        self.buffers: list[_Buffer] = []
        self.largest = (0, 0)  # the bytes, and apart from that the rows, of the last run's largest pieces

    def run(self, on_host: Sequence[tuple[Block, int]], work: Callable[[Block, slice], None]) -> None:
        """Call `work` with each piece on the device and its rows. It may launch, but not allocate."""
        pieces = [
            (p, first + start) for block, first in on_host for p, start in _pieces(block, self.batch_bytes)
        ]
        if not pieces:
            return
        n_bytes = max(sum(_padded(a.nbytes) for a in piece.arrays if a is not None) for piece, _ in pieces)
        self.largest = n_bytes, max(piece.n_rows for piece, _ in pieces)
        if not self.buffers or self.buffers[0].n_bytes < n_bytes:
            self.buffers = []
            self.buffers = [_Buffer(n_bytes), _Buffer(n_bytes)]
        cupy.cuda.get_current_stream().synchronize()  # our streams do not wait for it by themselves
        try:
            for turn, (piece, first) in enumerate(pieces):
                buffer = self.buffers[turn % 2]
                with buffer.stream:
                    work(buffer.send(piece), slice(first, first + piece.n_rows))
        finally:
            for buffer in self.buffers:
                buffer.stream.synchronize()

    def halve(self) -> bool:
        """Give up the buffers for ones of half the size. False once a batch is a single row."""
        (n_bytes, n_rows), self.largest, self.buffers = self.largest, (0, 0), []
        if n_rows > 1:
            self.batch_bytes = min(self.batch_bytes, n_bytes) // 2
        return n_rows > 1
