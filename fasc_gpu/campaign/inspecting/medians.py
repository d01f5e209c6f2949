"""The exact median size of any set of parts, without a pass over its particles.

The particles are sorted by size once, and cut into runs. Counts for each part and run lead to the run that
holds the median, and only that one is searched.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fasc_gpu.campaign.partition import Partition
from fasc_gpu.runtime.arrays import Array, spans

MOST_RUNS = 1024


def by_size(sizes: Array | None) -> Array:
    """The particles that have a size, the smallest first."""
    if sizes is None:
        return np.empty(0, np.int32)
    order = np.argsort(sizes)[: np.count_nonzero(~np.isnan(sizes))]
    return order.astype(np.int32 if len(sizes) < 2**31 else np.int64)


class Medians:
    def __init__(self, sizes: Array | None, order: Array, parts: Partition) -> None:
        self.sizes, self.order, self.parts = sizes, order, parts.of_particle[order]
        self.runs = list(spans(len(order), max(-(-len(order) // MOST_RUNS), 1)))
        self.counts = np.zeros((len(parts.counts), len(self.runs)), np.int32)
        for number, run in enumerate(self.runs):
            self.counts[:, number] = np.bincount(self.parts[run], minlength=len(parts.counts))

    def of(self, parts: Sequence[int]) -> float:
        reached = np.append(0, self.counts[list(parts)].sum(axis=0).cumsum())
        if self.sizes is None or not reached[-1]:
            return np.nan
        wanted, middle = np.zeros(len(self.counts), bool), []
        wanted[list(parts)] = True
        for rank in {(reached[-1] - 1) // 2, reached[-1] // 2}:
            number = np.searchsorted(reached, rank, side="right") - 1
            run = self.runs[number]
            middle.append(self.order[run][wanted[self.parts[run]]][rank - reached[number]])
        return float(self.sizes[middle].mean())
