"""Rows that do not fit on the device pass through two buffers there: one fills while the other computes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cupy
import numpy as np

from fasc_gpu.backends.cuda import memory
from fasc_gpu.backends.cuda.blocks import Block
from fasc_gpu.backends.cuda.device import Device
from fasc_gpu.runtime.arrays import Array, even_spans

_ALIGNMENT = 256


def _padded(n_bytes: int) -> int:
    return n_bytes + -n_bytes % _ALIGNMENT


def _pieces(block: Block, batch_bytes: int) -> Iterator[tuple[Block, int]]:
    """Views of a block on the host, each with its first row. Their offsets do not yet start at 0."""
    layout = block.layout
    if block.dense:
        for span in even_spans(block.n_rows, max(batch_bytes // (4 * layout.width), 1)):
            yield block.cut(span), span.start
        return
    if block.n_bytes <= batch_bytes:
        yield block, 0
        return
    ends = block.offsets[:: layout.n_parts]
    spent = ends * (4 + block.columns.itemsize) + np.arange(len(ends)) * 8 * layout.n_parts
    start = 0
    while start < block.n_rows:
        stop = max(int(np.searchsorted(spent, spent[start] + batch_bytes, side="right")) - 1, start + 1)
        offsets = block.offsets[start * layout.n_parts : stop * layout.n_parts + 1]
        entries = slice(ends[start], ends[stop])
        yield (
            Block(stop - start, layout, offsets, block.columns[entries], block.units[entries], block.pinned),
            start,
        )
        start = stop


class _Buffer:
    """Kernels run on the current stream and copies on `copier`, and two events keep them apart."""

    def __init__(self, n_bytes: int, copier: Any) -> None:
        self.n_bytes, self.copier, self.bytes = n_bytes, copier, cupy.empty(n_bytes, np.uint8)
        self.filled, self.free = cupy.cuda.Event(disable_timing=True), cupy.cuda.Event(disable_timing=True)
        self.free.record()  # Earlier work may still be using the memory that the pool gave.
        self.stage: Array | None = None

    def send(self, device: Device, piece: Block) -> Block:
        if not piece.pinned:  # Rows from disk go by way of a pinned stage, once the last have left it.
            self.stage = memory.pinned_bytes(self.n_bytes) if self.stage is None else self.stage
            self.filled.synchronize()
        self.copier.wait_event(self.free)
        used, copies = 0, list[Any]()
        for array in piece.arrays:
            copies.append(
                None if array is None else cupy.ndarray(array.shape, array.dtype, self.bytes.data + used)
            )
            if array is not None and array.size:
                source = array.reshape(-1).view(np.uint8)
                if self.stage is not None and not piece.pinned:
                    self.stage[used : used + len(source)], source = (
                        source,
                        self.stage[used : used + len(source)],
                    )
                copies[-1].data.copy_from_host_async(source.ctypes.data, len(source), self.copier)
                used += _padded(len(source))
        self.filled.record(self.copier)
        cupy.cuda.get_current_stream().wait_event(self.filled)
        if not piece.dense and (shift := -int(piece.offsets[0])):
            device.kernels.per_item("shift_offsets", copies[0].size, copies[0], copies[0].size, shift)
        return Block(piece.n_rows, piece.layout, *copies)


class Streamer:
    """For all the shards on one device."""

    def __init__(self, device: Device, stage_bytes: int) -> None:
        self.device, self.stage_bytes = device, stage_bytes
        self.buffers: list[_Buffer] = []

    def run(self, on_host: Sequence[tuple[Block, int]], work: Callable[[Block, slice], None]) -> None:
        """Call `work` with each piece on the device and its rows."""
        most = self.device.piece_bytes
        pieces = [
            (piece, first + start)
            for block, first in on_host
            for piece, start in _pieces(block, most if block.pinned else min(most, self.stage_bytes))
        ]
        if not pieces:
            return
        n_bytes = max(sum(_padded(a.nbytes) for a in piece.arrays if a is not None) for piece, _ in pieces)
        if not self.buffers or self.buffers[0].n_bytes < n_bytes:
            self.buffers, copier = [], cupy.cuda.Stream(non_blocking=True)
            self.buffers = [_Buffer(n_bytes, copier), _Buffer(n_bytes, copier)]
        try:
            for piece, first in pieces:
                self.buffers.reverse()
                work(self.buffers[0].send(self.device, piece), slice(first, first + piece.n_rows))
                self.buffers[0].free.record()
        except BaseException:
            self.buffers[0].copier.synchronize()  # or a copy could land in memory that has been given up
            raise
