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

from fasc_gpu.backends import Execution
from fasc_gpu.backends.dask import worker
from fasc_gpu.backends.protocol import Draw, Query, Sample, Tally
from fasc_gpu.backends.workload import Work
from fasc_gpu.runtime.arrays import Array, spans
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources.base import Source
from fasc_gpu.sources.dask import DaskSource

logger = logging.getLogger("fasc_gpu")

_MOST_LOSSES = 5  # of the same rows in one request; after that, the rows are taken to be the cause
_POLL_SECONDS, _FETCH_SECONDS = 0.5, 10.0
_PARTITION_ENTRIES = (2**16, 2**25)
_LABELS_AT_ONCE = 2**21


class DaskShard:
    def __init__(self, client: Any, source: Source, score: Score, execution: Execution) -> None:
        self.client, self.source, self.n_rows, self.scratch = client, source, source.n_rows, execution.scratch
        if not client.nthreads():
            logger.warning("Waiting for a Dask worker to join")
            client.wait_for_workers(1)
        self.n_workers = max(len(client.nthreads()), 1)
        if isinstance(source, DaskSource):
            self.spans = list(source.partitions)
        else:
            entries = int(np.clip(source.n_entries // (4 * self.n_workers), *_PARTITION_ENTRIES))
            self.spans = source.partition(entries)
        work = execution.work or Work.of_fits(self.n_rows)
        share = Work(work.passes * math.ceil(len(self.spans) / self.n_workers), work.n_centers)
        options = execution.n_threads, execution.batch_size, execution.memory_limit
        self.settings = worker.Settings(uuid.uuid4().hex, score, *options, share)
        self.addresses: dict[int, str] = {}  # of the worker that holds each partition
        self.leases: dict[str, Any] = {}
        self.loading: dict[int, Any] = {}
        self.query: Query | None = None

    def load(self, indices: Iterable[int], advance: Callable[[int], object] = lambda n_rows: None) -> None:
        pending = sorted(indices)
        for _ in range(_MOST_LOSSES):
            lost = []
            # Rows that we send ourselves go a few at a time, so that they do not pile up on the workers.
            at_once = len(pending) if isinstance(self.source, DaskSource) else 4 * self.n_workers
            for group in spans(len(pending), at_once):
                self._start_loading(pending[group])
                for index in pending[group]:
                    if self._finish_loading(index):
                        advance(self.spans[index].stop - self.spans[index].start)
                    else:
                        lost.append(index)
            if not (pending := lost):
                return
        raise self._repeated_loss(pending[0])

    def _start_loading(self, indices: list[int]) -> None:
        source, client, delayed = self.source, self.client, []
        for index in indices:
            span = self.spans[index]
            task = functools.partial(worker.load, self.settings, index, source.name, span)
            key = f"fasc-load-{uuid.uuid4().hex}"
            if isinstance(source, DaskSource):
                delayed.append(dask.delayed(task)(source.block(span), dask_key_name=key))
                continue
            client.wait_for_workers(1)
            piece = source.portable(span)
            if piece.by_reference:
                live = sorted(client.nthreads())
                near = {"workers": [live[index % len(live)]], "allow_other_workers": True} if live else {}
                self.loading[index] = client.submit(functools.partial(task, piece), key=key, **near)
            else:
                with suppress(OSError):  # the worker died under way, so the rows count as lost
                    self.loading[index] = client.submit(task, client.scatter(piece, hash=False), key=key)
        if delayed:
            self.loading.update(zip(indices, client.compute(delayed), strict=True))

    def _finish_loading(self, index: int) -> bool:
        """Lets go of the future, which Dask would otherwise compute again, unasked, if its worker died."""
        if index not in self.loading:
            return False
        try:
            address = self.addresses[index] = self.loading[index].result()
            if address not in self.leases:
                self.leases[address] = self._submit(
                    address, "lease", functools.partial(worker.lease, self.settings.job)
                )
                self._wait(self.leases[address], address)
        except (CancelledError, KilledWorker):
            return False
        finally:
            self.loading.pop(index).release()
        return True

    def _submit(self, address: str, title: str, task: Callable[[], Any]) -> Any:
        # Wide centres would set off a warning that is meant for data embedded in a graph.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
            return self.client.submit(
                task, key=f"fasc-{title}-{uuid.uuid4().hex}", workers=[address], priority=1
            )

    def _ask(self, question: str, *arguments: Any, only: Iterable[int] | None = None) -> list[Any]:
        """One answer from each worker. Partitions that were lost are loaded and labelled again."""
        pending, replay, answers = list(range(len(self.spans)) if only is None else only), None, []
        for _ in range(_MOST_LOSSES):
            groups: dict[str, list[int]] = {}
            for index in pending:
                groups.setdefault(self.addresses[index], []).append(index)
            futures = {
                address: self._submit(
                    address,
                    question,
                    functools.partial(
                        worker.answer, self.settings.job, indices, replay, question, *arguments
                    ),
                )
                for address, indices in groups.items()
            }
            pending = []
            for address, future in futures.items():
                if (answer := self._wait(future, address)) is not None:
                    answers.append(answer)
                    continue
                logger.warning("Lost the Dask worker %s; preparing its rows again", address)
                future.cancel()
                self.leases.pop(address, None)
                pending += groups[address]
            if not pending:
                return answers
            self.load(pending)
            replay = None if question == "assign" else self.query
        raise self._repeated_loss(pending[0])

    def _wait(self, future: Any, address: str) -> Any:
        """None if the worker is gone. A task that is tied to it would wait for ever."""
        timeout = _FETCH_SECONDS
        while True:
            try:
                # Apart from the fetch, which a timeout breaks off: a large answer would never arrive.
                future.exception(_POLL_SECONDS)
                timeout *= 2
                return future.result(timeout / 2)
            except TimeoutError:
                if future.status == "error" and isinstance(future.exception(), TimeoutError):
                    raise  # the user's own
                if address not in self.client.nthreads():
                    return None
            except (CancelledError, KilledWorker):
                return None

    def _repeated_loss(self, index: int) -> OSError:
        return OSError(
            f"Dask workers keep dying with the rows from {self.spans[index].start} on. "
            "See their logs; if they ran out of memory, use smaller chunks or a lower memory_limit."
        )

    def close(self) -> None:
        if self.client.status == "running":
            with suppress(OSError):
                self.client.cancel([*self.loading.values(), *self.leases.values()])
                self.client.run(worker.drop, self.settings.job, on_error="ignore")
        self.loading.clear()
        self.leases.clear()

    def assign(self, query: Query) -> Tally:
        self.query = query
        tallies: list[Tally] = self._ask("assign", query)
        return functools.reduce(Tally.plus, tallies)

    def sample(self, draw: Draw) -> Sample:
        """Keys are spread evenly, so a little over each partition's share is nearly always enough."""
        for surplus in (1.5, 8, math.inf):
            samples, last_sure_keys = zip(
                *self._ask("sample_share", draw, surplus * draw.size / self.n_rows), strict=True
            )
            sample = Sample.merge(samples, draw.size)
            if min(last_sure_keys) >= (int(sample.keys[-1]) if len(sample.keys) == draw.size else 2**64):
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
            for answer in self._ask("labels_by_index", only=range(group.start, group.stop)):
                for index, pair in answer.items():
                    labels[self.spans[index]], similarities[self.spans[index]] = pair
        return labels, similarities
