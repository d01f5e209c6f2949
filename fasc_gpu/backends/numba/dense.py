"""Kernels for dense rows under a cosine: float32 BLAS screens, and what it leaves open is computed exactly.

In whatever order BLAS adds them, n float32 products of two unit vectors are off by less than `error(n)`.
"""

from __future__ import annotations

import numpy as np

from fasc_gpu._arrays import Array
from fasc_gpu.backends.numba.jit import kernel, unordered_helper
from fasc_gpu.backends.numba.lanes import LANES
from fasc_gpu.backends.numba.screen import u64

PENDING = -2  # in place of a label: the row has to meet every centre


def error(width: int) -> float:
    """Twice the textbook n * 2**-24, which covers its higher-order terms. Beyond 2**22 columns, no bound."""
    return (width + 2) * 2.0**-23 if width < 2**22 else np.inf


@unordered_helper
def _exact(rows: Array, row: int, centers: Array, center: int, bounds: Array) -> float:
    least = np.inf
    for part in range(len(bounds) - 1):
        total, start = 0.0, bounds[part]
        for i in range(bounds[part + 1] - start):
            total += np.float64(rows[u64(row), u64(start + i)]) * centers[u64(center), u64(start + i)]
        least = min(least, total)
    return least


@unordered_helper
def _count(scores: Array, row: int, start: int, stop: int, floor: np.float32) -> int:
    total = np.int32(0)
    for i in range(stop - start):
        total = np.int32(total + np.int32(scores[u64(row), u64(start + i)] >= floor))
    return int(total)


@kernel
def confirm(
    rows: Array,
    centers: Array,
    bounds: Array,
    heirs: Array,
    movers: Array,
    scores: Array,
    creep: float,
    error: float,
    threshold: float,
    nearest_wins: bool,
    rivals: Array,
    labels: Array,
    similarities: Array,
) -> None:
    """Keep each row with its heir if no other centre can take it, and mark the rest as PENDING.

    `rivals` bounds a row's similarity to all other centres. Those that are not `movers` have moved by at
    most `creep`, and a similarity moves no more than its centre. `scores` are the movers' in float32.
    """
    for row in range(len(labels)):
        heir, labels[row] = heirs[row], PENDING
        if heir < 0:
            continue
        rival = rivals[row] + creep
        for index in range(len(movers)):
            if movers[index] != heir:
                rival = max(rival, scores[row, index] + error)
        similarity = _exact(rows, row, centers, heir, bounds)
        if similarity >= threshold and rival < (similarity if nearest_wins else threshold):
            labels[row], similarities[row], rivals[row] = heir, similarity, rival


@kernel
def choose(
    rows: Array,
    picked: Array,
    centers: Array,
    bounds: Array,
    scores: Array,
    tops: Array,
    bonus: Array,
    error: float,
    threshold: float,
    rivals: Array,
    labels: Array,
    similarities: Array,
) -> None:
    """Label the `picked` rows from their float32 `scores`, whose largest are `tops`."""
    n_centers = len(centers)
    for index in range(len(picked)):
        row, label, best, rival = picked[index], -1, -np.inf, np.float32(-np.inf)
        # Below this, a centre is not the nearest, and either not admissible or, with no bonuses, no winner.
        floor = tops[index] - 2 * error
        if bonus[0] != bonus[n_centers - 1]:
            floor = min(floor, threshold - error)
        for center in range(n_centers):
            score = scores[u64(index), u64(center)]
            if score < floor:
                rival = max(rival, score)
                continue
            lead = bonus[label] - bonus[center] if label >= 0 else 0.0
            similarity = (
                _exact(rows, row, centers, center, bounds) if score + error - best > lead else -np.inf
            )
            if similarity >= threshold and (label < 0 or similarity - best > lead):
                if label >= 0:
                    rival = max(rival, scores[index, label])
                label, best = center, similarity
            else:
                rival = max(rival, score)
                best = max(best, similarity) if label < 0 else best
        labels[row], similarities[row], rivals[row] = label, best, rival + error


@kernel
def link(
    rows: Array,
    bounds: Array,
    top: int,
    left: int,
    scores: Array,
    error: float,
    threshold: float,
    words: Array,
) -> None:
    """Enter the float32 `scores` of rows from `top` against rows from `left`, on both sides."""
    floor = np.float32(threshold - 2 * error)
    for index in range(scores.shape[0]):
        for start in range(0, scores.shape[1], LANES):
            stop = min(start + LANES, scores.shape[1])
            if _count(scores, index, start, stop, floor) == 0:
                continue
            for place in range(start, stop):
                score, a, b = scores[index, place], top + index, left + place
                if score >= floor and (
                    score - error >= threshold or _exact(rows, a, rows, b, bounds) >= threshold
                ):
                    words[a, b // LANES] |= 1 << (b % LANES)
                    words[b, a // LANES] |= 1 << (a % LANES)
