"""The launches that label resident rows and move them between sums. None makes the host wait."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fasc_gpu.backends.cuda import screen
from fasc_gpu.backends.cuda.blocks import Block
from fasc_gpu.backends.cuda.centers import Centers, scatter
from fasc_gpu.backends.cuda.device import Device
from fasc_gpu.backends.cuda.module import BLOCK, SCALE, TILE, blocks_for, to_fixed
from fasc_gpu.runtime.arrays import Array, even_spans

# A launch should be short enough for a display's watchdog, but have two blocks for each of 132 SMs.
LAUNCH_PRODUCTS = 2**33
LEAST_BLOCKS = 2 * 132
_SUM_ROWS = 512  # as in sums.cu


class Skips(NamedTuple):
    """What `assign_sparse` needs to save bounds, and with `limits` to skip rows. See `CenterHistory`."""

    old_labels: Any
    successors: Any
    limits: Any
    n_old: int
    slot: int
    saved_bounds: Any

    def cut(self, span: slice) -> Skips:
        if self.saved_bounds is None:
            return self
        return self._replace(old_labels=self.old_labels[span], saved_bounds=self.saved_bounds[span])


NO_SKIPS = Skips(None, None, None, 0, 0, None)


def launch_products(device: Device) -> int:
    """A term-wise score's exact terms are far slower."""
    return LAUNCH_PRODUCTS if device.score.dot else LAUNCH_PRODUCTS // 8


class Plan:
    """A query on the device, valid until the next plan or link. Below `floor`, nothing is of interest."""

    def __init__(self, centers: Centers, bonus: Array, threshold: float, floor: float = -np.inf) -> None:
        self.centers, self.device, room = centers, centers.device, centers.device.room
        # Only differences between bonuses count, and all beyond 8 count the same, so integers hold them.
        wholes = np.floor(bonus)
        steps = np.append(0, np.cumsum(np.maximum(wholes[1:] - wholes[:-1], -8)))
        self.rule = (
            centers.n_centers,
            room.upload("wholes", steps, np.int32),
            room.upload("fractions", np.rint((bonus - wholes) * SCALE), np.int64),
            to_fixed(threshold),
            to_fixed(floor),
        )

    @staticmethod
    def for_nearest(centers: Centers, floor: float) -> Plan:
        return Plan(centers, np.zeros(centers.n_centers), -np.inf, floor)

    @functools.cached_property
    def tiles(self) -> Any:
        centers = self.centers
        return scatter(self.device, centers.sparse, centers.sorting.order, slice(0, centers.n_centers))

    def assign(self, block: Block, labels: Any, similarities: Any, skips: Skips = NO_SKIPS) -> None:
        device, centers, layout = self.device, self.centers, block.layout
        kernels, screening = device.kernels, block.dense and screen.suits(device)
        for span in (
            screen.slabs(device, block.n_rows, centers.n_centers) if screening else self._launches(block)
        ):
            rows, out = block.cut(span), (labels[span], similarities[span])
            table = rows.units, rows.n_rows, layout.bounds[1], layout.width
            if screening:
                halves = screen.to_halves(device, "row halves", rows)
                scores = screen.screen(device, halves, rows.n_rows, centers.halves, centers.n_centers)
                rest = centers.dense.units, *self.rule, device.n_rescored, *out
                kernels.per_row("assign_screened", rows.n_rows, *table, *scores, *rest)
            elif block.dense:
                grid = blocks_for(rows.n_rows, TILE)
                kernels.launch("assign_dense", grid, BLOCK, *table, centers.dense.units, *self.rule, *out)
            else:
                segments = *rows.arrays, rows.n_rows, layout.n_parts, layout.width
                others = *self.rule, to_fixed(device.score.ceiling), *skips.cut(span), *out
                kernels.per_row(
                    "assign_sparse", rows.n_rows, *segments, self.tiles, *centers.sorting, *others
                )

    def _launches(self, block: Block) -> Iterator[slice]:
        products = (
            (block.units.size // max(block.n_rows, 1) + 1) * TILE * blocks_for(self.centers.n_centers, TILE)
        )
        least = LEAST_BLOCKS * (TILE if block.dense else 16)
        return even_spans(block.n_rows, max(launch_products(self.device) // products, 2 * least))


def move(device: Device, block: Block, old: Any, successors: Any, new: Any, counts: Any, sums: Any) -> None:
    layout, n_blocks = block.layout, blocks_for(block.n_rows, _SUM_ROWS)
    rest = layout.width, old, successors, new, counts, sums
    if block.dense:
        grid = n_blocks, min(blocks_for(layout.width, BLOCK), 2**15)
        device.kernels.launch("move_dense", grid, BLOCK, block.units, block.n_rows, *rest)
    else:
        device.kernels.launch(
            "move_sparse", n_blocks, BLOCK, *block.arrays, block.n_rows, layout.n_parts, *rest
        )
