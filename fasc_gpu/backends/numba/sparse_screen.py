"""Bounds on one sparse row's similarity to 64 centres at once, from 16-bit integers, and the exact value.

The bounds settle nearly every comparison, and what they leave open is computed exactly: no label changes.

Values (or their roots: see `Screen`) are rounded to multiples of 1 / COARSE, and their products rounded down
to multiples of 1 / SCALE. Over n peaks, rounding down loses less than n units. Rounding the values moves
the sum by at most (|a|_1 + |b|_1) * SCALE / (2 COARSE) < 0.61 sqrt(n) units, as no row is longer than 1.25.
`margin` covers that, and a unit each for the rounding of the constants and of the terms.

A `Tile` holds 64 centres, with `lines[column, lane]` for their values. After the columns come two more lines:
the sums' first values, and their caps, NEVER for a lane without a centre. A thread fills its one tile from
sparse centres, takes many rows through it and clears it. So the memory that it reads does not grow
with the number of centres.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fasc_gpu.backends.numba import lanes
from fasc_gpu.backends.numba.arguments import Centers, SparseRows, Tile
from fasc_gpu.backends.numba.formulas import is_dot, screen_of, sum_terms
from fasc_gpu.backends.numba.jit import helper, u64
from fasc_gpu.backends.numba.lanes import LANES
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.similarity.grid import ALWAYS, COARSE, NEVER, SCALE
from fasc_gpu.similarity.score import Score

STRIDE = 64
AHEAD = 4  # rows fetched from memory before their turn
_MOST_PEAKS = 4_000  # the margin of a longer row would not fit 16 bits


@helper
def prefetch_row(columns: Array, values: Array, start: int) -> None:
    """The cache lines of a typical row. On a longer one, the processor catches on by itself."""
    for line in range(5):
        lanes.prefetch(values, start + 16 * line)
    for line in range(3):
        lanes.prefetch(columns, start + 32 * line)


@helper
def _adds(score: Score) -> bool:
    """`share` or `overlap` alone is summed column by column. Beside a product, `share` is bounded whole."""
    return bool(screen_of(score)[2] == 0)


@helper
def coarse(score: Score, value: np.float32, slope: float) -> np.int32:
    if screen_of(score)[4]:  # a column's overlap is then off by at most 1
        return np.int32(np.rint(value * np.float32(screen_of(score)[4] * SCALE / 2)))
    if _adds(score):  # never 0 for a peak, so that a column's sum is from 1 too low to 2 too high
        units = np.rint(value * np.float32(screen_of(score)[3] * SCALE / 2))
        return np.int32(max(units, np.float32(value > 0)))  # older Numba has no max(float, bool)
    factor = np.float32(math.sqrt(abs(value))) if screen_of(score)[0] else value
    return np.int32(np.rint(factor * np.float32(COARSE * slope)))


@helper
def twice(score: Score, value: np.float32) -> np.uint32:
    return np.uint32(np.uint16(coarse(score, value, 1.0))) * np.uint32(0x10001)


@helper
def coarsen(score: Score, values: Array, start: int, stop: int, weights: Array) -> None:
    """`values[start:stop]` as `lanes.scale` takes them, and up to STRIDE more: whole vectors are quicker."""
    for base in range(start, stop, STRIDE):
        if base + STRIDE <= len(values):
            for i in range(STRIDE):
                weights[u64(base - start + i)] = twice(score, values[u64(base + i)])
        else:
            for entry in range(base, stop):
                weights[u64(entry - start)] = twice(score, values[u64(entry)])


@helper
def first_value(score: Score, half: float) -> int:
    """What a centre whose T(b, b) / 2 is `half` adds to its bounds. A row sums to less than 2 * 0.501."""
    share: float = 0.0 if _adds(score) else screen_of(score)[3]
    return round((share * (half + 0.501) - half) * SCALE)


@helper
def fill_tile(score: Score, centers: Centers, first: int, tile: Tile, keep: bool) -> None:
    """With the centres from `order[first]` on. The same call without `keep` makes it blank again."""
    (offsets, columns, values, constants, _), lines, table = centers.rows, tile.lines, tile.values
    n_parts, width = (len(offsets) - 1) // len(centers.order), table.shape[1]
    for lane in range(min(LANES, len(centers.order) - first)):
        center = centers.order[first + lane]
        for entry in range(offsets[center * n_parts], offsets[(center + 1) * n_parts]):
            column, value = columns[u64(entry)], np.float32(values[u64(entry)] * np.float32(keep))
            table[u64(lane), column], lines[column, u64(lane)] = value, coarse(score, value, tile.slope)
        half = tile.half_self_terms[lane] = 0.0 if is_dot(score) else tile.highest - constants[center]
        lines[width, lane], lines[width + 1, lane] = first_value(score, half), ALWAYS if keep else NEVER


@helper
def fill_spare(score: Score, centers: Centers, center: int, tile: Tile, keep: bool) -> None:
    """The place after the last lane lets `exact` reach a centre of another tile."""
    offsets, columns, values, constants, _ = centers.rows
    n_parts = (len(offsets) - 1) // len(centers.order)
    for entry in range(offsets[center * n_parts], offsets[(center + 1) * n_parts]):
        tile.values[LANES, columns[u64(entry)]] = values[u64(entry)] * np.float32(keep)
    tile.half_self_terms[LANES] = 0.0 if is_dot(score) else tile.highest - constants[center]


@helper
def margin(n_peaks: int) -> int:
    return n_peaks // 16 + 4


@helper
def to_units(bound: float) -> int:
    """No more than the least upper bound of a similarity that reaches `bound`."""
    return math.floor(min(max(bound * SCALE, NEVER + 1.0), ALWAYS + 0.0))


@helper
def from_units(bound: int, own: float) -> float:
    return bound * (1 / SCALE) + own


@helper
def band(score: Score, offsets: Array, segment: int, n_parts: int) -> float:
    """How far below its upper bound a similarity of this row may be."""
    widest, per_peak = 0.0 if screen_of(score)[1] else math.inf, 3 if _adds(score) else 1
    for part in range(segment, segment + n_parts):
        n_peaks = offsets[u64(part + 1)] - offsets[u64(part)]
        widest = max(
            widest,
            (per_peak * n_peaks + 2 * margin(n_peaks)) * (1 / SCALE)
            if 0 < n_peaks <= _MOST_PEAKS
            else math.inf,
        )
    return widest


@helper
def _add_peak(score: Score, total: Any, lines: Array, column: int, weight: np.uint32) -> Any:
    line = lanes.load(lines, column)
    if screen_of(score)[4]:
        return lanes.add(total, lanes.overlap(line, weight))
    return lanes.add(total, lanes.add_where_both(line, weight) if _adds(score) else lanes.scale(line, weight))


@helper
def upper_bounds(score: Score, rows: SparseRows, segment: int, n_parts: int, tile: Tile, floor: int) -> Any:
    """Of the row at `rows.offsets[segment]`, less its own constant. Stops once all are below `floor`."""
    offsets, columns, lines, weights = rows.offsets, rows.columns, tile.lines, tile.weights
    first_entry, width = offsets[u64(segment)], len(lines) - 2
    coarsen(score, rows.values, first_entry, offsets[u64(segment + n_parts)], weights)
    bounds = lanes.load(lines, width + 1)
    for part in range(segment, segment + n_parts):
        start, stop = offsets[u64(part)], offsets[u64(part + 1)]
        if stop - start > _MOST_PEAKS:
            continue
        room = stop - start + margin(stop - start) if stop > start else 0
        total = lanes.add(lanes.load(lines, width), lanes.spread(room))
        entry = start
        while entry + 1 < stop:
            a, b = entry - first_entry, entry + 1 - first_entry
            total = _add_peak(score, total, lines, columns[u64(entry)], weights[u64(a)])
            total = _add_peak(score, total, lines, columns[u64(entry + 1)], weights[u64(b)])
            entry += 2
        if stop > start:  # with weight 0 if it has been counted, since a branch on that is a coin toss
            weight = np.uint32(weights[u64(stop - 1 - first_entry)] * np.uint32(stop - entry))
            total = _add_peak(score, total, lines, columns[u64(stop - 1)], weight)
        bounds = lanes.minimum(bounds, total)
        if not lanes.at_least(bounds, floor):
            break
    return bounds


@helper
def exact(
    score: Score, rows: SparseRows, segment: int, n_parts: int, own: float, tile: Tile, lane: int
) -> float:
    """The similarity itself. `own` is the row's constant."""
    offsets, columns, values = rows.offsets, rows.columns, rows.values
    centers, left, right = tile.values, tile.left, tile.right
    if is_dot(score):
        least = math.inf
        for part in range(segment, segment + n_parts):
            even = odd = 0.0  # two sums, so that an addition need not wait for the one before
            entry, stop = offsets[u64(part)], offsets[u64(part + 1)]
            while entry + 1 < stop:
                even += np.float64(values[u64(entry)]) * centers[u64(lane), columns[u64(entry)]]
                odd += np.float64(values[u64(entry + 1)]) * centers[u64(lane), columns[u64(entry + 1)]]
                entry += 2
            if entry < stop:
                even += np.float64(values[u64(entry)]) * centers[u64(lane), columns[u64(entry)]]
            least = min(least, even + odd)
        return least
    start, stop, shared = offsets[u64(segment)], offsets[u64(segment + 1)], u64(0)
    for entry in range(start, stop):
        a, b = values[u64(entry)], centers[u64(lane), columns[u64(entry)]]
        left[shared], right[shared] = a, b
        shared += u64(a * b != 0)
    constant = own - tile.half_self_terms[u64(lane)]
    return float(constant + sum_terms(score, left, right, shared)) if stop > start else 0.0
