"""Kernels that label sparse rows: `choose` of the NumPy backend, fused with the similarities."""

from __future__ import annotations

import numpy as np

from fasc_gpu.backends.numba import lanes
from fasc_gpu.backends.numba import sparse_screen as screen
from fasc_gpu.backends.numba.arguments import Centers, Heads, Rule, SparseRows, Tile
from fasc_gpu.backends.numba.formulas import is_dot, sum_terms
from fasc_gpu.backends.numba.heads import find_head, sift
from fasc_gpu.backends.numba.jit import helper, kernel, u64
from fasc_gpu.backends.numba.lanes import LANES
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.similarity.grid import ALWAYS, NEVER
from fasc_gpu.similarity.score import Score

_TIE = 2.0**-50  # less than any step between two similarities


@kernel
def skip_rows(
    rows: SparseRows, rule: Rule, limits: Array, successors: Array, labels: Array, old: Array, pending: Array
) -> int:
    """Give every row its label's successor, list those that might not keep it, and count them.

    See `CenterHistory`; with empty `limits`, all are listed. A row with an empty polarity, marked ALWAYS,
    stays an outlier under any positive threshold.
    """
    saved, positive = rows.saved_bounds, rule.threshold > 0
    n_pending = 0
    for row in range(len(labels)):
        slot, label, stays = u64(saved[row, 2]), labels[row], False
        if limits.size:
            stays = (
                (label >= 0)
                & (saved[row, 0] >= limits[slot, u64(max(label, 0)), 0])
                & (saved[row, 1] <= limits[slot, u64(max(label, 0)), 1])
            ) | (positive & (saved[row, 0] == ALWAYS))
        labels[row] = old[row] = successors[u64(label + 1)]
        pending[u64(n_pending)] = row
        n_pending += not stays
    return n_pending


@kernel
def list_doubtful(
    rows: SparseRows, border: float, labels: Array, similarities: Array, doubtful: Array
) -> int:
    """The outliers whose bounds lie either side of `border`, and how many they are."""
    saved, units, n_doubtful = rows.saved_bounds, screen.to_units(border), 0
    for row in range(len(labels)):
        doubtful[u64(n_doubtful)] = row
        n_doubtful += (labels[row] < 0) & (saved[row, 0] <= units) & (similarities[row] >= border)
    return n_doubtful


@helper
def _lead(bonus: Array, label: int, center: int) -> float:
    """A centre takes a row from `label` if it is more similar by more than this. The first wins a tie."""
    return 0.0 if label < 0 else bonus[u64(label)] - bonus[u64(center)] - (_TIE if center < label else 0.0)


@helper
def _meet(
    score: Score,
    rows: SparseRows,
    centers: Centers,
    rule: Rule,
    tile: Tile,
    first: int,
    row: int,
    out: tuple[Array, Array],
) -> int:
    """Take a row through the tile that starts at `order[first]`. Returns its floor for the later tiles.

    Between tiles, `out` has its label so far and an upper bound, and `saved_bounds` the other two.
    """
    (labels, similarities), saved, order = out, rows.saved_bounds, centers.order
    bonus, threshold, ceiling, loose, _, slot = rule
    n_parts = (len(rows.offsets) - 1) // len(labels)
    segment, at, own = row * n_parts, u64(row), 0.0 if is_dot(score) else rows.constants[row]
    band = screen.band(score, rows.offsets, segment, n_parts)
    label, low, high, least, rival = -1, -np.inf, -np.inf, NEVER, NEVER  # the winner is in [low, high]
    if first > 0:
        label, high, least, rival = labels[at], similarities[at], saved[at, 0], saved[at, 1]
        low = high if rule.exact or band == np.inf else high - band
    before, winner = label, LANES  # the winner's lane

    if label < 0 or _lead(bonus, label, order[first]) < ceiling - low:
        needed = screen.to_units(max(threshold, low + _lead(bonus, label, order[first])) - own)
        floor = screen.to_units(loose) if label < 0 else needed
        bounds = screen.upper_bounds(score, rows, segment, n_parts, tile, floor)
        lanes.store(tile.upper_bounds, 0, bounds)
        candidates = lanes.at_least(bounds, needed)
        while candidates:
            lane = lanes.lowest_bit(candidates)
            candidates &= candidates - 1
            center, top = order[u64(first + lane)], screen.from_units(tile.upper_bounds[u64(lane)], own)
            lead = _lead(bonus, label, center)
            if label >= 0 and lead >= ceiling - low:  # bonuses never rise within a tile
                break
            if top - low <= lead:
                continue
            if top - band >= threshold and top - band - high > lead:
                label, winner, low, high = center, lane, top - band, top
                continue
            similarity = screen.exact(score, rows, segment, n_parts, own, tile, lane)
            if similarity >= threshold and similarity - low > lead >= similarity - high:
                if winner == LANES:
                    screen.fill_spare(score, centers, label, tile, True)
                low = high = screen.exact(score, rows, segment, n_parts, own, tile, winner)
                if winner == LANES:
                    screen.fill_spare(score, centers, label, tile, False)
            if similarity >= threshold and similarity - high > lead:
                label, winner, low, high = center, lane, similarity, similarity
        if low < high and rule.exact:
            low = high = screen.exact(score, rows, segment, n_parts, own, tile, winner)

        others = lanes.highest(bounds, winner)
        if label < 0 and others >= floor:
            least = max(least, screen.to_units(screen.from_units(others, own) - band))
        saved[at, 0] = screen.to_units(low) if label >= 0 else least
        saved[at, 1] = ALWAYS if 0 <= before < label else max(rival, others)
        labels[at], similarities[at], saved[at, 2] = label, high, slot

    if first + LANES >= len(order):
        return ALWAYS if label >= 0 else NEVER
    lead = _lead(bonus, label, centers.first_after[u64(first // LANES)])
    if label >= 0 and lead >= ceiling - low:
        return ALWAYS
    return min(screen.to_units(max(threshold, low + lead)), ALWAYS - 1)


@kernel
def assign(
    score: Score,
    rows: SparseRows,
    centers: Centers,
    rule: Rule,
    tile: Tile,
    heads: Heads,
    pending: Array,
    labels: Array,
    similarities: Array,
) -> None:
    """Label the `pending` rows, tile by tile. It is used up, as rows leave it once their label is sure.

    `similarities` get upper bounds, which is all that most passes need, and `saved_bounds` a lower one and
    the rivals'. Unless `heads.peaks` is empty, the tiles after the first are sifted by the rows' heads.
    """
    offsets, columns, values, constants, saved = rows
    floors, listed, n_centers = heads.floors, heads.listed, len(centers.order)
    n_parts, sifting = (len(offsets) - 1) // len(labels), is_dot(score) and heads.peaks.size > 0
    n_pending, n_sure = len(pending), 0
    for first in range(0, n_centers, LANES):
        screen.fill_tile(score, centers, first, tile, True)
        if sifting and first > 0:
            n_listed = sift(heads, 0, n_pending, n_parts, tile.lines)
        else:
            n_listed = 0
            for place in range(n_pending):
                listed[u64(n_listed)] = place
                n_listed += first == 0 or floors[place] < ALWAYS
        for turn in range(n_listed):
            place, coming = listed[turn], pending[u64(listed[min(turn + screen.AHEAD, n_listed - 1)])]
            screen.prefetch_row(columns, values, offsets[u64(coming * n_parts)])
            floor = _meet(
                score, rows, centers, rule, tile, first, pending[u64(place)], (labels, similarities)
            )
            floors[u64(place)] = floor
            n_sure += floor == ALWAYS
        screen.fill_tile(score, centers, first, tile, False)

        is_last = first + LANES >= n_centers
        if first == 0 or is_last or 2 * n_sure > n_pending:
            n_left = 0
            for place in range(n_pending):
                row = u64(pending[place])
                if sifting and first > 0:
                    saved[row, 1] = max(saved[row, 1], heads.tops[place])
                pending[u64(n_left)], floors[u64(n_left)] = row, floors[place]
                n_left += labels[row] < 0 if is_last else floors[place] < ALWAYS
            n_pending, n_sure = n_left, 0
            if n_pending == 0:
                break
            for place in range(n_pending if sifting and not is_last else 0):
                find_head(score, rows, pending[place] * n_parts, n_parts, heads, place)

    for place in range(n_pending):  # the outliers
        row, segment = u64(pending[place]), pending[place] * n_parts
        similarities[row] = screen.from_units(saved[row, 1], 0.0 if is_dot(score) else constants[row])
        middle = offsets[u64(segment + 1)]
        if (offsets[u64(segment)] == middle) | (n_parts == 2 and middle == offsets[u64(segment + 2)]):
            saved[row, 0] = ALWAYS


@kernel
def rescore(
    score: Score, rows: SparseRows, centers: Centers, tile: Tile, places: Array, similarities: Array
) -> None:
    """The exact similarity of each row to the centre at its place in `centers.order`, unless that is -1."""
    n_parts = (len(rows.offsets) - 1) // len(places)
    for first in range(0, len(centers.order), LANES):
        screen.fill_tile(score, centers, first, tile, True)
        for row in range(len(places)):
            if first <= places[row] < first + LANES:
                own, lane = 0.0 if is_dot(score) else rows.constants[row], places[row] - first
                similarities[row] = screen.exact(score, rows, row * n_parts, n_parts, own, tile, lane)
        screen.fill_tile(score, centers, first, tile, False)


@kernel
def fill_constants(score: Score, rows: SparseRows, highest: float, peaks: Array) -> None:
    offsets, values, constants = rows.offsets, rows.values, rows.constants
    for row in range(len(constants)):
        count = 0
        for entry in range(offsets[row], offsets[row + 1]):
            peaks[u64(count)] = values[u64(entry)]
            count += values[u64(entry)] != 0
        constants[row] = highest - sum_terms(score, peaks, peaks, count) / 2
