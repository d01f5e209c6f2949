"""The options of `cluster`, checked before any data is touched."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from fasc_gpu.engine.params import Params
from fasc_gpu.runtime.checks import (
    check_choice,
    check_function,
    check_integer,
    check_number,
    check_optional_integer,
)


def check_params(options: Mapping[str, Any]) -> Params:
    tau_intra, tau_inter = options["tau_intra"], options["tau_inter"]
    check_function("density_function", options["density_function"], "a cluster's size")
    return Params(
        tau_intra=check_number("tau_intra", tau_intra),
        tau_inter=check_number("tau_inter", tau_intra if tau_inter is None else tau_inter),
        max_clusters=_check_budget(options["max_clusters"]),
        min_support=check_integer("min_support", options["min_support"]),
        rule=check_choice("rule", options["rule"], ("dass", "sf")),
        density_weight=check_number("density_weight", options["density_weight"], low=0),
        density_function=options["density_function"],
        n_seeds=check_optional_integer("n_seeds", options["n_seeds"]),
        max_iter=check_integer("max_iter", options["max_iter"]),
        tol=check_number("tol", options["tol"], low=0, high=1),
        patience=check_optional_integer("patience", options["patience"]),
        random_state=check_integer("random_state", options["random_state"], low=0, high=2**64 - 1),
    )


def _check_budget(value: Any) -> int | list[int] | None:
    if not isinstance(value, Iterable) or isinstance(value, str | bytes):
        return check_optional_integer("max_clusters", value)
    if not hasattr(value, "__getitem__") or isinstance(value, dict):
        raise TypeError(f"A max_clusters schedule must be a list, not {type(value).__name__}.")
    schedule = [check_integer(f"max_clusters[{i}]", budget) for i, budget in enumerate(value)]
    if not schedule:
        raise ValueError("The max_clusters schedule is empty. List a budget, or pass None for no limit.")
    return schedule
