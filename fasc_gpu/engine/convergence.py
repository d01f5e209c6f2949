"""The paper's third phase: its two monitors, and the decision to stop."""

from __future__ import annotations

import math
from typing import NamedTuple

from fasc_gpu._arrays import Array
from fasc_gpu.backends.protocol import Backend
from fasc_gpu.engine.state import State
from fasc_gpu.params import Params


class Record(NamedTuple):
    """One iteration's line of the history."""

    iteration: int
    clusters: int
    outliers: int
    promoted: int
    merged: int
    dissolved: int
    size_stability: float
    center_stability: float
    seconds: float


def size_stability(before: Array, after: Array) -> float:
    """The cosine between two lists of falling sizes, the shorter one filled up with zeros."""
    old, new = before.tolist(), after.tolist()  # Python's integers cannot overflow
    if not old or not new:
        return float(old == new)
    dot = sum(a * b for a, b in zip(old, new, strict=False))
    return math.sqrt(dot * dot / (sum(a * a for a in old) * sum(b * b for b in new)))


def center_stability(before: State, after: State, backend: Backend) -> float:
    """The similarity of each centre to the nearest one before, averaged over the rows in them."""
    if len(before.centers) == 0 or len(after.centers) == 0:
        return float(len(before.centers) == len(after.centers))
    similarities = backend.nearest(after.centers, before.centers)[1]
    return min(math.fsum(similarities * after.supports) / int(after.supports.sum()), 1.0)


class Stop(NamedTuple):
    reason: str
    state: State
    period: int = 1  # for a limit cycle: how many states it has, starting from this one


class Watch:
    """Looks out for a state that returns, and for coverage that has stopped growing."""

    def __init__(self, params: Params, n_rows: int) -> None:
        self.params, self.n_rows = params, n_rows
        self.seen: dict[bytes, int] = {}
        self.record, self.record_iteration = -math.inf, 0
        self.best: State | None = None

    def check(self, state: State, record: Record, sampled: bool) -> Stop | None:
        params, iteration = self.params, record.iteration
        if not params.budget_is_final(iteration):
            return None
        if sampled:  # the same state need not lead to the same next one
            self.seen.clear()
        period = iteration - self.seen.setdefault(state.digest(), iteration)
        if period:
            return Stop("fixed-point" if period == 1 else "limit-cycle", state, period)
        if state.n_clustered > self.record and state.n_clustered >= self.record + params.tol * self.n_rows:
            self.record, self.record_iteration = state.n_clustered, iteration
        if self.best is None or state.n_clustered >= self.best.n_clustered:
            self.best = state
        if params.patience is None or iteration - self.record_iteration < params.patience:
            return None
        calm = min(record.size_stability, record.center_stability) >= 1 - params.tol
        return Stop("converged" if calm else "plateau", self.best)
