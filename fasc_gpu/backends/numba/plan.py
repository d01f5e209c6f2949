"""A query, laid out for the kernels."""

from __future__ import annotations

import functools

import numpy as np

from fasc_gpu.backends.common.skipping import Shifts
from fasc_gpu.backends.numba import converting, dense_screen
from fasc_gpu.backends.numba.arguments import Rule
from fasc_gpu.backends.numba.tiles import Tiles
from fasc_gpu.backends.protocol import Query
from fasc_gpu.runtime.arrays import Array, to_dense


class Plan:
    """For a query of at least one centre."""

    def __init__(self, query: Query, tiles: Tiles, shifts: Shifts | None = None) -> None:
        self.query, self.tiles, self.score, self.shifts = query, tiles, tiles.score, shifts
        self.limits = np.empty((0, 0, 2), np.int16)  # see `CenterHistory`
        self.head: int | None = None  # see `dense_screen`
        self.n_centers, threshold = len(query.bonus), float(query.threshold)
        loose = min(self.score.far(threshold), threshold) if self.score.bipolar else -np.inf
        self.rule = Rule(query.bonus + 0.0, threshold, self.score.ceiling, loose)

    def deal(self) -> None:
        """Before sparse rows are assigned."""
        self.dealt = self.tiles.deal(converting.of_prepared(self.score, self.query.centers))

    def fit_head(self, rows: Array, n_rows: int) -> None:
        """Before so many dense rows like these are."""
        n_pairs, layout, bonus = n_rows * self.n_centers, self.score.layout, self.rule.bonus
        wanted = self.rule.threshold, bool(bonus[0] == bonus[-1])
        self.head = dense_screen.best_head(rows, self.centers, n_pairs, layout, *wanted)

    @functools.cached_property
    def centers(self) -> Array:
        return np.require(to_dense(self.query.centers), np.float32, ["C", "W"])

    @functools.cached_property
    def short_centers(self) -> Array:
        return dense_screen.shortened(self.centers, self.score.layout, self.head)

    @functools.cached_property
    def moved_centers(self) -> Array:
        return self.centers[self.shifts.moved if self.shifts else []]
