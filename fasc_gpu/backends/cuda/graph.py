"""Links between resident rows, and the choice of the densest. Only the picks need come back."""

from __future__ import annotations

from typing import Any

import numpy as np

from fasc_gpu.backends.cuda import assigning, screen
from fasc_gpu.backends.cuda.blocks import Block
from fasc_gpu.backends.cuda.centers import scatter, sort_rows, tile_bytes
from fasc_gpu.backends.cuda.device import Device
from fasc_gpu.backends.cuda.module import BLOCK, TILE, WARP, blocks_for
from fasc_gpu.runtime.arrays import Array, spans

MOST_COVERED = 2**15  # rows: the most that cover_graph takes, which is the largest pool
PICKS_AT_ONCE = 256  # in one launch, for the sake of a display's watchdog


def link(device: Device, rows: Block, threshold: int) -> Any:
    """uint32 (n_rows, n_words), with one bit a pair."""
    kernels, layout, n_rows = device.kernels, rows.layout, rows.n_rows
    words = device.room.zeros("words", (n_rows, blocks_for(n_rows, WARP)), np.uint32)
    if n_rows == 0:
        return words
    out, sides = (threshold, words.shape[1], words), (layout.bounds[1], layout.width)
    n_tiles = max(assigning.launch_products(device) // (TILE * (rows.units.size + n_rows)), 1)  # in a launch
    if rows.dense and screen.suits(device):
        halves = screen.to_halves(device, "row halves", rows)
        for span in screen.slabs(device, n_rows, n_rows):
            size = span.stop - span.start
            scores = screen.screen(device, halves[span.start :], size, halves, span.stop)
            kernels.per_row("link_screened", size, rows.units, span.start, size, *sides, *scores, *out)
    elif rows.dense:
        n_tiles = max(n_tiles, blocks_for(2 * assigning.LEAST_BLOCKS * TILE, n_rows))
        for span in spans(n_rows, n_tiles * TILE):
            grid = blocks_for(span.stop, TILE), blocks_for(span.stop - span.start, TILE)
            kernels.launch("link_dense", grid, BLOCK, rows.units, n_rows, *sides, span.start, *out)
    else:
        order, table = (
            sort_rows(device, "pool", rows, 0).order,
            (*rows.arrays, n_rows, layout.n_parts, layout.width),
        )
        for span in spans(n_rows, TILE * max(min(n_tiles, device.piece_bytes // tile_bytes(device)), 1)):
            tiles = scatter(device, rows, order, span)
            kernels.per_row(
                "link_sparse", n_rows - span.start, *table, order, tiles, span.start, span.stop, *out
            )
    return words


def cover(device: Device, words: Any, weights: Any, most: int, least: int) -> Array:
    """`Graph.cover` among the rows whose weight is not 0."""
    (n_rows, n_words), room = words.shape, device.room
    if n_rows > MOST_COVERED:
        raise ValueError(f"The GPU picks among at most {MOST_COVERED:,} rows, not {n_rows:,}.")
    most, densities = min(most, n_rows), room.empty("densities", n_rows, np.int64)
    graph, picks = (words, n_rows, n_words, weights, densities), room.zeros("picks", most + 1, np.int32)
    device.kernels.per_row("weigh_neighbours", n_rows, *graph)
    for span in spans(most, PICKS_AT_ONCE):
        device.kernels.launch(
            "cover_graph", 1, WARP * blocks_for(n_words, WARP), *graph, span.stop, least, picks
        )
    found = room.download(picks)
    return found[1 : found[0] + 1]
