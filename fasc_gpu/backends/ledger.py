"""Cluster totals carried from one pass to the next, so that a pass adds up only the rows that moved."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fasc_gpu._arrays import Array
from fasc_gpu.backends.protocol import Backend, Tally


def blank_tally(n_centers: int, width: int) -> Tally:
    return Tally(np.zeros(n_centers, np.int64), np.zeros((n_centers, width), np.int64))


class Ledger(NamedTuple):
    """The last pass's centres and the totals of their rows."""

    centers: Array
    tally: Tally

    @staticmethod
    def empty(width: int) -> Ledger:
        return Ledger(np.empty((0, width), np.float32), blank_tally(0, width))

    def bequeath(self, centers: Array, backend: Backend) -> tuple[Array, Tally]:
        """Hand each old cluster to the nearest of at least one new centre: these heirs, and their totals.

        The pass then moves the rows for which that was wrong, so any choice of heirs gives the same sums.
        """
        heirs, tally = backend.nearest(self.centers, centers)[0], blank_tally(*centers.shape)
        for heir, count, sums in zip(heirs, *self.tally, strict=True):
            tally.counts[heir] += count
            tally.sums[heir] += sums
        return heirs, tally
