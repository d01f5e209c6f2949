"""`run_fasc`: the interface of the authors' Python module, on this engine."""

from __future__ import annotations

import functools
import math
import re
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from fasc_gpu.api import default_options, expect_fits, run_to_result
from fasc_gpu.backends.protocol import Backend, Query, Shard
from fasc_gpu.engine.convergence import Step
from fasc_gpu.engine.loop import Ending, Engine
from fasc_gpu.engine.params import Params
from fasc_gpu.engine.state import State
from fasc_gpu.model import Model
from fasc_gpu.pairwise import pairwise_similarity
from fasc_gpu.run.job import Job
from fasc_gpu.runtime.arrays import Array, Rows
from fasc_gpu.runtime.checks import check_choice, check_function, check_integer, check_number
from fasc_gpu.runtime.progress import shown
from fasc_gpu.similarity.custom import Similarity

__all__ = ["run_fasc"]

_RULES = {"sf": "sf", "simfirst": "sf", "dass": "dass", "densityfirst": "dass"}


def run_fasc(
    data_matrix: Any,
    idx_pos: Any,
    idx_neg: Any,
    sim_inter: float,
    sim_inner: float,
    init_limit: int,
    max_clusters: int,
    max_iter: int,
    strategy: str,
    min_vol: int,
    algo: Any,
    log_callback: Callable[[str], object] | None = None,
    *,
    lambda_weight: float = 1.0,
    support_function: Callable[[int], float] | None = None,
    density_function: Callable[[int], float] | None = None,
    support_potential_function: Callable[[int], float] | None = None,
    density_potential_function: Callable[[int], float] | None = None,
    batch_size: int = 100_000,
    similarity_function: Callable[[Array, Array], Any] | None = None,
    representative_function: Callable[[Array], Any] | None = None,
    capacity_schedule: Iterable[int] | Callable[[int], int] | None = None,
    objective_function: Callable[[Any, Array, Array, Array], float] | None = None,
    track_objective: bool = False,
    verbose: bool = True,
    return_info: bool = False,
    label_convention: str = "matlab",
) -> tuple[Any, ...]:
    """Cluster with the arguments of the authors' `run_fasc`. The labels differ from theirs.

    docs/reference/run-fasc.md describes each argument. New code should call `fasc_gpu.cluster`.

    Returns
    -------
    `centers, counts, labels, iter_data, n_iter`, or with `return_info`, `centers, counts, labels, info`.
    Labels are 1..K with 0 for outliers, or with `label_convention="python"`, 0..K-1 with -1.
    """
    started, cpu_started = time.perf_counter(), time.process_time()
    convention = check_choice("label_convention", label_convention, ("matlab", "python"))
    check_function("log_callback", log_callback, "one line of text")
    check_function("objective_function", objective_function, "(data, centers, counts, labels)")
    potential = _either(
        support_potential_function=support_potential_function,
        density_potential_function=density_potential_function,
    )
    log = log_callback or (print if verbose else lambda line: None)
    max_iter = _whole("max_iter", max_iter)
    options = {
        **_similarity(algo, (idx_pos, idx_neg), similarity_function, representative_function),
        "tau_intra": _threshold("sim_inner", sim_inner),
        "tau_inter": _threshold("sim_inter", sim_inter),
        "max_clusters": _schedule(capacity_schedule, _whole("max_clusters", max_clusters), max_iter),
        "min_support": _whole("min_vol", min_vol),
        "rule": _RULES[check_choice("strategy", strategy, _RULES)],
        "density_weight": check_number("lambda_weight", lambda_weight, low=0),
        "density_function": _either(support_function=support_function, density_function=density_function),
        "n_seeds": _whole("init_limit", init_limit),
        "max_iter": max_iter,
        "patience": None,  # this interface has no name for a plateau
        "batch_size": _whole("batch_size", batch_size),
        "progress": False,
        "callback": functools.partial(_log_iteration, log),
    }
    job = Job(data_matrix, **default_options() | options)
    # All thresholds beyond one end of the range mean the same, and the kernels are spared wild ones.
    ends = job.score.lowest, job.score.highest + 1
    taus: dict[str, Any] = {name: float(np.clip(options[name], *ends)) for name in ("tau_intra", "tau_inter")}
    expect_fits(job)
    with shown(job.progress), job.open() as backend:
        kind = _FollowingEngine if return_info else _ScoringEngine
        engine = kind(job.load(backend), backend, replace(job.params, **taus))
        engine.potential, engine.tracked = potential, [] if track_objective else None
        engine.objective_function = objective_function and functools.partial(objective_function, data_matrix)
        result = run_to_result(job, engine)

    reason = "iteration-limit" if result.stop_reason == "max-iter" else result.stop_reason
    history, n_iter, n_outliers = result.history, result.n_iter, int(np.sum(result.labels < 0))
    log(f"Stopped ({reason}) after {n_iter} iterations: {len(result.counts)} clusters, {n_outliers} outliers")
    stability = np.minimum(history["size_stability"], history["center_stability"])
    iter_data = np.column_stack([stability, history["clusters"], history["outliers"]])
    clusters = result.centers.astype(float), result.counts, result.labels + (convention == "matlab")
    if not isinstance(engine, _FollowingEngine):
        return *clusters, iter_data, n_iter
    return *clusters, {
        "iterData": iter_data,
        # Choosing a cycle's best state takes steps beyond the last iteration.
        "objective": np.array(engine.tracked[:n_iter] if engine.tracked else [math.nan] * n_iter),
        "convergeIter": n_iter,
        "outLiersCount": n_outliers,
        "terminationReason": reason,
        "cycleDetected": reason == "limit-cycle",
        "cycleLength": 0 if reason == "iteration-limit" else engine.period,
        "finalObjective": result.objective,
        "lambda": options["density_weight"],
        "batchSize": options["batch_size"],
        "elapsedTime": time.perf_counter() - started,
        "cpuTime": time.process_time() - cpu_started,
        "labelConvention": convention,
        "labelAgreement": np.array(engine.agreements[:n_iter]),
        "stateHash": engine.digests[:n_iter],
        "finalStateHash": engine.digests[n_iter - 1],
        "capacityScheduleFixed": engine.params.budget_is_final(n_iter),
        "matureProjectionApplied": True,  # `Engine.run` never ends without it
        "finalProjectionChanged": engine.finish_changed_labels,
    }


class _ScoringEngine(Engine):
    """An engine whose objective the user may replace, and follow from iteration to iteration."""

    potential: Callable[[int], float] | None
    objective_function: Callable[[Array, Array, Array], float] | None
    tracked: list[float] | None

    def step(self, state: State, iteration: int) -> Step:
        step = super().step(state, iteration)
        self.follow(step)
        if self.tracked is not None:  # harmless, since the next step labels every row anew
            only_seeds = iteration == 1  # a function written for clusters could trip on none
            self.tracked.append(0.0 if only_seeds else float(self.finish(step.after).objective))
        return step

    def follow(self, step: Step) -> None:
        """Called while the shard still holds the labels of this step."""

    def objective(self, query: Query, counts: Array) -> Fraction | float:
        if self.objective_function:
            model = Model.numbered_by_size(self.backend.score, query, counts)
            value = self.objective_function(
                model.centers.astype(float), np.sort(counts)[::-1], model.read_labels(self.shard)[0]
            )
            return _returned("objective_function", value)
        if self.potential and self.params.rule == "dass":
            terms = (_returned("support_potential_function", self.potential(n)) for n in counts.tolist())
            return self.shard.total_similarity() + Fraction(self.params.density_weight) * sum(terms)
        return super().objective(query, counts)


class _FollowingEngine(_ScoringEngine):
    """Also compares each assignment with the one before, for which it has to fetch every row's label."""

    def __init__(self, shard: Shard, backend: Backend, params: Params) -> None:
        super().__init__(shard, backend, params)
        self.agreements: list[float] = []
        self.digests: list[str] = []
        self.finish_changed_labels = False
        self._centers: Rows = np.empty(0)  # of the last step
        self._labels: Array = np.empty(0)
        self._changed: dict[str, bool] = {}  # by state, as the best of a cycle is finished again later

    def follow(self, step: Step) -> None:
        labels = self.shard.labels()[0]
        self.agreements.append(self._agreement(step.before.centers, labels) if self.digests else 0.0)
        self.digests.append(step.after.digest(self.backend.score.layout))
        self._centers, self._labels = step.before.centers, labels

    def finish(self, state: State) -> Ending:
        ending, digest = super().finish(state), state.digest(self.backend.score.layout)
        if digest == self.digests[-1]:
            self._changed[digest] = self._agreement(ending.query.centers, self.shard.labels()[0]) < 1
        self.finish_changed_labels = self._changed[digest]
        return ending

    def _agreement(self, centers: Rows, labels: Array) -> float:
        """Clusters change their numbers, so each of the last step's is followed to the nearest centre."""
        successors = np.full(self._centers.shape[0] + 1, -2)
        if centers.shape[0] and self._centers.shape[0]:
            successors[:-1] = self.backend.nearest(self._centers, centers)[0]
        successors[-1] = -1
        return float(np.mean(successors[self._labels] == labels))


def _returned(name: str, value: Any) -> Fraction:
    number = value[()] if isinstance(value, np.ndarray) else value
    return Fraction(check_number(f"What {name} returns", number))


def _log_iteration(log: Callable[[str], object], record: dict[str, Any]) -> None:
    log("Iteration {iteration}: {clusters} clusters, {outliers} outliers".format_map(record))


def _either(**functions: Callable[[int], float] | None) -> Callable[[int], float] | None:
    """The function given under a name or its alias."""
    given = {name: function for name, function in functions.items() if function is not None}
    if len(given) > 1:
        raise ValueError(f"Give {' or '.join(given)}, not both: they are the same option.")
    for name, function in given.items():
        check_function(name, function, "a cluster's size")
    return next(iter(given.values()), None)


def _whole(name: str, value: Any) -> int:
    """Scripts with a MATLAB past write 50.0 or 1e5."""
    is_whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return check_integer(name, int(value) if is_whole else value)


def _threshold(name: str, value: Any) -> float:
    if isinstance(value, Real) and math.isinf(value):
        return math.copysign(sys.float_info.max, value)
    return check_number(name, value)


def _schedule(schedule: Any, most: int, max_iter: int) -> list[int]:
    if schedule is None:
        return [most]
    if callable(schedule):  # asked in advance, because a repeat counts only once the budget is final
        schedule = map(schedule, range(1, max_iter + 1))
    if not isinstance(schedule, Iterable):
        raise TypeError(f"capacity_schedule must be a list or a function of the iteration, not {schedule!r}.")
    budgets = [
        min(_whole(f"capacity_schedule at iteration {iteration}", budget), most)
        for iteration, budget in enumerate(schedule, 1)
    ]
    if not budgets:
        raise ValueError("capacity_schedule is empty. List a budget, or leave it out.")
    return budgets


def _similarity(algo: Any, sides: tuple[Any, Any], function: Any, representative: Any) -> dict[str, Any]:
    """The `similarity` option of `cluster`, with `polarity` where it matters."""
    check_function("similarity_function", function, "two blocks of rows")
    check_function("representative_function", representative, "a cluster's members")
    if callable(algo):
        if function not in (None, algo):
            raise ValueError("Give the function as algo or as similarity_function, not both.")
        function = algo
    if function is None:
        words = re.findall(r"[^\s_-]+", str(algo).lower())
        if words == ["custom"]:
            raise ValueError("algo='custom' needs similarity_function, a function of two blocks of rows.")
        named = {"similarity": algo, "polarity": sides if words == ["dual", "cosine"] else None}
        if representative is None:
            return named
        function = functools.partial(pairwise_similarity, **named)
    return {"similarity": Similarity(function, representative) if representative else function}
