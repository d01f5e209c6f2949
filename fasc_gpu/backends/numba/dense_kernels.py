"""Kernels for dense rows under a cosine: they compute exactly what `dense_screen` leaves open."""

from __future__ import annotations

import numpy as np

from fasc_gpu.backends.common.skipping import Shifts
from fasc_gpu.backends.numba import lanes
from fasc_gpu.backends.numba.arguments import DensePairs, DenseScreen, Rule
from fasc_gpu.backends.numba.jit import helper, kernel, u64
from fasc_gpu.backends.numba.lanes import LANES
from fasc_gpu.runtime.arrays import Array

PENDING = -2  # in place of a label: the row has to meet every centre


@helper
def _exact(rows: Array, row: int, centers: Array, center: int, bounds: Array | tuple[int, int]) -> float:
    least, width = np.inf, rows.shape[1]
    for part in range(len(bounds) - 1):
        start, stop = bounds[part], bounds[part + 1]
        rest = stop - (stop - start) % lanes.DOT_STEP
        total = lanes.wide_dot(rows, row * width + start, centers, center * width + start, rest - start)
        for column in range(rest, stop):
            total += np.float64(rows[u64(row), u64(column)]) * centers[u64(center), u64(column)]
        least = min(least, total)
    return least


@kernel
def shorten(rows: Array, stop: int, short: Array) -> None:
    """Fill `short` with the first columns, and last a little over the length of the others up to `stop`."""
    head = short.shape[1] - 1
    for row in range(len(rows)):
        for column in range(head):
            short[row, column] = rows[row, column]
        short[row, head] = np.sqrt(_exact(rows, row, rows, row, (head, stop))) * (1 + 2.0**-22)


@helper
def _top(scores: Array, row: int, start: int, stop: int) -> float:
    """At least 0. Positive floats are in the order of their bits, and LLVM vectorises an integer maximum."""
    top = np.int32(0)
    for i in range(stop - start):
        top = max(top, lanes.same_bits(scores[u64(row), u64(start + i)]))
    return np.float64(lanes.same_bits(top))


@kernel
def skip_rows(
    pairs: DensePairs,
    screen: DenseScreen,
    rule: Rule,
    shifts: Shifts,
    labels_old: Array,
    rivals: Array,
    labels: Array,
    similarities: Array,
) -> None:
    """Give each row its old label if no other centre can take it. The rest are PENDING.

    `rivals` bounds a row's similarity to all other centres, and `screen` is of those that have moved far.
    """
    (rows, centers, bounds), (scores, error, _), (moved, n_moved_before, max_shift) = pairs, screen, shifts
    threshold, nearest_wins = rule.threshold, rule.bonus[0] == rule.bonus[len(centers) - 1]
    for row in range(len(labels)):
        old, labels[row] = labels_old[row], PENDING
        rival, place = rivals[row] + max_shift, n_moved_before[old] if old >= 0 else 0
        beyond = place + (place < len(moved) and moved[place] == old)
        if beyond - place < len(moved):
            rival = max(
                rival, max(_top(scores, row, 0, place), _top(scores, row, beyond, len(moved))) + error
            )
        if old < 0:
            if rival < threshold:
                labels[row], similarities[row], rivals[row] = -1, -np.inf, rival
            continue
        similarity = _exact(rows, row, centers, old, bounds)
        if similarity >= threshold and rival < (similarity if nearest_wins else threshold):
            labels[row], similarities[row], rivals[row] = old, similarity, rival


@kernel
def choose(
    pairs: DensePairs,
    screen: DenseScreen,
    rule: Rule,
    picked: Array,
    tops: Array,
    rivals: Array,
    labels: Array,
    similarities: Array,
) -> None:
    """Label the `picked` rows from their screen, whose highest scores are at `tops`.

    Unless the screen is tight, an outlier's similarity is only a lower bound, and `rivals` has the upper one.
    """
    (rows, centers, bounds), (scores, error, tight) = pairs, screen
    bonus, threshold, n_centers = rule.bonus, rule.threshold, len(centers)
    for index in range(len(picked)):
        row, label, best, rival = picked[index], -1, -np.inf, -np.inf
        likely = _exact(rows, row, centers, tops[index], bounds)
        # A centre scoring below the floor is not needed: as a winner, nor as an outlier's nearest.
        floor = likely if bonus[0] == bonus[n_centers - 1] else min(likely, threshold)
        floor = (floor if tight else max(floor, threshold)) - error
        for start in range(0, n_centers, LANES):
            stop = min(start + LANES, n_centers)
            top = _top(scores, index, start, stop)
            if top < floor:
                rival = max(rival, top + error)
                continue
            for center in range(start, stop):
                bound = scores[u64(index), u64(center)] + error
                lead = bonus[label] - bonus[center] if label >= 0 else 0.0
                if scores[u64(index), u64(center)] < floor or bound - best <= lead:
                    rival = max(rival, bound)
                    continue
                similarity = likely if center == tops[index] else _exact(rows, row, centers, center, bounds)
                if similarity >= threshold and similarity - best > lead:
                    rival = max(rival, best)
                    label, best = center, similarity
                    continue
                rival = max(rival, similarity)
                if label < 0:
                    best = max(best, similarity)
        labels[row], similarities[row], rivals[row] = label, best if label >= 0 else max(best, likely), rival


@kernel
def link(pairs: DensePairs, screen: DenseScreen, top: int, left: int, threshold: float, words: Array) -> None:
    """Link rows from `top` with rows from `left`, on both sides."""
    (rows, _, bounds), (scores, error, tight) = pairs, screen
    sure = threshold + error if tight else np.inf
    floor = threshold - 2 * error
    for index in range(scores.shape[0]):
        for start in range(0, scores.shape[1], LANES):
            stop = min(start + LANES, scores.shape[1])
            if _top(scores, index, start, stop) < floor:
                continue
            for place in range(start, stop):
                score, a, b = scores[index, place], top + index, left + place
                if score >= floor and (score >= sure or _exact(rows, a, rows, b, bounds) >= threshold):
                    words[a, b // LANES] |= 1 << (b % LANES)
                    words[b, a // LANES] |= 1 << (a % LANES)
