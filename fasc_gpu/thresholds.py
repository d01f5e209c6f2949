"""`sweep`: one preparation of the data, clustered at many thresholds."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from fasc_gpu.api import default_options, expect_fits, run_to_result
from fasc_gpu.engine.loop import Engine
from fasc_gpu.result import Result
from fasc_gpu.run.job import Job
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.runtime.checks import check_number
from fasc_gpu.runtime.progress import shown

_FORMATS = {"tau": "g", "coverage": ".1%", "median": ",.1f", "stop_reason": "", "objective": ".6g"}


class Table(dict[str, Array]):
    """Columns by name, which `pandas.DataFrame` accepts as they are."""

    def __repr__(self) -> str:
        columns = []
        for name, values in self.items():
            cells = [name, *(format(value, _FORMATS.get(name, "")) for value in values.tolist())]
            width = max(map(len, cells))
            columns.append([cell.rjust(width) for cell in cells])
        return "\n".join("  ".join(line) for line in zip(*columns, strict=False))


def sweep(X: Any, taus: Iterable[float], **options: Any) -> Table:
    """Cluster `X` at each threshold, to help choose one. The rows are read and prepared only once.

    Parameters
    ----------
    X, **options
        As for `cluster`. `tau_inter` follows each threshold unless it is given.
    taus
        The values of `tau_intra`. Each run is the one that `cluster` makes at that value, to the bit.

    Returns
    -------
    A dict of columns that prints as a table, with a line for each threshold: tau; coverage, the share of
    rows in clusters; clusters; outliers; the largest, median and smallest cluster's size (0 with no
    clusters); n_iter; stop_reason; objective.
    """
    taus, defaults = _check_taus(taus), default_options()
    if "tau_intra" in options:
        raise TypeError("sweep takes its values of tau_intra from taus. Leave tau_intra out.")
    if unknown := sorted(options.keys() - defaults.keys()):
        raise TypeError(f"sweep takes the options of cluster, and {unknown[0]!r} is not one of them.")
    job = Job(X, **{**defaults, **options, "tau_intra": taus[0]})
    fixed = None if options.get("tau_inter") is None else job.params.tau_inter
    if job.checkpoint:
        raise ValueError("A checkpoint holds one run, so sweep takes none. Leave it out.")
    plans = [replace(job.params, tau_intra=tau, tau_inter=tau if fixed is None else fixed) for tau in taus]
    for params in plans:
        job.check_thresholds(params)
    expect_fits(job, len(plans))
    with shown(job.progress), job.open() as backend:
        shard = job.load(backend)
        lines = [
            _line(run_to_result(job, Engine(shard, backend, plan), f"tau {plan.tau_intra:g}"))
            for plan in plans
        ]
    return Table({name: np.array([line[name] for line in lines]) for name in lines[0]})


def _check_taus(taus: Any) -> list[float]:
    if not isinstance(taus, Iterable) or isinstance(taus, str | bytes):
        raise TypeError(f"taus must be a list of thresholds such as [0.7, 0.8, 0.9], not {taus!r}.")
    checked = [check_number(f"taus[{index}]", tau) for index, tau in enumerate(taus)]
    if not checked:
        raise ValueError("taus is empty. List at least one threshold.")
    return checked


def _line(result: Result) -> dict[str, Any]:
    n_rows, n_clustered = len(result.labels), int(result.counts.sum())
    sizes = result.counts.tolist() or [0]
    return {
        "tau": result.params["tau_intra"],
        "coverage": n_clustered / n_rows,
        "clusters": len(result.counts),
        "outliers": n_rows - n_clustered,
        "largest": sizes[0],
        "median": np.median(sizes),
        "smallest": sizes[-1],
        "n_iter": result.n_iter,
        "stop_reason": result.stop_reason,
        "objective": result.objective,
    }
