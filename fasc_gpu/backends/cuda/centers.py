"""Centres on the device. Each set is sent once, however many steps use it."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from fasc_gpu.backends.cuda import screen
from fasc_gpu.backends.cuda.blocks import Block
from fasc_gpu.backends.cuda.device import Device
from fasc_gpu.backends.cuda.module import TILE, blocks_for
from fasc_gpu.runtime.arrays import Array, Rows

LEAST_SORTED = 2 * TILE + 1  # Finding a row's head costs about as much as one tile.
_SETS_KEPT = 4  # the last state, this one, its clusters alone, and the best so far


class Sorting(NamedTuple):
    """Rows by the columns of their largest peaks (heads.cuh), or with None as they come."""

    order: Any
    keys: Any


def sort_rows(device: Device, name: str, rows: Block, n_fixed: int) -> Sorting:
    if not device.score.dot or rows.n_rows < LEAST_SORTED:
        return Sorting(None, None)
    n_rows, room = rows.n_rows, device.room
    order, keys = room.empty(f"{name} order", n_rows, np.int32), room.empty(f"{name} keys", n_rows, np.uint64)
    device.kernels.per_row("head_keys", n_rows, *rows.arrays, n_rows, rows.layout.n_parts, n_fixed, keys)
    device.kernels.per_item("sort_keys", n_rows, keys, n_rows, order)
    return Sorting(order, keys)


def tile_bytes(device: Device) -> int:
    return 4 * TILE * (device.layout.width + 2 * (not device.score.dot))


def scatter(device: Device, rows: Block, order: Any, places: slice) -> Any:
    """These places of the order as tiles. There is one room for tiles, since wide ones are large."""
    n_places, layout = places.stop - places.start, rows.layout
    tiles = device.room.zeros("tiles", blocks_for(n_places, TILE) * tile_bytes(device) // 4, np.int32)
    wanted = order, places.start, n_places
    device.kernels.per_row(
        "scatter_tiles", n_places, *rows.arrays, layout.n_parts, layout.width, *wanted, tiles
    )
    return tiles


class Centers:
    """At least one. Each form is made when it is first needed."""

    def __init__(self, device: Device, name: str, rows: Rows) -> None:
        self.device, self.name, self.rows, self.n_centers = device, name, rows.copy(), rows.shape[0]

    @functools.cached_property
    def sparse(self) -> Block:
        return Block.upload(self.device, self.name, self.rows, dense=False)

    @functools.cached_property
    def dense(self) -> Block:
        return Block.upload(self.device, self.name, self.rows, dense=True)

    @functools.cached_property
    def sorting(self) -> Sorting:
        """The first tile keeps the first centres, which are the largest and settle most rows."""
        return sort_rows(self.device, self.name, self.sparse, TILE)

    @functools.cached_property
    def halves(self) -> Any:
        return screen.to_halves(self.device, f"{self.name} halves", self.dense)

    def equal(self, rows: Rows) -> bool:
        return rows.shape == self.rows.shape and all(map(np.array_equal, _content(rows), _content(self.rows)))


def _content(rows: Rows) -> list[Any]:
    arrays: list[Array] = [rows] if isinstance(rows, np.ndarray) else [rows.indptr, rows.indices, rows.data]
    return [len(arrays), *arrays]


class RecentCenters:
    """They are known by content, so that a caller may change its own array."""

    def __init__(self, device: Device) -> None:
        self.device, self.sets = device, list[Centers]()

    def of(self, rows: Rows) -> Centers:
        found = next((centers for centers in reversed(self.sets) if centers.equal(rows)), None)
        if found is None:
            name = self.sets.pop(0).name if len(self.sets) == _SETS_KEPT else f"centres {len(self.sets)}"
            found = Centers(self.device, name, rows)
        self.sets = [*(centers for centers in self.sets if centers is not found), found]
        return found
