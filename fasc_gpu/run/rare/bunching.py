"""How the rows of each group bunch in time."""

from __future__ import annotations

import math

import numpy as np

from fasc_gpu.runtime.arrays import Array, spans
from fasc_gpu.runtime.scratch import Scratch

_SLICE_ROWS = 2**18


def bunch_in_time(times: Array, labels: Array, n_groups: int, scratch: Scratch) -> tuple[Array, Array, Array]:
    """Each group's first time, last time and bunching. Rows without a time are left out.

    Time is counted in rows: the distance between two rows is the difference of their ranks in time among
    all rows, with equal times sharing their mean rank. A gap in sampling then has no length. Bunching is
    1 - (mean distance between two of the group's rows) / (mean distance between any two rows).
    """
    first, last = np.full((2, n_groups), "NaT", times.dtype)
    bunching = np.full(n_groups, np.nan)
    if n_groups == 0:
        return first, last, bunching
    ordered = scratch.zeros(len(times), np.int64)
    ordered[:] = times.view(np.int64)
    ordered.sort()
    ordered = ordered[np.searchsorted(ordered, np.iinfo(np.int64).min, side="right") :]  # That is NaT.
    n_timed = len(ordered)

    def ranks(moments: Array) -> Array:
        """Measured from the middle one."""
        ends = (np.searchsorted(ordered, moments, side=side) for side in ("left", "right"))
        return np.asarray((sum(ends) - n_timed) / 2)

    # Over all pairs, the differences of mean ranks add up to twice the sum of their squares.
    total = 2 * math.fsum(np.square(ranks(ordered[span])).sum() for span in spans(n_timed, _SLICE_ROWS))
    rows = np.flatnonzero(labels >= 0)
    rows = rows[~np.isnat(times[rows])]
    rows = rows[np.lexsort((times[rows], labels[rows]))]
    for group, own in enumerate(np.split(times[rows], np.searchsorted(labels[rows], np.arange(1, n_groups)))):
        if n_own := len(own):
            first[group], last[group] = own[0], own[-1]
        if n_own > 1 and total > 0:
            within = math.fsum(ranks(own.view(np.int64)) * np.arange(1 - n_own, n_own, 2))
            bunching[group] = 1 - (within / math.comb(n_own, 2)) / (total / math.comb(n_timed, 2))
    return first, last, bunching
