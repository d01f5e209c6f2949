"""How far centres have moved since the last pass, which tells which dense rows need not meet them all."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fasc_gpu._arrays import Array
from fasc_gpu.similarity.layout import Layout

_LONGEST_ROW = 1.001  # after rounding to the grid


def parents_of(heirs: Array, n_centers: int) -> Array:
    """For each new centre, the first old one whose heir it is, or -1."""
    parents = np.full(n_centers, -1)
    children, first = np.unique(heirs, return_index=True)
    parents[children] = first
    return parents


def distances(old: Array, new: Array, ancestors: Array, layout: Layout) -> Array:
    """The most that any row's cosine can differ between each new centre and its ancestor, if it has one."""
    known, moves = ancestors >= 0, np.full(len(new), np.inf)
    steps = np.subtract(new[known], old[ancestors[known]], dtype=np.float64)
    squares = [np.einsum("ij,ij->i", steps[:, part], steps[:, part]) for part in layout.parts]
    moves[known] = _LONGEST_ROW * np.sqrt(np.max(squares, axis=0)) + 1e-12
    return moves


class Drift(NamedTuple):
    movers: Array  # the centres that every row meets again
    creep: float  # the most that any other centre can have gained on a row


def measure_drift(old: Array, new: Array, heirs: Array, margins: Array, layout: Layout) -> Drift | None:
    """`margins` are some rows' leads over their rivals. None if comparing everything is as quick.

    Any split into movers and others gives the same labels. This one is only the cheapest.
    """
    if len(margins) == 0:
        return None
    moves = distances(old, new, parents_of(heirs, len(new)), layout)
    creeps = np.append(0, np.sort(moves))
    shares_moving = np.linspace(1, 0, len(creeps))
    # Counted twice, since creep adds up from pass to pass.
    costs = shares_moving + 2 * np.searchsorted(np.sort(margins), creeps) / len(margins)
    creep = float(creeps[costs.argmin()])
    return Drift(np.flatnonzero(moves > creep), creep) if costs.min() < 0.9 else None
