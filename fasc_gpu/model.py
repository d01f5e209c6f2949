"""The part of a result that labels rows."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fasc_gpu.backends.protocol import Query, Shard
from fasc_gpu.runtime.arrays import Array, row_spans, spans, to_dense
from fasc_gpu.similarity.layout import Layout
from fasc_gpu.similarity.score import Score


class Model(NamedTuple):
    """The run's last query, kept whole.

    Its bonuses come from the supports *before* the last assignment. Rebuilding them from the final counts
    could label a few rows differently, and `predict` must give back the run's own labels.
    """

    score: Score
    query: Query
    numbers: Array  # int32 (k,): the cluster number of each of the query's centres

    @staticmethod
    def numbered_by_size(score: Score, query: Query, counts: Array) -> Model:
        query = query._replace(centers=to_dense(query.centers))
        return Model(score, query, np.argsort(np.argsort(-counts, kind="stable")).astype(np.int32))

    @property
    def prepared(self) -> Array:
        """The query's centres, which a model always holds dense."""
        return to_dense(self.query.centers)

    @property
    def centers(self) -> Array:
        """By cluster number, in the user's columns."""
        centers = np.empty((len(self.numbers), self.score.layout.n_columns), np.float32)
        for span in row_spans(*centers.shape):
            centers[self.numbers[span]] = self.score.restore(self.prepared[span])
        return centers

    def in_full_columns(self) -> Model:
        """For any rows, and not only those that the score was narrowed to."""
        layout = self.score.layout
        query = self.query._replace(centers=layout.to_full(self.prepared))
        return Model(replace(self.score, layout=layout.full or layout), query, self.numbers)

    def widened(self, extra: Array) -> Model:
        """For rows with these m/z as well, after all their other columns. No centre has a peak there.

        Dropping such peaks instead would make the rows look more similar than they are.
        """
        layout = self.score.layout
        if not self.score.compiled:
            raise ValueError(
                f"The new spectra have m/z {extra[0]:g}, which the clustered ones lacked, and a custom "
                "similarity needs the same columns. Leave such columns out."
            )
        added = layout.n_columns + np.arange(len(extra))
        groups = [added] if layout.n_parts == 1 else [added[extra > 0], added[extra < 0]]
        old = np.split(
            np.arange(layout.n_columns) if layout.order is None else layout.order, layout.edges[1:-1]
        )
        parts = [np.append(columns, group) for columns, group in zip(old, groups, strict=True)]
        edges = np.cumsum([0, *map(len, parts)])
        wider = Layout(layout.n_columns + len(extra), np.concatenate(parts), edges, layout.marked)
        centers = np.insert(self.prepared, np.repeat(layout.bounds[1:], list(map(len, groups))), 0, axis=1)
        return Model(replace(self.score, layout=wider), self.query._replace(centers=centers), self.numbers)

    def read_labels(self, shard: Shard) -> tuple[Array, Array]:
        """Cluster numbers and similarities, from a shard that has just answered the query."""
        labels, similarities = shard.labels()
        numbers = np.append(self.numbers, np.int32(-1))
        for span in spans(len(labels), 2**19):
            labels[span] = numbers[labels[span]]
        return labels, similarities
