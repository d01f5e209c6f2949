"""Which outliers become new centres: those with the most neighbours, in a pool drawn by content hash."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from fasc_gpu.backends.protocol import Backend, Draw, Picking, Shard
from fasc_gpu.engine.params import Params
from fasc_gpu.engine.state import suits_csr
from fasc_gpu.runtime.arrays import Rows, to_csr
from fasc_gpu.similarity.grid import ALL_ZERO, HALF_EMPTY, mix

POOL_LIMITS = (4_096, 32_768)


def pool_size(n_rows: int, budget: int | None) -> int:
    """Comparing the pool with itself then costs about as much as one pass."""
    size = math.isqrt(n_rows * min(budget or n_rows, n_rows))
    return min(max(size, POOL_LIMITS[0]), POOL_LIMITS[1])


class Promoter:
    def __init__(self, shard: Shard, backend: Backend, params: Params) -> None:
        self.shard, self.backend, self.params = shard, backend, params
        self.check_count: Callable[[int], None] = lambda n_centers: None  # before centres are made
        self.n_unusable = int(shard.count(np.array([ALL_ZERO, HALF_EMPTY], np.uint64)).sum())
        # Copies of a row share one hash, so a draw takes all or none, and could keep missing a large
        # cluster of identical rows. Rows that a fair sample should hold are therefore always drawn.
        one_in = pool_size(shard.n_rows, params.schedule[-1])
        candidates = shard.frequent(one_in) if shard.n_rows > one_in else np.empty(0, np.uint64)
        self.common = candidates[shard.count(candidates) * one_in >= shard.n_rows]

    def promote(self, centers: Rows, n_outliers: int, iteration: int) -> tuple[Rows, bool]:
        """New centres for the slots that `centers` leave free, and whether the pool was a sample."""
        params, score, n_centers = self.params, self.backend.score, centers.shape[0]
        budget = params.budget(iteration)
        slots = (budget or self.shard.n_rows) - n_centers
        if iteration == 1:
            slots = min(slots, params.n_seeds or slots)
        if slots <= 0 or n_outliers == 0:
            return centers[:0], False
        size = pool_size(self.shard.n_rows, budget)
        sampled = n_outliers - self.n_unusable > size
        draw = self._draw(size, iteration if sampled else 0)
        reach, threshold = map(score.threshold, (min(params.tau_intra, params.tau_inter), params.tau_intra))
        picking = Picking(draw, centers, reach, threshold, slots, min(params.min_support, 2))
        promoted = self.backend.pick(self.shard, picking)
        self.check_count(n_centers + promoted.shape[0])
        as_csr = suits_csr(promoted, n_centers + promoted.shape[0], score)
        return to_csr(promoted) if as_csr else promoted.toarray(), sampled

    def _draw(self, size: int, turn: int) -> Draw:
        """Of distinct outliers. Turn 0 takes them all."""
        seed = mix(np.array([self.params.random_state], np.uint64))
        salt = int(mix(seed + np.uint64(turn + 1))[0])
        if turn == 0:
            return Draw(size, salt)
        # The fringes of large clusters would take every slot, so every second draw leaves them out.
        below = self.backend.score.far(self.params.tau_intra) if turn % 2 == 0 else math.inf
        return Draw(size, salt, below=below, always=self.common)
