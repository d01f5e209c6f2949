"""Prepared rows in grid units, on the device or kept on the host, and how they are moved about."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import cupy
import numpy as np
from scipy import sparse

from fasc_gpu.backends.common.segments import take_segments, to_segments
from fasc_gpu.backends.cuda import memory
from fasc_gpu.backends.cuda.device import Device
from fasc_gpu.backends.cuda.module import WARP, blocks_for
from fasc_gpu.runtime.arrays import Array, Csr, Rows, as_full_csr, csr_view, to_dense
from fasc_gpu.runtime.scratch import Scratch
from fasc_gpu.similarity.grid import GRID, from_units
from fasc_gpu.similarity.layout import Layout


class Block(NamedTuple):
    """Segments as in `segments.py`, or with no offsets and columns a dense (n_rows, width) table."""

    n_rows: int
    layout: Layout
    offsets: Any
    columns: Any
    units: Any  # int32
    pinned: bool = False  # on the host, where the device can copy from

    @staticmethod
    def upload(device: Device, name: str, rows: Rows, dense: bool) -> Block:
        """Prepared rows, in the room of this name."""
        room, offsets, columns = device.room, None, None
        if dense:
            values = to_dense(rows)
        else:
            on_host, places, values = to_segments(rows, device.layout)
            offsets, columns = room.upload(f"{name} offsets", on_host), room.upload(f"{name} columns", places)
        units = room.upload(f"{name} {'table' if dense else 'units'}", values * np.float32(GRID), np.int32)
        return Block(rows.shape[0], device.layout, offsets, columns, units)

    @property
    def dense(self) -> bool:
        return self.offsets is None

    @property
    def resident(self) -> bool:
        return not isinstance(self.units, np.ndarray)

    @property
    def arrays(self) -> tuple[Any, Any, Any]:
        return self.offsets, self.columns, self.units

    @property
    def n_bytes(self) -> int:
        return sum(array.nbytes for array in self.arrays if array is not None)

    def cut(self, span: slice) -> Block:
        """A view. A sparse one keeps all entries, and its offsets do not start at 0."""
        n_rows, n_parts = span.stop - span.start, self.layout.n_parts
        if n_rows == self.n_rows:
            return self
        if self.dense:
            return self._replace(n_rows=n_rows, units=self.units[span])
        return self._replace(
            n_rows=n_rows, offsets=self.offsets[span.start * n_parts : span.stop * n_parts + 1]
        )

    def on_host(self, scratch: Scratch) -> Block:
        """In pinned memory if the host has that to spare, and otherwise where `scratch` puts it."""
        arrays = [array for array in self.arrays if array is not None]
        fits = scratch.claim(self.n_bytes)
        pinned = _pinned_like(arrays) if fits else None
        copies = [array.get(out=pinned[index] if pinned else None) for index, array in enumerate(arrays)]
        *segments, units = copies if fits else scratch.keep(copies)
        offsets, columns = segments or (None, None)
        return Block(self.n_rows, self.layout, offsets, columns, units, pinned=bool(pinned))

    def take(self, device: Device, rows: Array) -> Csr:
        if self.resident:
            return gather(device, "taken", [self], device.room.upload("taken rows", rows, np.int64)).download(
                device
            )
        units = (
            sparse.csr_array(self.units[rows])
            if self.dense
            else take_segments(*self.arrays, self.layout, rows)
        )
        return csr_view(from_units(units.data), units.indices, units.indptr, units.shape[1])

    def download(self, device: Device) -> Csr:
        values = from_units(device.room.download(self.units))
        if self.dense:
            return as_full_csr(values)
        offsets, columns = (
            device.room.download(self.offsets)[:: self.layout.n_parts],
            device.room.download(self.columns),
        )
        return sparse.csr_array((values, columns, offsets), shape=(self.n_rows, self.layout.width))


def _pinned_like(arrays: Sequence[Any]) -> list[Array] | None:
    starts = np.cumsum([0, *(array.nbytes + -array.nbytes % 8 for array in arrays)]).tolist()
    try:
        room = memory.pinned_bytes(starts[-1])
    except Exception as error:
        if not memory.is_shortage(error):
            raise
        return None
    return [
        room[at : at + a.nbytes].view(a.dtype).reshape(a.shape) for at, a in zip(starts, arrays, strict=False)
    ]


def join(device: Device, blocks: Sequence[Block]) -> Block:
    """Resident blocks of one kind, as one."""
    first, n_rows, n_parts = blocks[0], sum(block.n_rows for block in blocks), device.layout.n_parts
    if first.dense:
        joined = first._replace(n_rows=n_rows, units=cupy.empty((n_rows, device.layout.width), np.int32))
    else:
        sizes = n_rows * n_parts + 1, *[sum(block.units.size for block in blocks)] * 2
        joined = Block(
            n_rows, device.layout, *(cupy.empty(n, a.dtype) for n, a in zip(sizes, first.arrays, strict=True))
        )
    row = entry = 0
    for block in blocks:
        for target, array, start in zip(
            joined.arrays, block.arrays, (row * n_parts, entry, entry), strict=True
        ):
            if array is not None and array.size:
                (target.data + start * array.itemsize).copy_from_device_async(array.data, array.nbytes)
        if not first.dense:
            offsets = joined.offsets[row * n_parts :][: block.offsets.size]
            device.kernels.per_item("shift_offsets", offsets.size, offsets, offsets.size, entry)
        row, entry = row + block.n_rows, entry + block.units.size
    return joined


def gather(device: Device, name: str, blocks: Sequence[Block], picked: Any) -> Block:
    """The rows with these numbers among resident blocks of one kind, in the room of this name."""
    (room, kernels, layout), n_picked = (device.room, device.kernels, device.layout), len(picked)
    firsts = np.cumsum([0, *(block.n_rows for block in blocks)]).tolist()
    wanted = [
        (block, (first, block.n_rows, picked, n_picked)) for block, first in zip(blocks, firsts, strict=False)
    ]
    if blocks[0].dense:
        table = room.empty(f"{name} table", (n_picked, layout.width), np.int32)
        for block, rows in wanted:
            kernels.per_row("gather_dense", n_picked, block.units, layout.width, *rows, table)
        return Block(n_picked, layout, None, None, table)
    n_segments = n_picked * layout.n_parts
    lengths, offsets = (
        room.empty("lengths", n_segments, np.int64),
        room.empty(f"{name} offsets", n_segments + 1, np.int64),
    )
    for block, rows in wanted:
        kernels.per_item("measure_picked", n_picked, block.offsets, layout.n_parts, *rows, lengths)
    kernels.launch(
        "scan_sizes", 1, WARP * min(blocks_for(n_segments + 1, WARP), 32), lengths, n_segments, offsets
    )
    n_entries = int(room.download(offsets[-1:])[0])
    out = (
        offsets,
        room.empty(f"{name} columns", n_entries, blocks[0].columns.dtype),
        room.empty(f"{name} units", n_entries, np.int32),
    )
    for block, rows in wanted:
        kernels.per_row("gather_sparse", n_picked, *block.arrays, layout.n_parts, *rows, *out)
    return Block(n_picked, layout, *out)
