"""Counting and sampling rows by their content hashes, on the host."""

from __future__ import annotations

import numpy as np

from fasc_gpu.backends.protocol import Draw
from fasc_gpu.runtime.arrays import Array, even_spans, spans
from fasc_gpu.runtime.threads import run_tasks
from fasc_gpu.similarity.grid import FIRST_HASH, mix

SLICE_ROWS = 2**19  # taken at once, so that temporaries stay small however many rows there are


def frequent(hashes: Array, one_in: int, n_threads: int = 1) -> Array:
    """Perhaps with some that are frequent in a slice only."""

    def find(span: slice) -> Array:
        ordered = np.sort(hashes[span])
        ends = ordered[max(0, -(-len(ordered) // one_in) - 1) :]
        return np.unique(ends[(ends == ordered[: len(ends)]) & (ends >= FIRST_HASH)])

    return np.unique(
        np.concatenate(run_tasks(find, even_spans(len(hashes), SLICE_ROWS), n_threads, short=True))
    )


def count(hashes: Array, wanted: Array) -> Array:
    counts = np.zeros(len(wanted), np.int64)
    for span in spans(len(hashes), SLICE_ROWS):
        counts += np.bincount(_positions(hashes[span], wanted)[1], minlength=len(wanted))
    return counts


def fingerprint(hashes: Array) -> int:
    return sum(int(mix(hashes[span]).sum()) for span in spans(len(hashes), SLICE_ROWS)) % 2**64


def keys_of(hashes: Array, draw: Draw) -> Array:
    keys = mix(hashes ^ np.uint64(draw.salt))
    rows, positions = _positions(hashes, draw.always)
    keys[rows] = positions
    return keys


def smallest(keys: Array, size: int, weights: Array | None = None) -> tuple[Array, Array]:
    """For each of the `size` smallest distinct keys, rising: one of its places, and its total weight."""
    wanted = size
    while True:  # again, with more, when copies took up places
        near = np.flatnonzero(keys <= np.partition(keys, wanted)[wanted]) if wanted < len(keys) else None
        order = np.argsort(keys) if near is None else near[np.argsort(keys[near])]
        ordered = keys[order]
        starts = np.flatnonzero(np.append(len(keys) > 0, ordered[1:] != ordered[:-1]))
        if near is None or len(starts) >= size:
            totals = np.arange(len(order) + 1) if weights is None else np.append(0, np.cumsum(weights[order]))
            return order[starts[:size]], np.diff(totals[np.append(starts, len(order))])[:size]
        wanted = 4 * len(near)


def _positions(hashes: Array, wanted: Array) -> tuple[Array, Array]:
    """Which hashes are among the sorted `wanted`, and where."""
    if len(wanted) == 0:
        return np.empty(0, np.intp), np.empty(0, np.intp)
    rows = np.flatnonzero((hashes >= wanted[0]) & (hashes <= wanted[-1]))
    positions = np.searchsorted(wanted, hashes[rows])
    found = wanted[positions] == hashes[rows]
    return rows[found], positions[found]
