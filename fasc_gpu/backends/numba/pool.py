"""Kernels of promotion: fetching the pool, linking its rows, and picking the densest."""

from __future__ import annotations

import numpy as np

from fasc_gpu.backends.numba import lanes
from fasc_gpu.backends.numba import sparse_screen as screen
from fasc_gpu.backends.numba.arguments import Buffers, Centers, SparseRows
from fasc_gpu.backends.numba.formulas import is_dot
from fasc_gpu.backends.numba.jit import kernel, u64
from fasc_gpu.backends.numba.lanes import LANES
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.similarity.grid import ALWAYS, NEVER
from fasc_gpu.similarity.score import Score


@kernel
def copy_rows(
    rows: SparseRows, starts: Array, lengths: Array, places: Array, out_columns: Array, out_values: Array
) -> None:
    columns, values = rows.columns, rows.values
    for row in range(len(starts)):
        screen.prefetch_row(columns, values, starts[min(row + screen.AHEAD, len(starts) - 1)])
        for i in range(lengths[row]):
            source, target = u64(starts[row] + i), u64(places[row] + i)
            out_columns[target], out_values[target] = columns[source], values[source]


@kernel
def split_rows(starts: Array, indices: Array, second_bound: int, offsets: Array, columns: Array) -> None:
    """`segments.to_segments` for canonical CSR."""
    n_parts = (len(offsets) - 1) // max(len(starts) - 1, 1)
    for entry in range(len(columns)):
        columns[entry] = indices[entry]
    offsets[0] = 0
    for row in range(len(starts) - 1):
        split = starts[row]
        for entry in range(starts[row], starts[row + 1]):
            split += indices[u64(entry)] < second_bound
        offsets[row * n_parts + 1], offsets[(row + 1) * n_parts] = split, starts[row + 1]


@kernel
def coarsen_all(score: Score, values: Array, weights: Array) -> None:
    screen.coarsen(score, values, 0, len(values), weights)


@kernel
def link_sparse(
    score: Score,
    rows: SparseRows,
    blank: Centers,
    buffers: Buffers,
    first: int,
    last: int,
    threshold: float,
    highest: float,
    slope: float,
    words: Array,
) -> None:
    """Fill in the int64 adjacency `words` between the rows of tiles `first` to `last` and all later rows.

    Each pair is computed once and written on both sides, to words that no other tile touches.
    `blank` is room for one tile's rows, and `buffers.weights` holds those of all rows.
    """
    offsets, columns, values, constants, _ = rows
    centers, tiles, weights = blank.values, blank.tiles, buffers.weights
    n_rows, width = len(words), centers.shape[1]
    n_parts = (len(offsets) - 1) // n_rows
    for tile in range(first, last):
        top = tile * LANES
        size = min(LANES, n_rows - top)
        for lane in range(size):
            for entry in range(offsets[(top + lane) * n_parts], offsets[(top + lane + 1) * n_parts]):
                centers[lane, columns[entry]] = values[entry]
                tiles[0, columns[entry], lane] = screen.coarse(score, values[entry], slope)
            tiles[0, width, lane] = screen.first_value(
                score, 0.0 if is_dot(score) else highest - constants[top + lane]
            )
            tiles[0, width + 1, lane] = ALWAYS

        for row in range(top, n_rows):
            segment, own = row * n_parts, 0.0 if is_dot(score) else constants[row]
            needed = screen.to_units(threshold - own)
            bounds = screen.upper_bounds(score, rows, segment, n_parts, weights, 0, tiles, 0, needed)
            close = lanes.at_least(bounds, needed)
            if not close:
                continue
            enough = screen.to_units(threshold - own + screen.band(score, offsets, segment, n_parts))
            doubtful = close & ~lanes.at_least(bounds, enough + 1) if enough < ALWAYS else close
            while doubtful:
                lane = lanes.lowest_bit(doubtful)
                doubtful &= doubtful - 1
                constant = 0.0 if is_dot(score) else own - (highest - constants[top + lane])
                if screen.exact(score, rows, segment, n_parts, centers, lane, constant, buffers) < threshold:
                    close &= ~(1 << lane)
            words[row, tile] |= close
            while close:
                words[u64(top + lanes.lowest_bit(close)), u64(row // LANES)] |= 1 << (row % LANES)
                close &= close - 1

        for lane in range(size):
            for entry in range(offsets[(top + lane) * n_parts], offsets[(top + lane + 1) * n_parts]):
                centers[lane, columns[entry]] = tiles[0, columns[entry], lane] = 0
            tiles[0, width + 1, lane] = NEVER


@kernel
def cover(
    words: Array, weights: Array, least: int, left: Array, covered: Array, density: Array, picks: Array
) -> int:
    """`BitGraph.cover` into `picks`, returning how many. `left` and `covered` are zeroed lines of words."""
    n_rows, n_words = words.shape
    for row in range(n_rows):
        left[row // LANES] |= 1 << (row % LANES)
        covered[row // LANES] |= np.int64(weights[row] != 1) << (row % LANES)  # for now: the few heavy rows
    for row in range(n_rows):
        total = 0
        for index in range(n_words):
            total += lanes.count_bits(words[row, index])
            heavy = words[row, index] & covered[index]
            while heavy:
                total += weights[index * LANES + lanes.lowest_bit(heavy)] - 1
                heavy &= heavy - 1
        density[row] = total

    for n_picks in range(len(picks)):
        pick = 0
        for row in range(n_rows):
            if density[row] > density[pick]:
                pick = row
        if density[pick] < max(least, 0):
            return n_picks
        picks[n_picks] = pick
        for index in range(n_words):
            covered[index] = left[index] & (
                words[pick, index] | np.int64(index == pick // LANES) << (pick % LANES)
            )
            left[index] &= ~covered[index]
        for outer in range(n_words):
            gone = covered[outer]
            while gone:
                row = outer * LANES + lanes.lowest_bit(gone)
                gone &= gone - 1
                density[row] = -1
                for index in range(n_words):
                    near = words[row, index] & left[index]
                    while near:
                        density[u64(index * LANES + lanes.lowest_bit(near))] -= weights[row]
                        near &= near - 1
    return len(picks)
