"""A query, laid out for the kernels."""

from __future__ import annotations

import functools

import numpy as np

from fasc_gpu.backends.common.skipping import Shifts
from fasc_gpu.backends.numba import dense_screen, sparse_kernels
from fasc_gpu.backends.numba.arguments import Centers, Rule
from fasc_gpu.backends.numba.lanes import LANES
from fasc_gpu.backends.protocol import Query
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.similarity.grid import NEVER
from fasc_gpu.similarity.score import Score
from fasc_gpu.similarity.termwise import TermScore


def blank_tiles(n_tiles: int, width: int) -> Array:
    """Tiles without centres. They start on a cache line, so that no vector load straddles two."""
    size = n_tiles * (width + 2) * LANES
    memory = np.zeros(size + 32, np.int16)
    tiles = memory[-memory.ctypes.data % 64 // 2 :][:size].reshape(n_tiles, width + 2, LANES)
    tiles[:, -1] = NEVER
    return tiles


class Plan:
    """For a query of at least one centre."""

    def __init__(self, query: Query, score: Score, shifts: Shifts | None = None) -> None:
        self.score, self.shifts = score, shifts
        self.slot, self.limits = 0, np.empty(0, np.int16)  # see `CenterHistory`
        self.head: int | None = None  # see `dense_screen`
        self.centers, threshold = np.require(query.centers, np.float32, ["C", "W"]), float(query.threshold)
        loose = min(score.far(threshold), threshold) if score.bipolar else -np.inf
        self.rule = Rule(query.bonus + 0.0, threshold, score.ceiling, loose)

    @functools.cached_property
    def tiled(self) -> Centers:
        score, n_centers = self.score, len(self.centers)
        terms = score.half_self_terms(self.centers) if isinstance(score, TermScore) else np.zeros(n_centers)
        centers = Centers(self.centers, terms, blank_tiles(-(-n_centers // LANES), score.layout.width))
        sparse_kernels.fill_tiles(score, centers, score.screen.slope)
        return centers

    @functools.cached_property
    def short_centers(self) -> Array:
        return dense_screen.shortened(self.centers, self.score.layout, self.head)

    @functools.cached_property
    def moved_centers(self) -> Array:
        return self.centers[self.shifts.moved if self.shifts else []]
