"""The client's side: many workers' partitions as one shard, which outlasts the loss of any of them."""

from __future__ import annotations

import functools
import logging
import math
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError
from contextlib import suppress
from fractions import Fraction
from typing import Any

import dask
import numpy as np
from distributed import KilledWorker

from fasc_gpu._arrays import Array, spans
from fasc_gpu.backends import Execution
from fasc_gpu.backends.dask import worker
from fasc_gpu.backends.protocol import Draw, Query, Sample, Tally
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources import DaskSource, Source

logger = logging.getLogger("fasc_gpu")

_MOST_LOSSES = 5  # of the same rows during one question; beyond that, they are what kills the workers
_POLL_SECONDS = 0.5
_PARTITION_ENTRIES = (2**16, 2**25)
_LABELS_AT_ONCE = 2**21


class DaskShard:
    def __init__(self, client: Any, source: Source, score: Score, execution: Execution) -> None:
        self.client, self.source, self.n_rows, self.scratch = client, source, source.n_rows, execution.scratch
        options = execution.n_threads, execution.batch_size, execution.memory_limit
        self.order = worker.Order(uuid.uuid4().hex, score, *options)
        if not client.nthreads():
            logger.warning("Waiting for a Dask worker to join")
            client.wait_for_workers(1)
        self.n_workers = max(len(client.nthreads()), 1)
        if isinstance(source, DaskSource):
            self.spans = list(source.partitions)
        else:
            entries = int(np.clip(source.n_entries // (4 * self.n_workers), *_PARTITION_ENTRIES))
            self.spans = source.partition(entries)
        self.homes: dict[int, str] = {}
        self.leases: dict[str, Any] = {}
        self.query: Query | None = None

    def load(self, indices: Iterable[int], advance: Callable[[int], object] = lambda n_rows: None) -> None:
        pending = sorted(indices)
        for _ in range(_MOST_LOSSES):
            lost = []
            # Rows that we send ourselves go a few at a time, so that they do not pile up on the workers.
            for group in spans(
                len(pending), len(pending) if isinstance(self.source, DaskSource) else 4 * self.n_workers
            ):
                for index, future in zip(pending[group], self._start_loading(pending[group]), strict=True):
                    try:
                        self.homes[index] = future.result()
                        advance(self.spans[index].stop - self.spans[index].start)
                    except (CancelledError, KilledWorker):
                        lost.append(index)
            if not (pending := lost):
                break
        else:
            raise self._hopeless(pending[0])
        for home in set(self.homes.values()) - set(self.leases):
            self.leases[home] = self._submit(home, "lease", functools.partial(worker.lease, self.order.job))

    def _start_loading(self, indices: list[int]) -> list[Any]:
        source, tasks = self.source, []
        for index in indices:
            span = self.spans[index]
            task = functools.partial(worker.load, self.order, index, source.name, span.start)
            key = f"fasc-load-{uuid.uuid4().hex}"
            if isinstance(source, DaskSource):
                tasks.append(dask.delayed(task)(source.block(span), dask_key_name=key))
                continue
            self.client.wait_for_workers(1)
            homes = sorted(self.client.nthreads())
            near = homes[index % len(homes) :][:1] if homes else None
            piece = source.portable(span)
            if piece.by_reference:
                whole = functools.partial(task, piece)
                tasks.append(self.client.submit(whole, key=key, workers=near, allow_other_workers=True))
            else:
                tasks.append(self.client.submit(task, self.client.scatter(piece, hash=False), key=key))
        return list(self.client.compute(tasks)) if isinstance(source, DaskSource) else tasks

    def _submit(self, home: str, title: str, task: Callable[[], Any]) -> Any:
        return self.client.submit(task, key=f"fasc-{title}-{uuid.uuid4().hex}", workers=[home])

    def _ask(self, question: str, *arguments: Any, only: Iterable[int] | None = None) -> list[Any]:
        """One answer from each worker. Partitions that were lost are loaded and labelled again."""
        pending, replay, answers = list(range(len(self.spans)) if only is None else only), None, []
        for _ in range(_MOST_LOSSES):
            groups: dict[str, list[int]] = {}
            for index in pending:
                groups.setdefault(self.homes[index], []).append(index)
            futures = {
                home: self._submit(
                    home,
                    question,
                    functools.partial(worker.answer, self.order.job, indices, replay, question, *arguments),
                )
                for home, indices in groups.items()
            }
            pending = []
            for home, future in futures.items():
                if (answer := self._wait(future, home)) is not None:
                    answers.append(answer)
                    continue
                logger.warning("Lost the Dask worker %s; preparing its rows again", home)
                future.cancel()
                self.leases.pop(home, None)
                pending += groups[home]
            if not pending:
                return answers
            self.load(pending)
            replay = None if question == "assign" else self.query
        raise self._hopeless(pending[0])

    def _wait(self, future: Any, home: str) -> Any:
        """None if the worker is gone. A task that is tied to it would wait for ever."""
        while True:
            try:
                return future.result(_POLL_SECONDS)
            except TimeoutError:
                if future.status == "error" and isinstance(future.exception(), TimeoutError):
                    raise  # the user's own
                if home not in self.client.nthreads():
                    return None
            except (CancelledError, KilledWorker):
                return None

    def _hopeless(self, index: int) -> OSError:
        return OSError(
            f"Dask workers died {_MOST_LOSSES} times with the rows from {self.spans[index].start} on. "
            "See their logs; if they ran out of memory, use smaller chunks or a lower memory_limit."
        )

    def close(self) -> None:
        if self.client.status == "running":
            with suppress(OSError):
                self.client.run(worker.drop, self.order.job, on_error="ignore")
        self.leases.clear()

    def assign(self, query: Query) -> Tally:
        self.query = query
        tallies: list[Tally] = self._ask("assign", query)
        return functools.reduce(Tally.plus, tallies)

    def sample(self, draw: Draw) -> Sample:
        """Keys are spread evenly, so a little over each partition's share is nearly always enough."""
        for surplus in (1.5, 8, math.inf):
            samples, horizons = zip(
                *self._ask("sample", draw, surplus * draw.size / self.n_rows), strict=True
            )
            sample = Sample.merge(samples, draw.size)
            if min(horizons) >= (int(sample.keys[-1]) if len(sample.keys) == draw.size else 2**64):
                break
        return sample

    def frequent(self, one_in: int) -> Array:
        return np.unique(np.concatenate(self._ask("frequent", one_in)))

    def count(self, hashes: Array) -> Array:
        return np.asarray(sum(self._ask("count", hashes)))

    def fingerprint(self) -> int:
        return int(sum(self._ask("fingerprint")) % 2**64)

    def total_similarity(self) -> Fraction:
        return sum(self._ask("total_similarity"), Fraction())

    def labels(self) -> tuple[Array, Array]:
        labels, similarities = (self.scratch.zeros(self.n_rows, dtype) for dtype in (np.int32, np.float64))
        for group in spans(len(self.spans), _LABELS_AT_ONCE * len(self.spans) // self.n_rows):
            for answer in self._ask("labels", only=range(group.start, group.stop)):
                for index, pair in answer.items():
                    labels[self.spans[index]], similarities[self.spans[index]] = pair
        return labels, similarities
