"""What runs on a worker.

Shards are kept here and not as Dask's results, which Dask might copy between machines.
"""

from __future__ import annotations

import threading
from collections import deque
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

from distributed import get_worker

from fasc_gpu.backends import Execution
from fasc_gpu.backends.common.group import ShardGroup
from fasc_gpu.backends.protocol import Backend, Draw, Query, Sample, Shard
from fasc_gpu.backends.workload import Work
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.runtime.scratch import Scratch
from fasc_gpu.runtime.threads import serial_blas
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources.arrays import from_array
from fasc_gpu.sources.base import Source

_SHARE_OF_WORKER = 0.6  # of its memory; at 0.8 Dask pauses it


class Settings(NamedTuple):
    """What every task of one fit is told."""

    job: str
    score: Score
    n_threads: int | None
    batch_size: int | None
    memory_limit: int | None
    work: Work  # for one worker, in passes over one partition


class _FitOnWorker:
    def __init__(self, settings: Settings, worker: Any) -> None:
        share = int((worker.memory_manager.memory_limit or 0) * _SHARE_OF_WORKER)
        limit = min(filter(None, (settings.memory_limit, share)), default=None)
        self.execution = Execution(
            "auto", settings.n_threads or worker.state.nthreads, settings.batch_size, limit
        )
        self.execution.work = settings.work
        # One for all partitions of a kind, so that on a GPU they share a reserve and can evict each other.
        self.backends: dict[tuple[str, int | None], Backend] = {}
        self.shards: dict[int, Shard] = {}
        self.tasks: set[str] = set()  # Dask remembers one of them for as long as the client lives
        self.load_lock = threading.Lock()  # loading one partition takes all threads and working memory


_fits: dict[tuple[str, str], _FitOnWorker] = {}  # by job and worker, as workers may share a process
_ended: deque[str] = deque(maxlen=1000)  # jobs; a task that was under way must not bring one back
_lock = threading.Lock()


def load(settings: Settings, index: int, name: str, span: slice, rows: Any) -> str:
    """Prepare and keep one partition. Returns this worker's address."""
    worker = get_worker()
    with _lock:
        if settings.job in _ended:
            raise CancelledError
        for key, held in list(_fits.items()):
            other = key[0] != settings.job and key[1] == worker.address
            if other and not any(task in worker.state.tasks for task in held.tasks):
                del _fits[key]  # its client died before it could call `drop`
        if (settings.job, worker.address) not in _fits:
            _fits[settings.job, worker.address] = _FitOnWorker(settings, worker)
        fit = _fits[settings.job, worker.address]
        fit.tasks.add(worker.get_current_task())
    source = from_array(rows, name)
    if not isinstance(rows, Source):
        source.first_row = span.start
    shape, promised = (
        (source.n_rows, source.n_columns),
        (span.stop - span.start, settings.score.layout.n_columns),
    )
    if shape != promised:
        raise ValueError(
            f"The block of {name} from row {span.start} has shape {shape}, but {promised} was declared. "
            "Give the Dask array its true chunks."
        )
    with fit.load_lock, fit.execution.open_local(source, settings.score) as opened:
        backend = fit.backends.setdefault((opened.name, getattr(opened, "index", None)), opened)
        fit.shards[index] = backend.load(source, lambda n_rows: None)
    return str(worker.address)


def lease(job: str) -> None:
    """The client holds this task's result, so Dask forgets the task when the client is gone."""
    worker = get_worker()
    with _lock:
        if fit := _fits.get((job, worker.address)):
            fit.tasks.add(worker.get_current_task())


def drop(job: str, dask_worker: Any) -> None:
    with _lock:
        _ended.append(job)
        _fits.pop((job, dask_worker.address), None)


def answer(job: str, indices: list[int], replay: Query | None, question: str, *arguments: Any) -> Any:
    """One merged answer for these partitions, after labelling them by `replay`. None if one is not here."""
    fit = _fits.get((job, get_worker().address))
    if fit is None or not fit.shards.keys() >= set(indices):
        return None
    group = _Partitions({index: fit.shards[index] for index in indices}, fit.execution.scratch)
    with serial_blas():
        if replay is not None:
            group.assign(replay)
        return getattr(group, question)(*arguments)


class _Partitions(ShardGroup):
    def __init__(self, shards: dict[int, Shard], scratch: Scratch) -> None:
        super().__init__(list(shards.values()), scratch)
        self.by_index = shards

    def sample_share(self, draw: Draw, per_row: float) -> tuple[Sample, int]:
        """Draws only `per_row` keys for each row. Also returns the key up to which that missed nothing."""
        samples, last_sure_key = [], 2**64
        for shard in self.shards:
            size = int(min(draw.size, per_row * shard.n_rows + 64))
            samples.append(shard.sample(draw._replace(size=size)))
            if len(samples[-1].keys) == size < draw.size:
                last_sure_key = min(last_sure_key, int(samples[-1].keys[-1]))
        return Sample.merge(samples, draw.size), last_sure_key

    def labels_by_index(self) -> dict[int, tuple[Array, Array]]:
        return {index: shard.labels() for index, shard in self.by_index.items()}
