"""Kernels that label sparse rows: `choose` of the NumPy backend, fused with the similarities."""

from __future__ import annotations

import numpy as np

from fasc_gpu.backends.numba import lanes
from fasc_gpu.backends.numba import sparse_screen as screen
from fasc_gpu.backends.numba.arguments import Buffers, Centers, Rule, SparseRows
from fasc_gpu.backends.numba.formulas import is_dot, sum_terms
from fasc_gpu.backends.numba.jit import kernel, u64
from fasc_gpu.backends.numba.lanes import LANES
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.similarity.grid import ALWAYS, NEVER
from fasc_gpu.similarity.score import Score


@kernel
def skip_rows(
    rows: SparseRows, rule: Rule, limits: Array, labels_old: Array, labels: Array, pending: Array
) -> int:
    """Give every row its old label, list those that might not keep it, and count them. See `CenterHistory`.

    A row with an empty polarity, marked ALWAYS, stays an outlier under any positive threshold.
    """
    saved, positive = rows.saved_bounds, rule.threshold > 0
    n_pending = 0
    for row in range(len(labels)):
        slot, label = u64(saved[row, 2]), u64(max(labels[row], 0))
        stays = (
            (labels[row] >= 0)
            & (saved[row, 0] >= limits[slot, label, 0])
            & (saved[row, 1] <= limits[slot, label, 1])
        )
        labels[row], pending[u64(n_pending)] = labels_old[row], row
        n_pending += not (stays | (positive & (saved[row, 0] == ALWAYS)))
    return n_pending


@kernel
def assign(
    score: Score,
    rows: SparseRows,
    centers: Centers,
    rule: Rule,
    buffers: Buffers,
    slot: int,
    pending: Array,
    labels: Array,
    similarities: Array,
) -> None:
    """Label the `pending` rows. Leaves only bounds in `similarities`, which is all that most passes need."""
    offsets, columns, values, constants, saved = rows
    bonus, threshold, ceiling, loose = rule
    tiles, weights, uppers = centers.tiles, buffers.weights, buffers.upper_bounds
    n_parts = (len(offsets) - 1) // len(labels)
    for turn in range(len(pending)):
        row, segment = u64(pending[turn]), pending[turn] * n_parts
        first, coming = offsets[u64(segment)], pending[min(turn + screen.AHEAD, len(pending) - 1)]
        screen.prefetch_row(columns, values, offsets[u64(coming * n_parts)])
        last = offsets[u64(segment + n_parts)]
        screen.coarsen(score, values, first, last, weights)
        own = 0.0 if is_dot(score) else constants[row]
        needed, band = screen.to_units(threshold - own), screen.band(score, offsets, segment, n_parts)

        def exact(center: int) -> float:
            constant = own - centers.half_self_terms[u64(center)]  # noqa: B023
            return screen.exact(score, rows, segment, n_parts, centers.values, center, constant, buffers)  # noqa: B023

        label, low, high, nearest = -1, -np.inf, -np.inf, NEVER  # the winner so far lies in [low, high]
        rival = NEVER
        for tile in range(len(tiles)):
            # Bonuses never rise, so from here on no centre can make up for the winner's lead.
            if label >= 0 and bonus[u64(label)] - bonus[u64(tile * LANES)] >= ceiling - low:
                break
            bounds = screen.upper_bounds(
                score, rows, segment, n_parts, weights, first, tiles, tile, screen.to_units(loose)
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
        lacks_polarity = (label < 0) & (
            (first == offsets[u64(segment + 1)]) | (offsets[u64(segment + n_parts - 1)] == last)
        )
        saved[row, 0], saved[row, 1], saved[row, 2] = (
            ALWAYS if lacks_polarity else screen.to_units(low),
            rival,
            slot,
        )
        labels[row], similarities[row] = label, high if label >= 0 else screen.from_units(nearest, own)


@kernel
def refine(
    score: Score,
    rows: SparseRows,
    centers: Centers,
    rule: Rule,
    buffers: Buffers,
    label: int,
    border: float,
    labels: Array,
    similarities: Array,
) -> None:
    """Make similarities exact: all if `border` is NaN, else those of `label` that may be either side."""
    offsets, values, constants, loose = rows.offsets, rows.values, rows.constants, rule.loose
    tiles, weights, uppers = centers.tiles, buffers.weights, buffers.upper_bounds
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
        own = 0.0 if is_dot(score) else constants[row]

        def exact(center: int) -> float:
            constant = own - centers.half_self_terms[u64(center)]  # noqa: B023
            return screen.exact(score, rows, segment, n_parts, centers.values, center, constant, buffers)  # noqa: B023

        if labels[row] >= 0:
            similarities[row] = exact(labels[row])
            continue
        first, nearest, best = offsets[segment], -np.inf, NEVER + 1
        screen.coarsen(score, values, first, offsets[segment + n_parts], weights)
        for tile in range(len(tiles)):
            bounds = screen.upper_bounds(score, rows, segment, n_parts, weights, first, tiles, tile, NEVER)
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
def fill_constants(score: Score, rows: SparseRows, highest: float, peaks: Array) -> None:
    offsets, values, constants = rows.offsets, rows.values, rows.constants
    for row in range(len(constants)):
        count = 0
        for entry in range(offsets[row], offsets[row + 1]):
            peaks[u64(count)] = values[u64(entry)]
            count += values[u64(entry)] != 0
        constants[row] = highest - sum_terms(score, peaks, peaks, count) / 2


@kernel
def fill_tiles(score: Score, centers: Centers, slope: float) -> None:
    """They start blank."""
    values, half_self_terms, tiles = centers
    width = values.shape[1]
    for center in range(len(values)):
        tile, lane = center // LANES, center % LANES
        for column in range(width):
            tiles[tile, column, lane] = screen.coarse(score, values[center, column], slope)
        tiles[tile, width, lane] = screen.first_value(score, half_self_terms[center])
        tiles[tile, width + 1, lane] = ALWAYS
