"""Rough cosines of dense rows from tensor cores. kernels/screen.cu derives their bound."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fasc_gpu.backends.cuda.blocks import Block
from fasc_gpu.backends.cuda.device import Device
from fasc_gpu.backends.cuda.module import BLOCK, SCALE, blocks_for
from fasc_gpu.runtime.arrays import even_spans
from fasc_gpu.similarity.layout import Layout

PANEL, _SQUARE = 128, 16  # as in screen.cu
SCORE_OF_ONE, ADDITION_ERROR = 2**20, 2.0**-22
MOST_COLUMNS = 2**16  # Beyond these the bound rules out too little.


class Screen(NamedTuple):
    scores: Any  # float32 (polarities, rows, stride), with rows and stride in whole panels
    stride: int
    error: int


def suits(device: Device) -> bool:
    return device.screens and device.layout.width <= MOST_COLUMNS


def error(layout: Layout) -> float:
    return 1.01 * (2.0**-10 + _depth(layout) * ADDITION_ERROR)


def _depth(layout: Layout) -> int:
    return sum(_SQUARE * blocks_for(part.stop - part.start, _SQUARE) for part in layout.parts)


def _padded(n_rows: int) -> int:
    return PANEL * blocks_for(n_rows, PANEL)


def to_halves(device: Device, name: str, rows: Block) -> Any:
    layout, n_lines = rows.layout, _padded(rows.n_rows)
    halves = device.room.empty(name, (n_lines, _depth(layout)), np.uint16)
    device.kernels.per_row(
        "to_halves", n_lines, rows.units, rows.n_rows, layout.bounds[1], layout.width, halves
    )
    return halves


def slabs(device: Device, n_rows: int, n_centers: int) -> Iterator[slice]:
    """Spans of whole panels, whose halves and scores fit the room."""
    row_bytes = 2 * _depth(device.layout) + 4 * device.layout.n_parts * _padded(n_centers)
    most = min(max(device.piece_bytes // (row_bytes * PANEL), 1), 2**15)
    return (
        slice(s.start * PANEL, min(s.stop * PANEL, n_rows))
        for s in even_spans(blocks_for(n_rows, PANEL), most)
    )


def screen(device: Device, rows: Any, n_rows: int, centers: Any, n_centers: int) -> Screen:
    """Of the first so many of two tables of halves."""
    layout, shape = device.layout, (_padded(n_rows), _padded(n_centers))
    scores = device.room.empty("scores", (layout.n_parts, *shape), np.float32)
    grid = shape[1] // PANEL, shape[0] // PANEL
    device.kernels.launch("screen_dense", grid, BLOCK, rows, centers, layout.bounds[1], layout.width, scores)
    return Screen(scores, shape[1], math.ceil(error(layout) * SCALE))
