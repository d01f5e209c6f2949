"""How far centres have moved since the last pass, which tells which dense rows need not meet them all."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fasc_gpu._arrays import Array

_LONGEST_ROW = 1.001  # after rounding to the grid


class Drift(NamedTuple):
    movers: Array  # the centres that every row meets again
    creep: float  # the most that any other centre can have gained on a row


def measure_drift(old: Array, new: Array, heirs: Array, margins: Array) -> Drift | None:
    """`margins` are some rows' leads over their rivals. None if comparing everything is as quick.

    Any split into movers and others gives the same labels. This one is only the cheapest.
    """
    if len(margins) == 0:
        return None
    distances = np.full(len(new), np.inf)  # a centre that inherits from none is new
    children, parents = np.unique(heirs, return_index=True)
    steps = new[children].astype(np.float64) - old[parents]
    distances[children] = _LONGEST_ROW * np.sqrt(np.einsum("ij,ij->i", steps, steps))
    creeps = np.append(0, np.sort(distances))
    shares_moving = np.linspace(1, 0, len(creeps))
    # Counted twice, since creep adds up from pass to pass.
    costs = shares_moving + 2 * np.searchsorted(np.sort(margins), creeps) / len(margins)
    creep = float(creeps[costs.argmin()])
    return Drift(np.flatnonzero(distances > creep), creep + 1e-12) if costs.min() < 0.9 else None
