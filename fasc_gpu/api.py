"""`cluster`, the function that every way in ends up calling."""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fasc_gpu._arrays import Array, stack
from fasc_gpu.backends import Execution
from fasc_gpu.backends.clean import read_clean
from fasc_gpu.backends.protocol import Shard
from fasc_gpu.engine.convergence import Record
from fasc_gpu.engine.loop import Engine
from fasc_gpu.model import Model
from fasc_gpu.params import Params, check_function, check_number
from fasc_gpu.progress import stage
from fasc_gpu.result import HISTORY, Result
from fasc_gpu.similarity import make_score
from fasc_gpu.similarity.grid import FIRST_HASH, HALF_EMPTY
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources import as_source

logger = logging.getLogger("fasc_gpu")


def cluster(
    X: Any,
    *,
    similarity: str | Callable[[Array, Array], Any] = "cosine",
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
    progress: bool | None = None,
    callback: Callable[[dict[str, Any]], object] | None = None,
) -> Result:
    """Sort the rows of `X` into clusters and outliers with FASC.

    The result has the same bits whatever the row order, storage, backend, threads or batch size.

    Parameters
    ----------
    X : (n_samples, n_features) array-like, SciPy sparse matrix, GPU array, or path(s) to .npy or .npz files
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
    backend : "auto", "numpy", "numba", "cuda", or "cuda:N" for the GPU with that number
        "auto" uses a GPU where one works. "cuda" never falls back to the CPU.
    n_threads
        None uses every CPU that the affinity mask and the container's quota allow.
    batch_size
        Rows prepared at a time. None chooses.
    progress
        Whether to show bars. None shows them on a terminal or in a notebook once the run is long.
    callback
        Called after each iteration with its line of `Result.history` as a dict. Return True to stop.
    """
    params = Params(
        tau_intra=tau_intra,
        tau_inter=tau_intra if tau_inter is None else tau_inter,
        max_clusters=max_clusters,
        min_support=min_support,
        rule=rule,
        density_weight=density_weight,
        density_function=density_function,
        n_seeds=n_seeds,
        max_iter=max_iter,
        tol=tol,
        patience=patience,
        random_state=random_state,
    )
    execution = Execution(backend, n_threads, batch_size)
    check_function("callback", callback, "one iteration's record")
    source = as_source(X)
    score = make_score(source.n_columns, similarity, polarity, missing_polarity, transform)
    _check_thresholds(score, params)
    if not score.bipolar and (polarity is not None or missing_polarity != "outlier"):
        warnings.warn(
            f"{score.name} takes no notice of polarities. To compare them apart, set similarity='dual-cosine'.",
            stacklevel=2,
        )
    init, seeds = _prepare_init(init, score, params)
    records: list[Record] = []

    with execution.open(source, score) as worker:
        logger.info("Clustering %d x %d on the %s backend", source.n_rows, source.n_columns, worker.name)
        with stage(progress, "Preparing", "rows", source.n_rows) as advance:
            shard = worker.load(source, advance)
        _warn_of_missing_polarity(shard)
        with stage(progress, "Clustering", "iterations") as advance:

            def observe(record: Record) -> bool:
                records.append(record)
                note = f"{record.clusters} clusters, {1 - record.outliers / source.n_rows:.1%} clustered"
                logger.info("Iteration %d: %s, %d promoted", record.iteration, note, record.promoted)
                advance(1, note)
                answer = callback(record._asdict()) if callback else None
                return isinstance(answer, bool | np.bool_) and bool(answer)

            ending, stop_reason = Engine(shard, worker, params).run(seeds, observe)
        model = Model.numbered_by_size(score, ending.query, ending.counts)
        labels, similarities = model.read_labels(shard)

    logger.info("Stopped (%s) with %d clusters", stop_reason, len(ending.counts))
    _warn_of_outcome(stop_reason, len(ending.counts), params)
    return Result(
        labels=labels,
        centers=model.centers,
        counts=np.sort(ending.counts)[::-1].copy(),
        similarities=similarities,
        stop_reason=stop_reason,
        objective=float(ending.objective),
        backend=worker.name,
        params={**score.options, **vars(params), "init": init},
        history=np.array(records, HISTORY),
        _model=model,
    )


def _check_thresholds(score: Score, params: Params) -> None:
    check_number("tau_intra", params.tau_intra, score.lowest, score.highest)
    check_number("tau_inter", params.tau_inter, score.lowest, math.inf)
    if score.layout.marked and score.threshold(min(params.tau_intra, params.tau_inter)) <= 0:
        raise ValueError(
            "missing_polarity='match' needs tau_intra and tau_inter above 0, or rows with and without "
            "a polarity would share a centre. Raise them."
        )


def _prepare_init(init: Any, score: Score, params: Params) -> tuple[Array | None, Array]:
    """`init` as a private dense copy, and as prepared centres."""
    if init is None:
        return None, np.empty((0, score.layout.width), np.float32)
    source, budget = as_source(init, "init"), params.budget(1)
    if source.n_columns != score.layout.n_columns:
        raise ValueError(
            f"init has {source.n_columns} columns but the data has {score.layout.n_columns}. "
            "Give one centre a row, in the columns of the data."
        )
    if budget is not None and source.n_rows > budget:
        raise ValueError(f"init has {source.n_rows} centres but max_clusters is {budget}. Raise the budget.")
    plain = replace(score, transform=None)
    pieces = [sparse.csr_array(read_clean(source, span, plain)) for span in source.split(2**22, None)]
    rows = stack(pieces).astype(np.float64)
    seeds = score.prepare(rows)
    useless = np.flatnonzero(score.hash(seeds) < FIRST_HASH)
    if len(useless):
        raise ValueError(
            f"Row {useless[0]} of init is all zero or lacks a polarity, so it can match nothing. Remove it."
        )
    given = replace(score.layout, marked=False).restore(rows.toarray())
    return given, seeds.toarray().astype(np.float32)


def _warn_of_missing_polarity(shard: Shard) -> None:
    lost = int(shard.count(np.array([HALF_EMPTY], np.uint64))[0])
    if lost * 20 > shard.n_rows:
        warnings.warn(
            f"{lost:,} of {shard.n_rows:,} rows ({lost / shard.n_rows:.1%}) have one empty polarity, so "
            "dual-cosine leaves them as outliers. To cluster them too, set missing_polarity='match'.",
            stacklevel=3,
        )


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
