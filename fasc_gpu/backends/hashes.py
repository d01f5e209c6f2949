"""Counting and sampling rows by their content hashes, on the host."""

from __future__ import annotations

import numpy as np

from fasc_gpu._arrays import Array
from fasc_gpu.backends.protocol import Draw
from fasc_gpu.similarity.grid import FIRST_HASH, mix


def frequent(hashes: Array, one_in: int) -> Array:
    ordered = np.sort(hashes)
    gap = max(0, -(-len(hashes) // one_in) - 1)
    ends = ordered[gap:]
    return np.unique(ends[(ends == ordered[: len(ends)]) & (ends >= FIRST_HASH)])


def count(hashes: Array, wanted: Array) -> Array:
    return np.bincount(_positions(hashes, wanted)[1], minlength=len(wanted))


def keys_of(hashes: Array, draw: Draw) -> Array:
    keys = mix(hashes ^ np.uint64(draw.salt))
    rows, positions = _positions(hashes, draw.always)
    keys[rows] = positions
    return keys


def smallest(keys: Array, size: int) -> tuple[Array, Array]:
    """For each of the `size` smallest distinct keys, rising: a place where it stands, and how often."""
    wanted = size
    while True:  # again, with more, when copies took up places
        near = np.flatnonzero(keys <= np.partition(keys, wanted)[wanted]) if wanted < len(keys) else None
        order = np.argsort(keys) if near is None else near[np.argsort(keys[near])]
        ordered = keys[order]
        starts = np.flatnonzero(np.append(len(keys) > 0, ordered[1:] != ordered[:-1]))
        if near is None or len(starts) >= size:
            return order[starts[:size]], np.diff(starts, append=len(order))[:size]
        wanted = 4 * len(near)


def _positions(hashes: Array, wanted: Array) -> tuple[Array, Array]:
    """Which hashes are among the sorted `wanted`, and where."""
    if len(wanted) == 0:
        return np.empty(0, np.intp), np.empty(0, np.intp)
    rows = np.flatnonzero((hashes >= wanted[0]) & (hashes <= wanted[-1]))
    positions = np.searchsorted(wanted, hashes[rows])
    found = wanted[positions] == hashes[rows]
    return rows[found], positions[found]
