"""Kernels of a pass: similarities, the choice of winner, cluster sums, and links between pool rows.

Sparse rows are three arrays. Part p of row i is `offsets[i * n_parts + p]` up to the next offset.
Centres come in tiles, `tiles[t, column, lane]` for centre `t * LANES + lane`, so that lanes are centres.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from fasc_gpu._arrays import Array
from fasc_gpu.backends.numba import lanes
from fasc_gpu.backends.numba.jit import helper, kernel
from fasc_gpu.backends.numba.lanes import LANES
from fasc_gpu.similarity.grid import GRID

u64 = np.uint64  # an unsigned index spares Numba's test for negative ones


@helper
def _dot(columns: Array, values: Array, start: int, stop: int, tiles: Array, base: int) -> Any:
    # Two sums, so that each addition need not wait for the one before.
    even = odd = lanes.spread(0.0)
    entry = start
    while entry + 1 < stop:
        a, b = u64(entry), u64(entry + 1)
        even = lanes.multiply_add(lanes.spread(values[a]), lanes.load(tiles, base + columns[a]), even)
        odd = lanes.multiply_add(lanes.spread(values[b]), lanes.load(tiles, base + columns[b]), odd)
        entry += 2
    if entry < stop:
        a = u64(entry)
        even = lanes.multiply_add(lanes.spread(values[a]), lanes.load(tiles, base + columns[a]), even)
    return lanes.multiply_add(odd, lanes.spread(1.0), even)


@helper
def _similarities(
    offsets: Array,
    columns: Array,
    values: Array,
    n_parts: int,
    row: int,
    tiles: Array,
    tile: int,
    floor: float,
) -> Any:
    """One row against one tile. If every lane is below `floor`, they may be too high but stay below it."""
    result = lanes.spread(np.inf)
    for segment in range(row * n_parts, (row + 1) * n_parts):
        start, stop = offsets[u64(segment)], offsets[u64(segment + 1)]
        result = lanes.minimum(result, _dot(columns, values, start, stop, tiles, tile * tiles.shape[1]))
        if not lanes.at_least(result, floor):
            break
    return result


@kernel
def assign_sparse(
    offsets: Array,
    columns: Array,
    values: Array,
    tiles: Array,
    bonus: Array,
    threshold: float,
    ceiling: float,
    labels: Array,
    similarities: Array,
) -> None:
    """`choose` fused with the similarities. The last tile is filled up with copies of the last centre."""
    n_parts = (len(offsets) - 1) // len(labels)
    for row in range(len(labels)):
        label, best = -1, -np.inf
        for tile in range(len(tiles)):
            # Bonuses never rise, so from here on no centre can make up for the winner's lead.
            if label >= 0 and bonus[label] - bonus[tile * LANES] >= ceiling - best:
                break
            scores = _similarities(offsets, columns, values, n_parts, row, tiles, tile, best)
            admissible = lanes.at_least(scores, threshold) & lanes.at_least(scores, best)
            if label < 0 and not admissible:
                best = max(best, lanes.highest(scores))
            while admissible:
                lane = lanes.lowest_bit(admissible)
                admissible &= admissible - 1
                center, score = tile * LANES + lane, lanes.lane(scores, lane)
                if label < 0 or score - best > bonus[label] - bonus[center]:
                    label, best = center, score
        labels[row], similarities[row] = label, best


@kernel
def choose_dense(scores: Array, bonus: Array, threshold: float, labels: Array, similarities: Array) -> None:
    for row in range(len(labels)):
        label, best = -1, -np.inf
        for center in range(scores.shape[1]):
            score = scores[row, center]
            if score > best:
                if score < threshold:
                    best = score
                elif label < 0 or score - best > bonus[label] - bonus[center]:
                    label, best = center, score
        labels[row], similarities[row] = label, best


@kernel
def move_sparse(
    offsets: Array, columns: Array, values: Array, old: Array, new: Array, counts: Array, sums: Array
) -> None:
    """Take each row whose label changed out of one cluster's totals and into the other's."""
    n_parts = (len(offsets) - 1) // len(new)
    for row in range(len(new)):
        if old[row] != new[row]:
            for label, sign in ((old[row], -1), (new[row], 1)):
                if label >= 0:
                    counts[label] += sign
                    for entry in range(offsets[row * n_parts], offsets[(row + 1) * n_parts]):
                        units = np.int64(values[u64(entry)] * np.float32(GRID))
                        sums[u64(label), columns[u64(entry)]] += sign * units


@kernel
def move_dense(values: Array, old: Array, new: Array, counts: Array, sums: Array) -> None:
    for row in range(len(new)):
        if old[row] != new[row]:
            for label, sign in ((old[row], -1), (new[row], 1)):
                if label >= 0:
                    counts[label] += sign
                    scale = np.float32(sign * GRID)
                    for column in range(values.shape[1]):
                        sums[u64(label), column] += np.int32(values[row, column] * scale)


@kernel
def link_sparse(
    offsets: Array,
    columns: Array,
    values: Array,
    first: int,
    last: int,
    threshold: float,
    scratch: Array,
    words: Array,
) -> None:
    """Fill in uint16 adjacency `words` between the rows of tiles `first` to `last` and all later rows.

    Each pair is computed once and written on both sides, to words that no other tile touches.
    `scratch` is one tile of zeros.
    """
    n_rows = len(words)
    n_parts = (len(offsets) - 1) // n_rows
    for tile in range(first, last):
        top = tile * LANES
        size = min(LANES, n_rows - top)
        for lane in range(size):
            for entry in range(offsets[(top + lane) * n_parts], offsets[(top + lane + 1) * n_parts]):
                scratch[0, columns[entry], lane] = values[entry]
        for row in range(top, n_rows):
            scores = _similarities(offsets, columns, values, n_parts, row, scratch, 0, threshold)
            close = lanes.at_least(scores, threshold) & ((1 << size) - 1)
            if close:
                words[row, tile] |= close
            while close:
                words[top + lanes.lowest_bit(close), row // LANES] |= 1 << (row % LANES)
                close &= close - 1
        for entry in range(offsets[top * n_parts], offsets[(top + size) * n_parts]):
            for lane in range(LANES):
                scratch[0, columns[entry], lane] = 0.0
