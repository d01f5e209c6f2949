"""The paper's third phase: its two monitors, and the decision to stop."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fasc_gpu.backends.protocol import Backend
from fasc_gpu.engine.params import Params
from fasc_gpu.engine.state import State
from fasc_gpu.runtime.arrays import Array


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


HISTORY = np.dtype(
    [(name, "f8" if name.endswith(("stability", "seconds")) else "i8") for name in Record._fields]
)


def size_stability(before: Array, after: Array) -> float:
    """The cosine between two lists of falling sizes, the shorter one filled up with zeros."""
    old, new = before.tolist(), after.tolist()  # Python's integers cannot overflow
    if not old or not new:
        return float(old == new)
    dot = sum(a * b for a, b in zip(old, new, strict=False))
    return math.sqrt(dot * dot / (sum(a * a for a in old) * sum(b * b for b in new)))


def center_stability(before: State, after: State, backend: Backend) -> float:
    """The similarity of each centre to the nearest one before, averaged over the rows in them."""
    if len(before.supports) == 0 or len(after.supports) == 0:
        return float(len(before.supports) == len(after.supports))
    similarities = backend.nearest(after.centers, before.centers)[1]
    mean, highest = (
        math.fsum(similarities * after.supports) / int(after.supports.sum()),
        backend.score.highest,
    )
    return min(mean / highest, 1.0) if math.isfinite(highest) else mean


class Step(NamedTuple):
    """What one iteration did."""

    before: State
    clustered: int  # the rows that `before` clusters, which only this iteration's assignment could tell
    after: State
    record: Record
    sampled: bool  # whether promotion saw only some of the outliers


class Stop(NamedTuple):
    reason: str
    state: State
    period: int = 1  # for a limit cycle: how many states it has, starting from this one


@dataclass
class Memory:
    """What the watch knows of earlier iterations."""

    seen: dict[str, int] = field(default_factory=dict)  # the iteration after which each digest came first
    record: int = -1
    record_iteration: int = 0
    best_clustered: int = -1
    best: State | None = None


class Watch:
    """Looks out for a state that returns, and for coverage that has stopped growing."""

    def __init__(
        self, params: Params, backend: Backend, n_rows: int, memory: Memory | None = None, saved: bool = False
    ) -> None:
        """A memory that is `saved` has digests of the full columns, which take longer."""
        self.params, self.backend, self.n_rows = params, backend, n_rows
        self.memory, self.layout = memory or Memory(), backend.score.layout if saved else None

    def check(self, step: Step) -> Stop | None:
        return self._repeat(step) or self._plateau(step)

    def _repeat(self, step: Step) -> Stop | None:
        memory, iteration = self.memory, step.record.iteration
        if step.sampled or not self.params.budget_is_final(iteration):
            memory.seen.clear()  # the same state need not lead to the same next one
        period = iteration - memory.seen.setdefault(step.after.digest(self.layout), iteration)
        return Stop("fixed-point" if period == 1 else "limit-cycle", step.after, period) if period else None

    def _plateau(self, step: Step) -> Stop | None:
        params, memory, record = self.params, self.memory, step.record
        # The first two iterations start from seeds, which cluster nothing yet.
        if (
            params.patience is None
            or record.iteration < 3
            or not params.budget_is_final(record.iteration - 1)
        ):
            return None
        gain = step.clustered - memory.record
        if memory.best is None or (gain > 0 and gain >= params.tol * self.n_rows):
            memory.record_iteration = record.iteration
        memory.record = max(memory.record, step.clustered)
        state = step.before.pick(~step.before.fresh)
        if (
            memory.best is None
            or step.clustered >= memory.best_clustered
            or self._has_far_cluster(state, memory.best)
        ):
            memory.best, memory.best_clustered = state, step.clustered
        if record.iteration - memory.record_iteration < params.patience:
            return None
        calm = min(record.size_stability, record.center_stability) >= 1 - params.tol
        return Stop("converged" if calm else "plateau", memory.best)

    def _has_far_cluster(self, state: State, best: State) -> bool:
        """Whether `state` has a cluster far from all in `best`.

        Coverage wavers by more rows than a rare tracer has, so by coverage alone a state from before the
        tracer was found could win.
        """
        if len(state.supports) == 0 or len(best.supports) == 0:
            return len(state.supports) > 0
        far = self.backend.score.far(self.params.tau_intra)
        return bool(self.backend.nearest(state.centers, best.centers, far)[1].min() < far)
