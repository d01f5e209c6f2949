"""The mean spectra of groups of particles.

Each particle's peaks count as shares of their polarity's total, so that a large particle does not outweigh
a small one. The shares are added as integers, and so in any order to the same bits.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fasc_gpu.campaign.peak_index import IndexBlock, PeakIndex
from fasc_gpu.campaign.query import Scope, Value
from fasc_gpu.runtime.arrays import Array, Csr
from fasc_gpu.runtime.threads import run_tasks

WORTH_COMPILING = 2**26  # peaks

_UNITS = 2.0**32  # in a share of 1; a billion particles still fit 64 bits
_AT_ONCE = 2**15  # peaks, whose temporaries then stay in the cache


class Means(NamedTuple):
    """A line for each group. Where the groups are clusters, the outliers come last, so a label indexes it."""

    counts: Array  # int64 (n_groups,)
    sums: Array  # int64 (n_groups, n_columns), of the shares
    occurrences: Array  # int64 (n_groups, n_columns): the particles that have each peak

    @property
    def spectra(self) -> Array:
        return np.asarray(self.sums / (_UNITS * np.maximum(self.counts, 1)[:, None]))

    @property
    def frequencies(self) -> Array:
        return np.asarray(self.occurrences / np.maximum(self.counts, 1)[:, None])

    def merged(self, targets: Array, n_groups: int) -> Means:
        """Each group added to its target."""
        places = targets.astype(np.intp) % n_groups, np.arange(len(targets))
        adding = sparse.csr_array((np.ones(len(targets), np.int64), places), (n_groups, len(targets)))
        return Means(*(adding @ table for table in self))


def means_of_shares(shares: Csr) -> Means:
    """Of one group, from its few particles' shares."""
    tables = (np.bincount(shares.indices, w, shares.shape[1]) for w in (np.rint(shares.data * _UNITS), None))
    return Means(np.array([shares.shape[0]]), *(table.astype(np.int64)[None] for table in tables))


def measure_means(
    index: PeakIndex, groups: Array, n_groups: int, go_on: Callable[[], object] = lambda: None
) -> Means:
    """`groups` has a number for each particle. -1 stands for the last group. `go_on` may raise, to stop."""
    if index.n_entries >= WORTH_COMPILING:
        return _compiled_means(index, groups, n_groups, go_on)
    n_columns, lock = len(index.sides), threading.Lock()
    means = Means(np.zeros(n_groups, np.int64), *np.zeros((2, n_groups, n_columns), np.int64))

    def add(block: IndexBlock) -> None:
        go_on()
        own, factors = groups[block.span].astype(np.intp) % n_groups, _factors(block).ravel()
        cuts = np.searchsorted(block.starts, np.arange(0, block.starts[-1], _AT_ONCE), side="right") - 1
        cuts = np.union1d(cuts, [*range(0, n_columns, max(8 * _AT_ONCE // n_groups, 1)), n_columns])
        cuts = np.union1d(cuts, np.flatnonzero(np.diff(index.sides)) + 1).tolist()
        for first, last in pairwise(cuts):
            starts, side = block.starts[first : last + 1], int(index.sides[first])
            rows = block.rows[starts[0] : starts[-1]].astype(np.intp)
            shares = factors[side * block.n_rows :].take(rows)
            np.rint(np.multiply(shares, block.values[starts[0] : starts[-1]], out=shares), out=shares)
            cells = own.take(rows) + np.repeat(np.arange(last - first) * n_groups, np.diff(starts))
            # A block's sums are whole numbers below 2**53, so float64 holds them exactly.
            found = [
                np.bincount(cells, w, (last - first) * n_groups).astype(np.int64) for w in (shares, None)
            ]
            with lock:
                for total, part in zip(means[1:], found, strict=True):
                    total[:, first:last] += part.reshape(-1, n_groups).T
        with lock:
            means.counts[:] += np.bincount(own, minlength=n_groups)

    index.map(add)
    return means


def _factors(block: IndexBlock) -> Array:
    return np.asarray(_UNITS / np.where(block.totals > 0, block.totals, 1))


def _compiled_means(index: PeakIndex, groups: Array, n_groups: int, go_on: Callable[[], object]) -> Means:
    """Each thread takes some columns through all blocks, so that the threads share one table."""
    from fasc_gpu.campaign.kernels import add_shares

    n_columns, starts = len(index.sides), next(index.blocks()).starts
    cuts = np.searchsorted(starts, np.arange(1, index.n_threads) * starts[-1] // index.n_threads)
    totals, counts = np.zeros((n_columns, n_groups, 2), np.int64), np.zeros(n_groups, np.int64)

    def add(ends: tuple[int, int]) -> None:
        first, last = ends
        for block in index.blocks():
            go_on()
            own = groups[block.span].astype(np.int32)
            own[own < 0] = n_groups - 1
            if first == 0:
                counts[:] += np.bincount(own, minlength=n_groups)
            peaks = block.starts[first : last + 1], block.rows, block.values
            if not add_shares(*peaks, index.sides[first:last], _factors(block), own, totals[first:last]):
                raise block.damage()

    run_tasks(add, pairwise(np.union1d(cuts.clip(max=n_columns), [0, n_columns]).tolist()), index.n_threads)
    return Means(counts, *np.ascontiguousarray(totals.T))


class MeanBlock:
    """Mean spectra as the rows of a query, for the rules that suggest types."""

    def __init__(self, spectra: Array) -> None:
        self.spectra, self.span = spectra, slice(0, len(spectra))

    def rel(self, columns: Array) -> Array:
        return np.asarray(self.spectra[:, columns].sum(axis=1))

    area = rel  # a mean of shares has no other scale


def mean_scope(mz: Array | None, column_names: Sequence[str] | None, n_columns: int) -> Scope:
    def lookup(name: str, quoted: bool) -> Value:
        raise ValueError("a rule for a type sees only the mean spectrum")

    return Scope(mz, column_names, n_columns, list, lookup)
