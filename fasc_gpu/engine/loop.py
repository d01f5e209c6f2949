"""The controller: assign, consolidate, promote, and watch, until it is time to stop."""

from __future__ import annotations

import time
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from fasc_gpu.backends.protocol import Backend, Query, Shard
from fasc_gpu.engine.consolidation import consolidate
from fasc_gpu.engine.convergence import Memory, Record, Step, Stop, Watch, center_stability, size_stability
from fasc_gpu.engine.params import Params
from fasc_gpu.engine.promotion import Promoter
from fasc_gpu.engine.state import State
from fasc_gpu.runtime.arrays import Array


class Position(NamedTuple):
    """All that a run needs to go on after this iteration."""

    iteration: int
    state: State
    memory: Memory
    stop: Stop | None


class Ending(NamedTuple):
    query: Query
    counts: Array
    objective: Fraction | float


class Engine:
    def __init__(self, shard: Shard, backend: Backend, params: Params) -> None:
        self.shard, self.backend, self.params = shard, backend, params
        self.promoter = Promoter(shard, backend, params)
        self.period = 1  # after a run: the states in the limit cycle that ended it, if one did

    def run(
        self, start: Array | Position, observe: Callable[[Record, Position], bool], saved: bool = False
    ) -> tuple[Ending, str]:
        """Go on from prepared centres or an earlier position, and leave the shard labelled by the ending.

        `observe` sees every iteration, and returns True to stop. `saved` says that it stores the positions.
        """
        if not isinstance(start, Position):
            start = Position(0, State.of(start[:0], np.empty(0, np.int64), start), Memory(), None)
        iteration, state, memory, stop = start
        watch = Watch(self.params, self.backend, self.shard.n_rows, memory, saved)
        while stop is None and iteration < self.params.max_iter:
            iteration += 1
            step = self.step(state, iteration)
            state, stop = step.after, watch.check(step)
            if observe(step.record, Position(iteration, state, memory, stop)):
                stop = Stop("stopped", state)
            del step  # or the state before would be kept all through the next one
        stop = stop or Stop("max-iter", state)
        self.period = stop.period
        return self.finish(self._best_of_cycle(stop.state, stop.period, iteration)), stop.reason

    def step(self, state: State, iteration: int) -> Step:
        start = time.perf_counter()
        tally = self.shard.assign(state.query(self.params, self.backend.score))
        clusters = consolidate(tally, self.shard, self.backend, self.params, self.params.budget(iteration))
        unassigned = self.shard.n_rows - int(tally.counts.sum())
        promoted, sampled = self.promoter.promote(clusters.centers, unassigned, iteration)
        following = State.of(clusters.centers, clusters.supports, promoted)
        record = Record(
            iteration=iteration,
            clusters=len(clusters.supports),
            outliers=self.shard.n_rows - int(clusters.supports.sum()),
            promoted=promoted.shape[0],
            merged=clusters.merged,
            dissolved=clusters.dissolved,
            size_stability=size_stability(state.supports, following.supports),
            center_stability=center_stability(state, following, self.backend),
            seconds=time.perf_counter() - start,
        )
        return Step(state, int(tally.counts[~state.fresh].sum()), following, record, sampled)

    def finish(self, state: State) -> Ending:
        """Assign without moving the centres, so that the guarantees hold for the labels returned."""
        keep = ~state.fresh
        while True:
            state = state.pick(keep)
            query = state.query(self.params, self.backend.score)
            counts = self.shard.assign(query).counts
            keep = counts >= self.params.min_support
            if keep.all():
                break
        return Ending(query, counts, self.objective(query, counts))

    def objective(self, query: Query, counts: Array) -> Fraction | float:
        """The paper's objective, for the query that the shard has just answered."""
        objective = self.shard.total_similarity()
        if self.params.rule == "dass":
            pairs = sum(count * (count - 1) // 2 for count in counts.tolist())
            objective += Fraction(self.params.density_weight) * pairs
        return objective

    def _best_of_cycle(self, state: State, period: int, iteration: int) -> State:
        """Go round once more, since only digests of earlier states are kept. The first wins a tie."""
        if period == 1:
            return state
        best, highest = state, self.finish(state).objective
        for ahead in range(1, period):
            state = self.step(state, iteration + ahead).after
            objective = self.finish(state).objective
            if objective > highest:
                best, highest = state, objective
        return best
