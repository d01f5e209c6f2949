"""The options of `cluster`, checked before any data is touched."""

from __future__ import annotations

import difflib
import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any


@dataclass
class Params:
    """The options that steer the engine, as plain Python values."""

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

    def __post_init__(self) -> None:
        self.tau_intra = check_number("tau_intra", self.tau_intra)
        self.tau_inter = check_number("tau_inter", self.tau_inter)
        self.max_clusters = _check_budget(self.max_clusters)
        self.min_support = check_integer("min_support", self.min_support)
        self.rule = check_choice("rule", self.rule, ("dass", "sf"))
        self.density_weight = check_number("density_weight", self.density_weight, low=0)
        check_function("density_function", self.density_function, "a cluster's size")
        self.n_seeds = check_optional_integer("n_seeds", self.n_seeds)
        self.max_iter = check_integer("max_iter", self.max_iter)
        self.tol = check_number("tol", self.tol, low=0, high=1)
        self.patience = check_optional_integer("patience", self.patience)
        self.random_state = check_integer("random_state", self.random_state, low=0, high=2**64 - 1)

    @property
    def schedule(self) -> Sequence[int | None]:
        return self.max_clusters if isinstance(self.max_clusters, Sequence) else [self.max_clusters]

    def budget(self, iteration: int) -> int | None:
        """The most clusters allowed after this iteration (the first is 1); None for no limit."""
        return self.schedule[min(iteration, len(self.schedule)) - 1]

    def budget_is_final(self, iteration: int) -> bool:
        return len(set(self.schedule[iteration - 1 :])) <= 1


def check_integer(name: str, value: Any, low: int = 1, high: int = 2**63 - 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number of at least {low}, not {value!r}.")
    if int(value) < low:
        raise ValueError(f"{name} must be at least {low}, not {value}.")
    if int(value) > high:
        raise ValueError(f"{name} must be at most {high}, not {value}.")
    return int(value)


def check_optional_integer(name: str, value: Any) -> int | None:
    return None if value is None else check_integer(name, value)


def check_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be a finite number, not {number}.")
    if not low <= number <= high:
        wanted = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be {wanted}, not {number}.")
    return number


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Letter case does not matter, and space, hyphen and underscore are the same."""
    wanted = f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}."
    if not isinstance(value, str):
        raise TypeError(wanted)
    word = "-".join(value.lower().replace("_", " ").replace("-", " ").split())
    if word not in choices:
        guesses = difflib.get_close_matches(word, list(choices), n=1)
        raise ValueError(wanted + "".join(f" Did you mean {guess!r}?" for guess in guesses))
    return word


def check_function(name: str, value: Any, argument: str) -> None:
    if value is not None and not callable(value):
        raise TypeError(f"{name} must be a function of {argument}, or None, not {value!r}.")


def _check_budget(value: Any) -> int | list[int] | None:
    if not isinstance(value, Iterable) or isinstance(value, str | bytes):
        return check_optional_integer("max_clusters", value)
    if not hasattr(value, "__getitem__") or isinstance(value, dict):
        raise TypeError(f"A max_clusters schedule must be a list, not {type(value).__name__}.")
    schedule = [check_integer(f"max_clusters[{i}]", budget) for i, budget in enumerate(value)]
    if not schedule:
        raise ValueError("The max_clusters schedule is empty. List a budget, or pass None for no limit.")
    return schedule
