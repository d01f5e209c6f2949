"""float32 BLAS products that bound dense rows' cosines from above, to within `error`.

Either they are the cosines, or they take only the first columns and bound the rest by Cauchy-Schwarz. That
is cheaper, and at a high threshold it still rules out nearly every pair.
"""

from __future__ import annotations

import functools

import numpy as np

from fasc_gpu.backends.numba import dense_kernels
from fasc_gpu.backends.numba.arguments import DenseScreen
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.similarity.layout import Layout

_SHARES = np.linspace(0.3, 0.75, 10)  # of the first part's columns
_EXACT_COST = 12  # of one pair, in pairs that BLAS does
_PROBED_ROWS, _LEAST_PAIRS = 128, 2**21


def error(width: int) -> float:
    """In whatever order they are added, n float32 products of unit vectors are off by about n * 2**-24.

    Twice that covers the higher-order terms, up to 2**22 columns.
    """
    return (width + 2) * 2.0**-23 if width < 2**22 else np.inf


def shortened(rows: Array, layout: Layout, head: int | None) -> Array:
    """The first `head` columns, and then a little over the length of the first part's others."""
    if head is None:
        return rows
    short = np.empty((len(rows), head + 1), np.float32)
    dense_kernels.shorten(np.ascontiguousarray(rows), layout.bounds[1], short)
    return short


def screen(rows: Array, centers: Array, layout: Layout, head: int | None) -> DenseScreen:
    """Of rows and centres that were `shortened` alike."""
    parts = layout.parts if head is None else [slice(None)]
    scores = functools.reduce(np.minimum, (rows[:, part] @ centers[:, part].T for part in parts))
    return DenseScreen(scores, error(layout.width), head is None)


def best_head(
    rows: Array, centers: Array, n_pairs: int, layout: Layout, threshold: float, nearest_wins: bool = False
) -> int | None:
    """The cheapest, going by a few of the pairs. No choice changes a result."""
    best, lowest = None, 0.85  # looser bounds cost a little later on
    if n_pairs >= _LEAST_PAIRS:
        rows, floors = rows[:: -(len(rows) // _PROBED_ROWS + 1)].copy(), np.array(threshold)
        if nearest_wins:  # A centre then matters only if it may be nearer than the nearest.
            floors = np.maximum(screen(rows, centers, layout, None).scores.max(axis=1, keepdims=True), floors)
        centers = centers[:: len(centers) // _PROBED_ROWS + 1].copy()
        for head in (int(share * layout.bounds[1]) for share in _SHARES):
            bounds = screen(
                shortened(rows, layout, head), shortened(centers, layout, head), layout, head
            ).scores
            if (cost := head / layout.width + _EXACT_COST * np.mean(bounds >= floors)) < lowest:
                best, lowest = head, cost
    return best
