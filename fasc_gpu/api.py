"""`cluster`, whose signature is the one list of the options and their defaults."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fasc_gpu.backends.workload import Work
from fasc_gpu.engine.loop import Engine
from fasc_gpu.engine.params import Params
from fasc_gpu.model import Model
from fasc_gpu.result import Result
from fasc_gpu.run.job import Job
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.runtime.progress import shown
from fasc_gpu.similarity.custom import Similarity


def cluster(
    X: Any,
    *,
    similarity: str | Callable[[Array, Array], Any] | Similarity = "cosine",
    tau_intra: float = 0.7,
    tau_inter: float | None = None,
    max_clusters: int | Sequence[int] | None = 50,
    min_support: int = 2,
    rule: str = "dass",
    density_weight: float = 1.0,
    density_function: Callable[[int], float] | None = None,
    polarity: int | tuple[Any, Any] | None = None,
    missing_polarity: str = "outlier",
    transform: str | None = None,
    n_seeds: int | None = None,
    init: Any = None,
    max_iter: int = 200,
    tol: float = 1e-3,
    patience: int | None = 10,
    random_state: int = 0,
    backend: str = "auto",
    n_threads: int | None = None,
    batch_size: int | None = None,
    memory_limit: int | str | None = None,
    progress: bool | None = None,
    callback: Callable[[dict[str, Any]], object] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Result:
    """Sort the rows of `X` into clusters and outliers with FASC.

    The result has the same bits whatever the row order, storage, backend, threads or batch size.

    Parameters
    ----------
    X : (n_samples, n_features) array-like, SciPy sparse matrix, GPU or Dask array, DataFrame, or path(s)
        One spectrum a row, in any real dtype. It is never modified.
    similarity : a name, a function of two blocks of rows, or a `Similarity`
        "cosine"; "dual-cosine", the smaller of the two polarities' cosines; "euclidean", "manhattan",
        "minimum", "maximum", "algebraic", "geometric", "harmonic", "enhanced harmonic", "logarithmic",
        "best average", "entropy" or "weighted entropy".
    tau_intra
        A row joins a cluster only if its similarity to the centre reaches this.
    tau_inter
        Centres this similar are merged. None means `tau_intra`; above 1, nothing merges.
    max_clusters
        The budget: a number, a list with one for each iteration (the last holds), or None for no limit.
    min_support
        Clusters with fewer rows are dissolved.
    rule : "dass" or "sf"
        Among the centres that accept a row, "sf" takes the most similar, and "dass" the one with the
        highest `similarity + density_weight * density_function(size)`.
    density_weight, density_function
        The function takes one cluster's size and must never fall. None is the size itself.
    polarity
        For dual-cosine: the first column of the second polarity, or (positive columns, negative
        columns). None halves the columns.
    missing_polarity : "outlier" or "match"
        For dual-cosine: a row with one empty polarity is an outlier, or matches rows that lack it too.
    transform : None, "sqrt" or "log1p"
        Applied to the values before rows are normalised.
    n_seeds
        The most outliers promoted to centres in the first iteration. None fills the budget.
    init : (k, n_features) array-like
        Centres to start from, such as an earlier `result.centers`. `transform` is not applied to them.
    max_iter, tol, patience
        Stop at `max_iter`, when a state repeats, or when the rows clustered have not grown by
        `tol * n_samples` for `patience` iterations. `patience=None` turns the last rule off.
    random_state
        Seeds the choice of the outliers that are considered for promotion.
    backend : "auto", "numpy", "numba", "cuda", "cuda:N" for GPU number N, "cuda:all", or "dask"
        "auto" uses Dask for a Dask array, and a GPU where one works.
        "cuda" never falls back to the CPU.
    n_threads
        None uses every CPU that the affinity mask and the container's quota allow.
    batch_size
        Rows prepared at a time. None chooses.
    memory_limit
        For the whole process, in bytes or as in "2GB". Rows that do not fit are streamed from scratch
        files. None takes what is free, within the container's limit.
    progress
        Whether to show bars. None shows them on a terminal or in a notebook once the run is long.
    callback
        Called after each iteration with its line of `Result.history` as a dict. Return True to stop.
    checkpoint
        A file that is saved after each iteration. If it exists, the same call resumes from it.
    """
    job = Job(**locals())
    job.check_thresholds(job.params)
    expect_fits(job)
    with shown(job.progress), job.open() as opened:
        result = run_to_result(job, Engine(job.load(opened), opened, job.params))
    _warn_of_outcome(result.stop_reason, len(result.counts), job.params)
    return result


def expect_fits(job: Job, n_fits: int = 1) -> None:
    """Before the job is opened, so that "auto" can weigh the work."""
    params, n_rows = job.params, job.source.n_rows
    budget = max(budget or n_rows for budget in params.schedule)
    job.execution.work = Work.of_fits(n_rows, budget, params.max_iter, n_fits)


def run_to_result(job: Job, engine: Engine, title: str = "Clustering") -> Result:
    ending, stop_reason, history = job.run(engine, title)
    model = Model.numbered_by_size(engine.backend.score, ending.query, ending.counts)
    labels, similarities = model.read_labels(engine.shard)
    return Result(
        labels=labels,
        centers=model.centers,
        counts=np.sort(ending.counts)[::-1].copy(),
        similarities=similarities,
        stop_reason=stop_reason,
        objective=float(ending.objective),
        backend=engine.backend.name,
        params={**job.score.options, **vars(engine.params), "init": job.init},
        history=history,
        mz=job.source.mz,
        names=tuple(job.source.names) if job.source.names and job.source.mz is None else None,
        _model=model.in_full_columns(),
        _record=tuple(job.source.reading.items()),
    )


def default_options() -> dict[str, Any]:
    return dict(cluster.__kwdefaults__ or {})


def _warn_of_outcome(stop_reason: str, n_clusters: int, params: Params) -> None:
    if stop_reason == "max-iter":
        warnings.warn(
            f"Stopped at max_iter={params.max_iter} before the clusters settled. The result is valid; "
            "raise max_iter to let them.",
            stacklevel=3,
        )
    if n_clusters == 0:
        advice = f"Lower tau_intra (now {params.tau_intra:g}) or min_support (now {params.min_support})"
        if stop_reason in ("max-iter", "stopped"):
            advice = "The first iteration only picks seeds, so let the run go on for longer"
        warnings.warn(f"No cluster formed: every row is an outlier. {advice}.", stacklevel=3)
