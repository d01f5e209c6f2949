"""The options that steer the engine. `run.options` checks them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass


@dataclass
class Params:
    tau_intra: float
    tau_inter: float
    max_clusters: int | Sequence[int] | None
    min_support: int
    rule: str
    density_weight: float
    density_function: Callable[[int], float] | None
    n_seeds: int | None
    max_iter: int
    tol: float
    patience: int | None
    random_state: int

    @property
    def schedule(self) -> Sequence[int | None]:
        return self.max_clusters if isinstance(self.max_clusters, Sequence) else [self.max_clusters]

    def budget(self, iteration: int) -> int | None:
        """The most clusters allowed after this iteration (the first is 1); None for no limit."""
        return self.schedule[min(iteration, len(self.schedule)) - 1]

    def budget_is_final(self, iteration: int) -> bool:
        return len(set(self.schedule[iteration - 1 :])) <= 1
