"""The part of a result that labels rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fasc_gpu._arrays import Array
from fasc_gpu.backends.protocol import Query, Shard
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
        return Model(score, query, np.argsort(np.argsort(-counts, kind="stable")).astype(np.int32))

    @property
    def centers(self) -> Array:
        """By cluster number, in the user's columns."""
        return self.score.restore(self.query.centers[np.argsort(self.numbers)])

    def read_labels(self, shard: Shard) -> tuple[Array, Array]:
        """Cluster numbers and similarities, from a shard that has just answered the query."""
        labels, similarities = shard.labels()
        return np.append(self.numbers, np.int32(-1))[labels], similarities
