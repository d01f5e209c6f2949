"""The steps from a user's data and options to a result, shared by every way in."""

from __future__ import annotations

import logging
import math
import warnings
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fasc_gpu.backends import Execution
from fasc_gpu.backends.protocol import Backend, Shard
from fasc_gpu.engine.convergence import HISTORY, Record
from fasc_gpu.engine.loop import Ending, Engine, Position
from fasc_gpu.engine.params import Params
from fasc_gpu.run.center_memory import CenterMemory
from fasc_gpu.run.checkpoint import Checkpoint
from fasc_gpu.run.inputs import as_source
from fasc_gpu.run.narrowing import narrowed
from fasc_gpu.run.options import check_params
from fasc_gpu.runtime.arrays import Array, stack
from fasc_gpu.runtime.checks import check_function, check_number
from fasc_gpu.runtime.progress import shown, stage
from fasc_gpu.similarity import make_score
from fasc_gpu.similarity.grid import FIRST_HASH, HALF_EMPTY
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources.clean import read_clean

logger = logging.getLogger("fasc_gpu")


class Job:
    """Data with all the options of `cluster`. Open a backend, load once, and run any number of engines."""

    def __init__(self, X: Any, **options: Any) -> None:
        self.params = check_params(options)
        self.execution = Execution(
            *(options[name] for name in ("backend", "n_threads", "batch_size", "memory_limit"))
        )
        self.progress, self.callback = options["progress"], options["callback"]
        check_function("callback", self.callback, "one iteration's record")
        with shown(self.progress):
            self.source = as_source(X, scratch=self.execution.scratch)
        polarity, missing = options["polarity"], options["missing_polarity"]
        self.score = make_score(
            self.source.n_columns,
            options["similarity"],
            polarity,
            missing,
            options["transform"],
            self.source.mz,
        )
        if not self.score.bipolar and (polarity is not None or missing != "outlier"):
            warnings.warn(
                f"{self.score.name} takes no notice of polarities. "
                "To compare them apart, set similarity='dual-cosine'.",
                stacklevel=3,
            )
        self.init, self.seeds = _prepare_init(options["init"], self.score, self.params)
        path = options["checkpoint"]
        self.checkpoint = None if path is None else Checkpoint(path, self.params, self.score, self.seeds)

    def check_thresholds(self, params: Params) -> None:
        score = self.score
        check_number("tau_intra", params.tau_intra, score.lowest, score.highest)
        check_number("tau_inter", params.tau_inter, score.lowest, math.inf)
        if score.layout.marked and score.threshold(min(params.tau_intra, params.tau_inter)) <= 0:
            raise ValueError(
                "missing_polarity='match' needs tau_intra and tau_inter above 0, or rows with and without "
                "a polarity would share a centre. Raise them."
            )

    def open(self) -> AbstractContextManager[Backend]:
        """The backend's score may have fewer columns than `self.score`."""
        return self.execution.open(self.source, narrowed(self.score, self.source, self.seeds))

    def load(self, backend: Backend) -> Shard:
        source, layout = self.source, backend.score.layout
        sparse_sums = backend.name == "numba" and 2 * source.n_entries < source.n_rows * layout.width
        most_values = source.n_entries + int(np.count_nonzero(self.seeds)) if sparse_sums else None
        self.center_memory = CenterMemory(
            layout, self.execution.memory_limit, most_values, bool(self.checkpoint)
        )
        # Without a budget, nothing is known of the number of centres until they are promoted.
        self.center_memory.expect(max(min(self.params.schedule[-1] or 0, source.n_rows), len(self.seeds)))
        logger.info("Clustering %d x %d on the %s backend", source.n_rows, source.n_columns, backend.name)
        with stage(self.progress, "Preparing", "rows", source.n_rows) as advance:
            shard = backend.load(source, advance)
        lost = int(shard.count(np.array([HALF_EMPTY], np.uint64))[0])
        if lost * 20 > shard.n_rows:
            warnings.warn(
                f"{lost:,} of {shard.n_rows:,} rows ({lost / shard.n_rows:.1%}) have one empty polarity, so "
                "dual-cosine leaves them as outliers. To cluster them too, set missing_polarity='match'.",
                stacklevel=3,
            )
        return shard

    def run(self, engine: Engine, title: str = "Clustering") -> tuple[Ending, str, Array]:
        """How it ended, why, and its history."""
        layout, engine.promoter.check_count = engine.backend.score.layout, self.center_memory.require
        resumed, records = self.checkpoint.resume(engine.shard, layout) if self.checkpoint else (None, [])
        if resumed:
            logger.info("Resuming after iteration %d", resumed.iteration)
        with stage(self.progress, title, "iterations") as advance:

            def observe(record: Record, position: Position) -> bool:
                records.append(record)
                if self.checkpoint:
                    self.checkpoint.save(position, records)
                note = f"{record.clusters} clusters, {1 - record.outliers / self.source.n_rows:.1%} clustered"
                logger.info("Iteration %d: %s, %d promoted", record.iteration, note, record.promoted)
                advance(1, note)
                answer = self.callback(record._asdict()) if self.callback else None
                return isinstance(answer, bool | np.bool_) and bool(answer)

            start = resumed or layout.from_full(self.seeds)
            ending, stop_reason = engine.run(start, observe, saved=self.checkpoint is not None)
        logger.info("Stopped (%s) with %d clusters", stop_reason, len(ending.counts))
        return ending, stop_reason, np.array(records, HISTORY)


def _prepare_init(init: Any, score: Score, params: Params) -> tuple[Array | None, Array]:
    """`init` as a private dense copy, and as prepared centres."""
    if init is None:
        return None, np.empty((0, score.layout.width), score.dtype)
    source, budget = as_source(init, "init"), params.budget(1)
    if source.n_columns != score.layout.n_columns:
        raise ValueError(
            f"init has {source.n_columns} columns but the data has {score.layout.n_columns}. "
            "Give one centre a row, in the columns of the data."
        )
    if budget is not None and source.n_rows > budget:
        raise ValueError(f"init has {source.n_rows} centres but max_clusters is {budget}. Raise the budget.")
    CenterMemory(score.layout, None).require(source.n_rows)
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
    return given, seeds.toarray()
