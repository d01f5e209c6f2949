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
_MOVES, _BORROWING_MOVES = 4, 2
_BORROWING_REACH = 2  # times the centre's error
_FRINGE_ROWS = 1  # for each pair
_PAIRS_AT_ONCE, _CENTER_ENTRIES = 2_048, 2**21
_SUM_ENTRIES = 2**17


class Search:
    """The groups so far. Each has `min_rows` rows that reach `tau` to its centre, and no two centres do.

    A pair's centre moves a few times to that of its members. Two members of a group can be well below `tau`
    to each other, so a pair need only reach `pairing`, for most scores 0.6 x `tau`. The centre of a few noisy
    rows is itself off, by about their mean distance to it over one less than their number. In the first moves
    it therefore borrows rows, and merges with other centres, at a threshold that is lower by that error, but
    not below `loose`: there, unrelated rows begin to form groups.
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
        self.pairing = self.loose - (self.threshold - self.loose) / 3
        self.centers = clusters[:0]  # prepared
        self.labels = execution.scratch.zeros(len(outliers.places), np.int32)
        self.labels[:] = -1

    def run(self, limit: float, advance: Callable[[int], object]) -> None:
        """Only rows whose similarity to the clusters is at most `limit` are paired. The rest may join.

        A later pass pairs anew the rows that had something near them and are still in no group.
        """
        at_fringe = self.outliers.similarities > limit
        hopeful = np.ones(len(at_fringe), bool)
        # This number bears on the groups, so it must not depend on which columns were left out.
        width = (self.score.layout.full or self.score.layout).width
        at_once = min(max(_CENTER_ENTRIES // width, 16), _PAIRS_AT_ONCE)
        for _ in range(_PASSES):
            rows, n_before = np.flatnonzero(hopeful & (self.labels < 0)), len(self.centers)
            far = rows[~at_fringe[rows]]
            pairs, closeness, linked = find_pairs(
                self.outliers, far, self.pairing, self.backend, self.execution
            )
            hopeful[:] = False
            hopeful[far[linked]] = True
            chosen = self._most_promising(pairs, closeness)
            for span in spans(len(chosen), at_once):
                some = chosen[span][(self.labels[pairs[chosen[span]]] < 0).all(axis=1)]
                free = rows[self.labels[rows] < 0]
                hopeful[self._grow(pairs[some], closeness[some], free, at_fringe)] = True
                advance(span.stop - span.start)
            if len(self.centers) == n_before:
                break
        rows = np.flatnonzero((at_fringe | hopeful) & (self.labels < 0))
        labels, similarities = self._nearest(rows, self.centers, self.threshold)
        # Some of a fringe's many rows reach any centre by chance, so they need the lead that far rows have.
        needed = self.threshold + np.maximum(self.outliers.similarities[rows] - limit, 0)
        self.labels[rows] = np.where(similarities >= needed, labels, -1)

    def novelty(self) -> Array:
        """Each centre's similarity to itself, less that to the nearest cluster's."""
        own = self._self_similarity(self.centers)
        if len(self.centers) and len(self.clusters):
            own -= self.backend.nearest(self.centers, self.clusters)[1]
        return own + 0.0

    def _most_promising(self, pairs: Array, closeness: Array) -> Array:
        """Which pairs to grow. Unrelated rows are barely alike, and those in a fringe are near a cluster."""
        if len(pairs) <= MOST_PAIRS:
            return np.arange(len(pairs))
        logger.info(
            "Of %d pairs of alike outliers, the %d closest and most novel are grown into rare groups",
            *(len(pairs), MOST_PAIRS),
        )
        margins = np.minimum(closeness, self.score.highest) - self.outliers.similarities[pairs].max(axis=1)
        order = np.argsort(-margins, kind="stable")
        return np.sort(order[:MOST_PAIRS])

    def _grow(self, pairs: Array, closeness: Array, rows: Array, at_fringe: Array) -> Array:
        """Add the groups that these pairs form with some of these rows. Returns the rows near a pair."""
        if len(pairs) == 0:
            return rows[:0]
        centers = self._represent(pairs.ravel(), np.repeat(np.arange(len(pairs)), 2))
        centers = self._apart(centers[self._is_new(centers)])
        labels, similarities = self._nearest(rows, centers, self.pairing)
        # Unrelated rows do not form close pairs, so those can look further for a third row.
        close = np.zeros(len(centers) + 1, bool)
        in_close_pair = np.isin(rows, pairs[closeness >= (self.loose + self.threshold) / 2])
        close[self._nearest(rows[in_close_pair], centers)[0]] = True
        near = similarities >= np.where(close[labels], self.pairing, self.loose)
        # The fringes of clusters are dense, and more of their rows would pull the centres their way.
        fringe = np.flatnonzero(near & at_fringe[rows])
        near[fringe] = _ranks(labels[fringe], similarities[fringe]) < _FRINGE_ROWS
        rows, labels, similarities = rows[near], labels[near], similarities[near]
        for move in range(_MOVES):
            if len(centers) == 0:
                return rows
            centers = self._move(centers, rows, labels, similarities, borrow=move < _BORROWING_MOVES)
            centers = self._apart(centers) if move == _MOVES - 1 else centers
            labels, similarities = self._nearest(rows, centers)

        # The centres now stay, so that every member reaches the one that is returned.
        kept = self._counts(rows, labels, similarities >= self.threshold, len(centers)) >= self.min_rows
        members = np.flatnonzero(similarities >= self.threshold)
        members = members[kept[labels[members]]]
        self.labels[rows[members]] = len(self.centers) + (np.cumsum(kept) - 1)[labels[members]]
        self.centers = np.vstack([self.centers, centers[kept]])
        return rows

    def _move(self, centers: Array, rows: Array, labels: Array, similarities: Array, borrow: bool) -> Array:
        """The centres of the members, largest group first, after merging those that came too close."""
        members, errors = similarities >= self.threshold, np.zeros(len(centers))
        counts = self._counts(rows, labels, members, len(centers))
        if borrow:
            gaps = (self._self_similarity(centers)[labels] - similarities) * self.outliers.copies[rows]
            errors = np.bincount(labels[members], gaps[members], len(centers)) / np.maximum(
                counts * (counts - 1), 1
            )
            members = (
                similarities >= np.maximum(self.threshold - _BORROWING_REACH * errors, self.loose)[labels]
            )
            short = (counts[labels] < self.min_rows) & (similarities >= self.pairing)
            members |= short & (_ranks(labels, similarities) < self.min_rows)
            counts = self._counts(rows, labels, members, len(centers))
        order = np.argsort(-counts, kind="stable")
        rows, labels = rows[members], np.argsort(order)[labels[members]]
        order = order[counts[order] > 0]
        centers, counts, errors = centers[order], counts[order], errors[order]

        moved = self._represent(rows, labels)
        anchors = self._anchors(moved, errors)
        grown = np.unique(anchors[anchors != np.arange(len(anchors))])
        merging = np.isin(anchors[labels], grown)
        moved[grown] = self._represent(rows[merging], np.searchsorted(grown, anchors[labels[merging]]))
        # The fringe of a cluster can pull a group into that cluster. Such a group stays where it was.
        moved = np.where(self._is_new(moved)[:, None], moved, centers)
        return np.asarray(moved[np.bincount(anchors, counts, len(anchors)) >= self.min_rows])

    def _counts(self, rows: Array, labels: Array, members: Array, n_centers: int) -> Array:
        return np.bincount(labels[members], self.outliers.copies[rows[members]], n_centers)

    def _nearest(self, rows: Array, centers: Array, floor: float = -np.inf) -> tuple[Array, Array]:
        labels, similarities = np.zeros(len(rows), np.int32), np.full(len(rows), -np.inf)
        for span in self.outliers.batches(len(rows)) if len(centers) else ():
            labels[span], similarities[span] = self.backend.nearest(
                self.outliers.take(rows[span]), centers, floor
            )
        return labels, similarities

    def _is_new(self, centers: Array) -> Array:
        """Which centres reach neither a cluster's nor an earlier group's."""
        known = np.vstack([self.clusters, self.centers])
        if len(known) == 0 or len(centers) == 0:
            return np.ones(len(centers), bool)
        return np.asarray(self.backend.nearest(centers, known, self.threshold)[1] < self.threshold)

    def _apart(self, centers: Array) -> Array:
        return np.asarray(centers[self._anchors(centers, np.zeros(len(centers))) == np.arange(len(centers))])

    def _anchors(self, centers: Array, errors: Array) -> Array:
        """In order, a free centre takes in the later ones that reach it, allowing for both their errors."""
        anchors, free = np.arange(len(centers)), np.ones(len(centers), bool)
        if len(centers) < 2:
            return anchors
        graph = self.backend.link(centers, self.loose if errors.any() else self.threshold)
        # Under a built-in score, each centre has a link to itself.
        n_links = graph.weigh(np.ones(len(centers), np.int64))
        for center in np.flatnonzero(n_links > self.score.compiled).tolist():
            was_free, free[center] = free[center], False
            if was_free and len(others := np.flatnonzero(free & graph.neighbours(center))):
                if errors.any():
                    similarities = self.score.compare(centers[others], centers[[center]])[:, 0]
                    others = others[similarities >= self.threshold - errors[center] - errors[others]]
                anchors[others], free[others] = center, False
        return anchors

    def _self_similarity(self, centers: Array) -> Array:
        if self.score.compiled:
            return np.full(len(centers), self.score.highest)
        return paired_similarity(sparse.csr_array(centers), sparse.csr_array(centers), self.score)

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


def _ranks(labels: Array, similarities: Array) -> Array:
    """Each row's place among those with its label, from 0 for the most similar."""
    order = np.lexsort((-similarities, labels))
    ranks = np.empty(len(order), np.intp)
    ranks[order] = np.arange(len(order)) - np.searchsorted(labels[order], labels[order])
    return ranks
