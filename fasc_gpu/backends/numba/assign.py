"""Kernels that label rows: `choose` of the NumPy backend, fused with the similarities."""

from __future__ import annotations

import numpy as np

from fasc_gpu._arrays import Array
from fasc_gpu.backends.numba import lanes, screen
from fasc_gpu.backends.numba.formulas import is_dot, sum_terms
from fasc_gpu.backends.numba.jit import kernel
from fasc_gpu.backends.numba.lanes import LANES
from fasc_gpu.backends.numba.screen import u64
from fasc_gpu.similarity.grid import ALWAYS, NEVER
from fasc_gpu.similarity.score import Score


@kernel
def skip_rows(
    memos: Array, limits: Array, positive: bool, heirs: Array, labels: Array, pending: Array
) -> int:
    """Hand every row to its heir, list those that might not stay there, and count them. See `memo`.

    A row with an empty polarity, marked ALWAYS, stays an outlier under any `positive` threshold.
    """
    n_pending = 0
    for row in range(len(labels)):
        slot, label = u64(memos[row, 2]), u64(max(labels[row], 0))
        stays = (
            (labels[row] >= 0)
            & (memos[row, 0] >= limits[slot, label, 0])
            & (memos[row, 1] <= limits[slot, label, 1])
        )
        labels[row], pending[u64(n_pending)] = heirs[row], row
        n_pending += not (stays | (positive & (memos[row, 0] == ALWAYS)))
    return n_pending


@kernel
def assign_sparse(
    score: Score,
    offsets: Array,
    columns: Array,
    values: Array,
    owns: Array,
    memos: Array,
    centers: Array,
    halves: Array,
    tiles: Array,
    weights: Array,
    uppers: Array,
    left: Array,
    right: Array,
    loose: float,
    bonus: Array,
    threshold: float,
    ceiling: float,
    slot: int,
    pending: Array,
    labels: Array,
    similarities: Array,
) -> None:
    """Label the `pending` rows. Leaves only bounds in `similarities`, which is all that most passes need.

    Bounds below `loose` may come from one polarity alone.
    """
    n_parts = (len(offsets) - 1) // len(labels)
    for turn in range(len(pending)):
        row, segment = u64(pending[turn]), pending[turn] * n_parts
        first, coming = offsets[u64(segment)], pending[min(turn + screen.AHEAD, len(pending) - 1)]
        screen.prefetch_row(columns, values, offsets[u64(coming * n_parts)])
        last = offsets[u64(segment + n_parts)]
        screen.coarsen(score, values, first, last, weights)
        own = 0.0 if is_dot(score) else owns[row]
        needed, band = screen.to_units(threshold - own), screen.band(score, offsets, segment, n_parts)

        def exact(center: int) -> float:
            place = (offsets, columns, values, segment, n_parts, centers, center)  # noqa: B023
            return screen.exact(score, *place, own - halves[u64(center)], left, right)  # noqa: B023

        label, low, high, nearest = -1, -np.inf, -np.inf, NEVER  # the winner so far lies in [low, high]
        rival = NEVER
        for tile in range(len(tiles)):
            # Bonuses never rise, so from here on no centre can make up for the winner's lead.
            if label >= 0 and bonus[u64(label)] - bonus[u64(tile * LANES)] >= ceiling - low:
                break
            bounds = screen.upper_bounds(
                score, offsets, columns, weights, first, segment, n_parts, tiles, tile, screen.to_units(loose)
            )
            lanes.store(uppers, 0, bounds)
            candidates = lanes.at_least(bounds, needed)
            while candidates:
                lane = lanes.lowest_bit(candidates)
                candidates &= candidates - 1
                center, top = tile * LANES + lane, screen.from_units(uppers[u64(lane)], own)
                lead = bonus[u64(label)] - bonus[u64(center)] if label >= 0 else 0.0
                if lead >= ceiling - low:
                    break
                if top - low <= lead:
                    continue
                if top - band >= threshold and top - band - high > lead:
                    label, low, high = center, top - band, top
                    continue
                similarity = exact(center)
                if similarity >= threshold and similarity - low > lead >= similarity - high:
                    low = high = exact(label)
                if similarity >= threshold and similarity - high > lead:
                    label, low, high = center, similarity, similarity
            if label >= tile * LANES:
                rival = max(nearest, lanes.highest(bounds, label - tile * LANES))
            if label < 0 or tile + 1 < len(tiles):
                nearest = max(nearest, lanes.highest(bounds, LANES))
        hopeless = (label < 0) & (
            (first == offsets[u64(segment + 1)]) | (offsets[u64(segment + n_parts - 1)] == last)
        )
        memos[row, 0], memos[row, 1], memos[row, 2] = (
            ALWAYS if hopeless else screen.to_units(low),
            rival,
            slot,
        )
        labels[row], similarities[row] = label, high if label >= 0 else screen.from_units(nearest, own)


@kernel
def settle_sparse(
    score: Score,
    offsets: Array,
    columns: Array,
    values: Array,
    owns: Array,
    memos: Array,
    centers: Array,
    halves: Array,
    tiles: Array,
    weights: Array,
    uppers: Array,
    left: Array,
    right: Array,
    loose: float,
    label: int,
    border: float,
    labels: Array,
    similarities: Array,
) -> None:
    """Make similarities exact: all if `border` is NaN, else those of `label` that may be either side."""
    n_parts = (len(offsets) - 1) // len(labels)
    for row in range(len(labels)):
        segment, bound = row * n_parts, similarities[row]
        if border == border and (
            labels[row] != label
            or (
                label < 0
                and not border <= bound < max(loose, border + screen.band(score, offsets, segment, n_parts))
            )
        ):
            continue
        own = 0.0 if is_dot(score) else owns[row]

        def exact(center: int) -> float:
            place = (offsets, columns, values, segment, n_parts, centers, center)  # noqa: B023
            return screen.exact(score, *place, own - halves[u64(center)], left, right)  # noqa: B023

        if labels[row] >= 0:
            similarities[row] = exact(labels[row])
            continue
        first, nearest, best = offsets[segment], -np.inf, NEVER + 1
        screen.coarsen(score, values, first, offsets[segment + n_parts], weights)
        for tile in range(len(tiles)):
            bounds = screen.upper_bounds(
                score, offsets, columns, weights, first, segment, n_parts, tiles, tile, NEVER
            )
            lanes.store(uppers, tile, bounds)
            best = max(best, lanes.highest(bounds, LANES))
        for floor in (best, NEVER + 1):  # starting with the highest bound rules out most of the others
            for tile in range(len(tiles)):
                candidates = lanes.at_least(
                    lanes.load(uppers, tile), max(floor, screen.to_units(nearest - own))
                )
                while candidates:
                    center = tile * LANES + lanes.lowest_bit(candidates)
                    candidates &= candidates - 1
                    if screen.from_units(uppers[u64(center)], own) > nearest:
                        nearest, uppers[u64(center)] = max(nearest, exact(center)), NEVER
        similarities[row] = nearest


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
        tiles[tile, width + 1, lane] = ALWAYS
