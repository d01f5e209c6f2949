"""Grow pairs of outliers into groups."""

from __future__ import annotations

import logging
from collections.abc import Callable

import numpy as np
from scipy import sparse

from fasc_gpu.backends import Execution
from fasc_gpu.backends.protocol import Backend
from fasc_gpu.run.rare.outliers import Outliers
from fasc_gpu.run.rare.pairs import find_pairs, paired_similarity
from fasc_gpu.runtime.arrays import Array, Csr, row_of_entries, spans
from fasc_gpu.similarity.score import SAMPLE_SIZE

logger = logging.getLogger("fasc_gpu")

MOST_PAIRS = 8_192  # that are grown in one pass

_PASSES = 3
_MOVES, _BORROWING_MOVES = 5, 2
_PAIRS_AT_ONCE, _CENTER_ENTRIES = 2_048, 2**21
_SUM_ENTRIES = 2**17


class Search:
    """The groups so far. Each has `min_rows` rows that reach `tau` to its centre, which no other centre does.

    Two members of a group can be well below `tau` to each other. So pairs need only reach the score's
    `far(tau)`, and so do the rows that a group borrows at first to find its centre.
    """

    def __init__(
        self,
        outliers: Outliers,
        clusters: Array,
        tau: float,
        min_rows: int,
        backend: Backend,
        execution: Execution,
    ) -> None:
        self.outliers, self.clusters, self.min_rows = outliers, clusters, min_rows
        self.backend, self.execution, self.score = backend, execution, backend.score
        self.threshold = self.score.threshold(tau)
        self.loose = min(self.score.far(tau), self.threshold)
        self.centers = clusters[:0]  # prepared
        self.labels = execution.scratch.zeros(len(outliers.places), np.int32)
        self.labels[:] = -1

    def run(self, advance: Callable[[int], object]) -> None:
        """A later pass pairs anew the rows that had something near them and are still in no group."""
        hopeful = np.ones(len(self.labels), bool)
        at_once = min(max(_CENTER_ENTRIES // self.score.layout.width, 16), _PAIRS_AT_ONCE)
        for _ in range(_PASSES):
            rows, n_before = np.flatnonzero(hopeful & (self.labels < 0)), len(self.centers)
            pairs, hopeful[rows] = find_pairs(self.outliers, rows, self.loose, self.backend, self.execution)
            pairs = self._farthest(pairs)
            for span in spans(len(pairs), at_once):
                some = pairs[span][(self.labels[pairs[span]] < 0).all(axis=1)]
                hopeful[self._grow(some, rows[self.labels[rows] < 0])] = True
                advance(span.stop - span.start)
            if len(self.centers) == n_before:
                break
        rows = np.flatnonzero(self.labels < 0)
        labels, similarities = self._nearest(rows, self.centers)
        self.labels[rows] = np.where(similarities >= self.threshold, labels, -1)

    def novelty(self) -> Array:
        """Each centre's similarity to itself, less that to the nearest cluster's."""
        centers, score = self.centers, self.score
        own = np.full(len(centers), score.highest)
        if not score.compiled:  # A user's score has no known highest value.
            own = paired_similarity(sparse.csr_array(centers), sparse.csr_array(centers), score)
        if len(centers) and len(self.clusters):
            own -= self.backend.nearest(centers, self.clusters)[1]
        return own + 0.0

    def _farthest(self, pairs: Array) -> Array:
        if len(pairs) <= MOST_PAIRS:
            return pairs
        logger.info(
            "Of %d pairs of alike outliers, the %d farthest from every centre are grown into rare groups",
            *(len(pairs), MOST_PAIRS),
        )
        order = np.argsort(self.outliers.similarities[pairs].max(axis=1), kind="stable")
        return np.asarray(pairs[np.sort(order[:MOST_PAIRS])])

    def _grow(self, pairs: Array, rows: Array) -> Array:
        """Add the groups that these pairs form with some of these rows. Returns the rows near a pair."""
        centers = self._represent(pairs.ravel(), np.repeat(np.arange(len(pairs)), 2))
        centers = centers[self._is_new(centers)]
        centers = centers[self._spaced(centers, self.threshold)]
        labels, similarities = self._nearest(rows, centers)
        near = similarities >= self.loose
        rows, labels, similarities = rows[near], labels[near], similarities[near]
        for move in range(_MOVES):
            centers = self._move(centers, rows, labels, similarities, borrow=move < _BORROWING_MOVES)
            labels, similarities = self._nearest(rows, centers)

        # The centres now stay, so that every member reaches the one that is returned.
        kept = self._counts(rows, labels, similarities >= self.threshold, len(centers)) >= self.min_rows
        members = np.flatnonzero(similarities >= self.threshold)
        members = members[kept[labels[members]]]
        self.labels[rows[members]] = len(self.centers) + (np.cumsum(kept) - 1)[labels[members]]
        self.centers = np.vstack([self.centers, centers[kept]])
        return rows

    def _move(self, centers: Array, rows: Array, labels: Array, similarities: Array, borrow: bool) -> Array:
        """The centres of the members, largest group first, without those that came too close."""
        members = similarities >= self.threshold
        if borrow:
            order = np.lexsort((-similarities, labels))
            best = order[
                np.arange(len(order)) - np.searchsorted(labels[order], labels[order]) < self.min_rows
            ]
            short = self._counts(rows, labels, members, len(centers)) < self.min_rows
            members[best[short[labels[best]] & (similarities[best] >= self.loose)]] = True
        counts = self._counts(rows, labels, members, len(centers))
        filled = np.flatnonzero(counts)
        moved = self._represent(rows[members], np.searchsorted(filled, labels[members]))
        # The fringe of a cluster can pull a group into that cluster. Such a group stays where it was.
        moved = np.where(self._is_new(moved)[:, None], moved, centers[filled])
        order = np.argsort(-counts[filled], kind="stable")
        moved, enough = moved[order], counts[filled][order] >= self.min_rows
        kept = self._spaced(moved, self.threshold)
        # Pairs of one type hold on to their own rows, so that none can borrow until the others give way.
        return np.asarray(moved[kept & (enough | self._spaced(moved, self.loose) if borrow else enough)])

    def _counts(self, rows: Array, labels: Array, members: Array, n_centers: int) -> Array:
        return np.bincount(labels[members], self.outliers.copies[rows[members]], n_centers)

    def _nearest(self, rows: Array, centers: Array) -> tuple[Array, Array]:
        labels, similarities = np.zeros(len(rows), np.int32), np.full(len(rows), -np.inf)
        for span in self.outliers.batches(len(rows)) if len(centers) else ():
            labels[span], similarities[span] = self.backend.nearest(self.outliers.take(rows[span]), centers)
        return labels, similarities

    def _is_new(self, centers: Array) -> Array:
        """Which centres reach neither a cluster's nor an earlier group's."""
        known = np.vstack([self.clusters, self.centers])
        if len(known) == 0 or len(centers) == 0:
            return np.ones(len(centers), bool)
        return np.asarray(self.backend.nearest(centers, known)[1] < self.threshold)

    def _spaced(self, centers: Array, threshold: float) -> Array:
        """In order, a centre is kept unless it reaches one that was."""
        kept = np.ones(len(centers), bool)
        if len(centers) > 1:
            graph = self.backend.link(centers, threshold)
            for center in range(len(centers)):
                if kept[center]:
                    kept[center + 1 :] &= ~graph.neighbours(center)[center + 1 :]
        return kept

    def _represent(self, rows: Array, labels: Array) -> Array:
        """The score's own centre for each label from 0 up, all of which have rows."""
        order = np.lexsort((rows, labels))
        rows, labels = rows[order], labels[order]
        ends = np.append(0, np.cumsum(np.bincount(labels)))
        centers = np.empty((len(ends) - 1, self.score.layout.width), self.score.dtype)
        for span in spans(len(centers), _SUM_ENTRIES // centers.shape[1]):
            own = slice(ends[span.start], ends[span.stop])
            centers[span] = self._represent_few(rows[own], labels[own] - span.start)
        return centers

    def _represent_few(self, rows: Array, labels: Array) -> Array:
        """`labels` must rise."""
        outliers, width = self.outliers, self.score.layout.width
        sums = np.zeros((labels[-1] + 1, width), np.int64)
        for span in outliers.batches(len(rows)):
            block = outliers.take(rows[span])
            row = row_of_entries(block)
            summands = self.score.summands(block.data) * outliers.copies[rows[span]][row]
            np.add.at(sums.reshape(-1), labels[span][row] * width + block.indices, summands)

        def members(label: int) -> tuple[Csr, Array]:
            sample = rows[slice(*np.searchsorted(labels, [label, label + 1]))][:SAMPLE_SIZE]
            return outliers.take(sample), outliers.copies[sample]

        return self.score.represent(sums, members)
