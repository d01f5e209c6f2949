"""A few hundred particles of a selection, spread evenly through it, with their spectra."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fasc_gpu.campaign.data import Data
from fasc_gpu.campaign.means import Means, means_of_shares
from fasc_gpu.campaign.state import State
from fasc_gpu.runtime.arrays import Array, Csr

MOST_MEMBERS, MOST_IONS = 300, 60


class Members(NamedTuple):
    rows: Array  # by cluster, and within one the most similar to its first centre first
    shares: Csr  # each peak's share of its polarity's total
    columns: Array  # of the ions that stand out most among them, by rising m/z

    @classmethod
    def of(cls, data: Data, state: State, chosen: Array, tallies: Array) -> Members:
        rows = _evenly(chosen, tallies)
        order = np.lexsort([-data.result.similarities[rows], state.labels[rows] % (state.n_clusters + 1)])
        shares = data.shares(data.spectra(rows))
        # The root lets a small peak of many members compete with a large one of few.
        weights = np.bincount(shares.indices, np.sqrt(np.abs(shares.data)), data.n_columns)
        present = np.flatnonzero(weights)
        columns = np.sort(present[np.argsort(-weights[present], kind="stable")[:MOST_IONS]])
        if (mz := data.result.mz) is not None:
            columns = columns[np.argsort(mz[columns])]
        return cls(rows[order], shares[order], columns)

    @property
    def means(self) -> Means:
        return means_of_shares(self.shares)


def _evenly(chosen: Array, tallies: Array) -> Array:
    from fasc_gpu.campaign.kernels import RUN

    reached = np.append(0, np.cumsum(tallies))
    n_members = min(int(reached[-1]), MOST_MEMBERS)
    ranks = (2 * np.arange(n_members) + 1) * reached[-1] // max(2 * n_members, 1)
    runs = np.searchsorted(reached, ranks, side="right") - 1
    places = zip((runs * RUN).tolist(), (ranks - reached[runs]).tolist(), strict=True)
    return np.array([start + chosen[start : start + RUN].nonzero()[0][n] for start, n in places], np.int64)
