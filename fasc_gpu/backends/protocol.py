"""All that the engine knows of a backend.

A backend loads rows into a *shard*. A shard answers with summaries whose size does not grow with its rows
and which merge exactly, so threads, streamed chunks, devices and machines are all just many shards.
Whatever a shard keeps for each row is a cache: the answer to a `Query` depends on nothing before it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple, Protocol

import numpy as np

from fasc_gpu.runtime.arrays import Array, Csr, Rows, stack
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources.base import Source


class Query(NamedTuple):
    """A row goes to the first centre with the highest similarity + bonus among those at `threshold`."""

    centers: Rows  # float32 (k, width), prepared; CSR if they are many and mostly zero
    bonus: Array  # float64 (k,), never rising
    threshold: float


class Tally(NamedTuple):
    """The members of each centre. Tallies merge by addition."""

    counts: Array  # int64 (k,)
    sums: Rows  # int64 (k, width), in grid units; dense or CSR, as the shard sees fit

    def plus(self, other: Tally) -> Tally:
        return Tally(self.counts + other.counts, self.sums + other.sums)

    def frozen(self) -> Tally:
        """Read-only, for a shard that keeps it."""
        for table in self:
            (table if isinstance(table, np.ndarray) else table.data).flags.writeable = False
        return self


def blank_tally(n_centers: int, width: int) -> Tally:
    return Tally(np.zeros(n_centers, np.int64), np.zeros((n_centers, width), np.int64))


class Draw(NamedTuple):
    """Asks for the `size` distinct rows of smallest key among those the last query gave `label`.

    A row's key is mix(hash ^ salt), or its hash's position in `always`. Rows without a hash are left out.
    """

    size: int
    salt: int
    label: int = -1
    below: float = np.inf  # only rows whose similarity is less than this
    always: Array = np.empty(0, np.uint64)  # sorted hashes


class Sample(NamedTuple):
    """Distinct prepared rows by rising key."""

    rows: Csr
    keys: Array
    hashes: Array
    copies: Array  # how often each occurs among the selected rows
    n_selected: int  # the rows that were drawn from

    def weights(self, draw: Draw) -> Array:
        """How many rows of a fair sample each stands for. Those always drawn would weigh too much."""
        fair_share = np.clip(self.copies * draw.size // max(self.n_selected, 1), 2, self.copies)
        return np.where(np.isin(self.hashes, draw.always), fair_share, self.copies)

    @staticmethod
    def merge(samples: Sequence[Sample], size: int) -> Sample:
        """What one shard with all the rows would have answered."""
        if len(samples) == 1 and len(samples[0].keys) <= size:
            return samples[0]
        keys, first, same = np.unique(
            np.concatenate([sample.keys for sample in samples]), return_index=True, return_inverse=True
        )
        copies = np.bincount(same, np.concatenate([sample.copies for sample in samples]))
        return Sample(
            stack([sample.rows for sample in samples])[first[:size]],
            keys[:size],
            np.concatenate([sample.hashes for sample in samples])[first[:size]],
            copies[:size].astype(np.int64),
            sum(sample.n_selected for sample in samples),
        )


class Picking(NamedTuple):
    """Asks which rows of a draw are densest: of those below `reach` for all `centers`, the `Graph.cover`."""

    draw: Draw
    centers: Rows  # perhaps none
    reach: float
    threshold: float  # of the links
    most: int
    least: int


class Shard(Protocol):
    """Prepared rows, and their labels under the last query."""

    n_rows: int

    def assign(self, query: Query) -> Tally:
        """Label every row, and sum the members of each centre. The tally may be read-only."""

    def sample(self, draw: Draw) -> Sample: ...

    def frequent(self, one_in: int) -> Array:
        """Every hash held by one in `one_in` of the rows, and perhaps others. Shards merge by union."""

    def count(self, hashes: Array) -> Array:
        """How many rows hold each of these sorted hashes."""

    def fingerprint(self) -> int:
        """The sum of mix(hash) over the rows, modulo 2**64."""

    def total_similarity(self) -> Fraction:
        """The exact sum over the labelled rows."""

    def labels(self) -> tuple[Array, Array]:
        """Each row's centre or -1, and its similarity to that or else to the nearest (0 with none)."""


class Graph(Protocol):
    """Which of some rows are within a threshold of one another."""

    def neighbours(self, row: int) -> Array:
        """A mask over all rows."""

    def linked(self) -> Array:
        """A mask of the rows that have a neighbour other than themselves."""

    def weigh(self, weights: Array) -> Array:
        """For each row, the sum of its neighbours' int64 weights."""

    def cover(self, weights: Array, most: int, least: int) -> Array:
        """Take the first row whose neighbours weigh most, remove it and them, and repeat.

        Returns up to `most` rows, stopping once the neighbours left weigh less than `least`.
        """


class Backend(Protocol):
    """Computes with one score. `nearest` and `link` serve the few rows that the engine holds itself."""

    name: str
    score: Score

    def load(self, source: Source, advance: Callable[[int], object]) -> Shard:
        """Check and prepare the rows, reporting how many more are done."""

    def nearest(self, rows: Rows, centers: Rows, floor: float = -np.inf) -> tuple[Array, Array]:
        """For each prepared row, the first most similar of at least one centre, and that similarity.

        A row that reaches `floor` with none may be given any centre, and any similarity below it.
        """

    def link(self, rows: Rows, threshold: float) -> Graph:
        """Join prepared rows whose similarity reaches the threshold; none may be all zero."""

    def pick(self, shard: Shard, picking: Picking) -> Csr:
        """The picked rows, in order. `common.picking` has the plain way."""
