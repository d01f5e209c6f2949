"""Rule out a whole tile from a row's 16 largest peaks, under a cosine.

Centres have unit length, so for any vector w, Cauchy-Schwarz gives

    row . centre <= w . centre + |row - w|.

Here w is a multiple of the row's largest peaks, its *head*. Centres are sorted by their own largest peaks,
so those that a row could reach share a few tiles, and it passes the others by.

A head has two halves, of which the first is tried alone. With two polarities, each has one half.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fasc_gpu.backends.common.skipping import LONGEST_ROW
from fasc_gpu.backends.numba import lanes
from fasc_gpu.backends.numba import sparse_screen as screen
from fasc_gpu.backends.numba.arguments import Heads, SparseRows
from fasc_gpu.backends.numba.jit import helper, kernel, u64
from fasc_gpu.backends.numba.lanes import N_LARGEST, PLACE_BITS
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.similarity.grid import NEVER, SCALE
from fasc_gpu.similarity.score import Score

HALF = N_LARGEST // 2
LEAST_TILES = 3  # Finding a head costs about as much as one tile.


def blank_heads(n_rows: int, sifting: bool = True) -> Heads:
    rests, (floors, tops) = np.empty((2, 2, n_rows), np.int16)
    peaks, keys = np.empty((2, n_rows * sifting, 2 * HALF), np.uint32), np.empty(N_LARGEST, np.int32)
    return Heads(peaks, rests, floors, tops, np.empty(n_rows, np.int32), keys)


def alike_together(heads: Heads, n_parts: int) -> Array:
    """An order of the rows by the columns of their largest peaks. Any order gives the same results."""
    first, second = heads.peaks
    columns = (first[:, 0], second[:, 0], first[:, 2], second[:, 2]) if n_parts == 2 else first.T[:8:2]
    return np.argsort(np.column_stack(columns).astype(">u2").view(">u8")[:, 0].astype(np.uint64))


@helper
def _share(head_squares: float, tail_squares: float, floor: float) -> float:
    """The multiple that gives the closest bound for a centre at `floor`. Any from 0 to 1 gives a true one."""
    head, cosine = math.sqrt(head_squares), min(max(floor, 0.0), 0.999)
    sine = math.sqrt(1 - cosine * cosine)
    return sine / max(head * (sine * head + cosine * math.sqrt(tail_squares)), sine)


@helper
def find_head(score: Score, rows: SparseRows, segment: int, n_parts: int, heads: Heads, place: int) -> None:
    """For the row whose floor is at `place`."""
    (offsets, columns, values, _, _), (peaks, rests, floors, tops, _, keys) = rows, heads
    size, mask = N_LARGEST // n_parts, 2**PLACE_BITS - 1
    tops[place] = NEVER
    for part in range(n_parts):
        start, count = offsets[segment + part], offsets[segment + part + 1] - offsets[segment + part]
        lanes.largest(values, start, min(count, mask), keys)
        squares = 0.0
        for rank in range(min(count, size)):
            squares += np.float64(values[u64(start + (keys[rank] & mask))]) ** 2
        whole = squares if count <= size else LONGEST_ROW**2
        share = np.float32(_share(squares, max(whole - squares, 0.0), floors[place] / SCALE))
        for half in range(part, part + size // HALF):
            for turn in range(HALF):
                column, value, rank = 0, np.float32(0), (half - part) * HALF + turn
                if rank < count:
                    entry = u64(start + (keys[rank] & mask))
                    column, value = columns[entry], values[entry]
                peaks[half, place, 2 * turn] = column
                peaks[half, place, 2 * turn + 1] = screen.twice(score, value * share)
                whole -= np.float64(value) ** 2 * (1 - (1 - np.float64(share)) ** 2)
            rest = LONGEST_ROW * math.sqrt(max(whole, 0.0))
            rests[half, place] = int(rest * SCALE) + 1 + size + screen.margin(size)


@kernel
def find_heads(score: Score, rows: SparseRows, n_parts: int, first: int, last: int, heads: Heads) -> None:
    for row in range(first, last):
        find_head(score, rows, row * n_parts, n_parts, heads, row)


@helper
def _product(peaks: Array, half: int, place: Any, lines: Array) -> Any:
    total = lanes.spread(0)
    for turn in range(HALF):
        column, weight = peaks[half, place, 2 * turn], peaks[half, place, 2 * turn + 1]
        total = lanes.add(total, lanes.scale(lanes.load(lines, column), weight))
    return total


@helper
def sift(heads: Heads, first: int, last: int, n_parts: int, lines: Array) -> int:
    """List and count the places from `first` to `last` whose floor a centre of the tile may reach."""
    peaks, rests, floors, tops, listed, _ = heads
    n_listed = 0
    for place in range(u64(first), u64(last)):
        top = lanes.maximum(_product(peaks, 0, place, lines)) + rests[0, place]
        is_open = top >= floors[place]
        listed[u64(n_listed)], tops[place] = place, max(tops[place], NEVER if is_open else top)
        n_listed += is_open
    n_left = 0
    for turn in range(n_listed):
        place = listed[turn]
        one, other = _product(peaks, 0, u64(place), lines), _product(peaks, 1, u64(place), lines)
        other = lanes.add(other, lanes.spread(rests[1, place]))
        if n_parts == 1:
            top = lanes.maximum(lanes.add(one, other))
        else:
            top = lanes.maximum(lanes.minimum(lanes.add(one, lanes.spread(rests[0, place])), other))
        is_open = top >= floors[place]
        listed[u64(n_left)], tops[place] = place, max(tops[place], NEVER if is_open else top)
        n_left += is_open
    return n_left
