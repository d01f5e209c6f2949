"""Leave out the columns that no row uses. Centres are dense, so each column costs time and memory.

A column of zeros adds nothing to a norm, a sum or a built-in score, and breaks no tie. The hashes and the
thresholds' slack do depend on the full table, which a narrowed `Layout` remembers. So no bit changes.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fasc_gpu.runtime.arrays import Array
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources.base import Source

FEW_COLUMNS = 2_048  # up to here, reading the rows once more would cost more than it could save
_ENTRIES_AT_ONCE = 2**20


def narrowed(score: Score, source: Source, centers: Array) -> Score:
    """The score on the columns that these rows or prepared centres use, if that is at most half of all.

    A user's own score may depend on any column. Rows on a GPU or in a Dask array would have to be fetched.
    """
    layout = score.layout
    if layout.width <= FEW_COLUMNS or not score.compiled or source.distributed or source.device is not None:
        return score
    used = layout.restore(np.atleast_2d(centers.any(axis=0)))[0]
    arranged = slice(None) if layout.order is None else layout.order
    for span in source.split(_ENTRIES_AT_ONCE, None):
        rows = source.read(span)
        # Flawed rows are left for `read_clean` to refuse. NaN is not zero, so its column stays.
        if isinstance(rows, np.ndarray):
            if rows.dtype == object:
                return score
            used |= (rows != 0).any(axis=0)
        else:
            if rows.indices.min(initial=0) < 0 or rows.indices.max(initial=0) >= len(used):
                return score
            used[rows.indices] = True
        if 2 * np.count_nonzero(used[arranged]) > layout.width:
            return score
    return replace(score, layout=layout.narrowed(used[arranged]))
