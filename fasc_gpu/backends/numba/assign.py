"""Kernels that label rows: `choose` of the NumPy backend, fused with the similarities."""

from __future__ import annotations

import numpy as np

from fasc_gpu._arrays import Array
from fasc_gpu.backends.numba import lanes, screen
from fasc_gpu.backends.numba.formulas import is_dot, sum_terms
from fasc_gpu.backends.numba.jit import kernel
from fasc_gpu.backends.numba.lanes import LANES
from fasc_gpu.backends.numba.screen import NEVER, SCALE, u64
from fasc_gpu.similarity.score import Score

UNKNOWN = -np.inf  # the similarity of a row that the bounds alone could label
GROUP = 32  # rows whose coarse values are made at once, few enough to stay in the first-level cache


@kernel
def assign_sparse(
    score: Score,
    offsets: Array,
    columns: Array,
    values: Array,
    owns: Array,
    centers: Array,
    halves: Array,
    tiles: Array,
    bonus: Array,
    threshold: float,
    ceiling: float,
    weights: Array,
    uppers: Array,
    left: Array,
    right: Array,
    labels: Array,
    similarities: Array,
) -> None:
    n_parts, first = (len(offsets) - 1) // len(labels), 0
    for row in range(len(labels)):
        segment = row * n_parts
        if row % GROUP == 0:
            first = offsets[segment]
            screen.coarsen(score, values, first, offsets[min(row + GROUP, len(labels)) * n_parts], weights)
        own = 0.0 if is_dot(score) else owns[row]
        needed, band = screen.to_units(threshold - own), screen.band(score, offsets, segment, n_parts)

        def exact(center: int) -> float:
            place = (offsets, columns, values, segment, n_parts, centers, center)  # noqa: B023
            return screen.exact(score, *place, own - halves[u64(center)], left, right)  # noqa: B023

        label, low, high, nearest = -1, -np.inf, -np.inf, -np.inf  # the winner so far lies in [low, high]
        for tile in range(len(tiles)):
            # Bonuses never rise, so from here on no centre can make up for the winner's lead.
            if label >= 0 and bonus[label] - bonus[tile * LANES] >= ceiling - low:
                break
            bounds = screen.upper_bounds(
                score, offsets, columns, weights, first, segment, n_parts, tiles, tile, NEVER
            )
            lanes.store(uppers, tile, bounds)
            candidates = lanes.at_least(bounds, needed)
            while candidates:
                center = tile * LANES + lanes.lowest_bit(candidates)
                candidates &= candidates - 1
                lead = bonus[u64(label)] - bonus[u64(center)] if label >= 0 else 0.0
                if lead >= ceiling - low:
                    break
                top = uppers[u64(center)] * (1 / SCALE) + own
                if top - low <= lead:
                    continue
                if top - band >= threshold and top - band - high > lead:
                    label, low, high = center, top - band, top
                    continue
                similarity = exact(center)
                if similarity < threshold:
                    nearest, uppers[u64(center)] = max(nearest, similarity), NEVER
                    continue
                if similarity - low > lead >= similarity - high:
                    low = high = exact(label)
                if similarity - high > lead:
                    label, low, high = center, similarity, similarity

        if label < 0:
            # Starting with the highest bound rules out most of the others.
            best = NEVER + 1
            for tile in range(len(tiles)):
                best = max(best, lanes.highest(lanes.load(uppers, tile)))
            for floor in (best, NEVER + 1):
                for tile in range(len(tiles)):
                    candidates = lanes.at_least(
                        lanes.load(uppers, tile), max(floor, screen.to_units(nearest - own))
                    )
                    while candidates:
                        center = tile * LANES + lanes.lowest_bit(candidates)
                        candidates &= candidates - 1
                        if uppers[u64(center)] * (1 / SCALE) + own > nearest:
                            nearest, uppers[u64(center)] = max(nearest, exact(center)), NEVER
        labels[row], similarities[row] = label, nearest if label < 0 else low if low == high else UNKNOWN


@kernel
def settle_sparse(
    score: Score,
    offsets: Array,
    columns: Array,
    values: Array,
    owns: Array,
    centers: Array,
    halves: Array,
    left: Array,
    right: Array,
    labels: Array,
    similarities: Array,
) -> None:
    """Compute the similarities that `assign_sparse` did not need."""
    n_parts = (len(offsets) - 1) // len(labels)
    for row in range(len(labels)):
        if similarities[row] == UNKNOWN:
            constant = 0.0 if is_dot(score) else owns[row] - halves[labels[row]]
            place = (offsets, columns, values, row * n_parts, n_parts, centers, labels[row])
            similarities[row] = screen.exact(score, *place, constant, left, right)


@kernel
def measure_owns(
    score: Score, offsets: Array, values: Array, highest: float, peaks: Array, owns: Array
) -> None:
    """Each row's constant under a term-wise score: highest - T(a, a) / 2."""
    for row in range(len(owns)):
        count = 0
        for entry in range(offsets[row], offsets[row + 1]):
            peaks[u64(count)] = values[u64(entry)]
            count += values[u64(entry)] != 0
        owns[row] = highest - sum_terms(score, peaks, peaks, count) / 2


@kernel
def lay_out(score: Score, centers: Array, halves: Array, slope: float, tiles: Array) -> None:
    """Fill in blank tiles."""
    width = centers.shape[1]
    for center in range(len(centers)):
        tile, lane = center // LANES, center % LANES
        for column in range(width):
            tiles[tile, column, lane] = screen.coarse(score, centers[center, column], slope)
        tiles[tile, width, lane] = screen.first_value(score, halves[center])
        tiles[tile, width + 1, lane] = screen.ALWAYS
