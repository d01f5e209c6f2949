"""The Dask backend: workers keep their own partitions, and only centres, sums and pools travel."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from fasc_gpu.backends import Execution
from fasc_gpu.backends.protocol import Backend, Shard
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources.base import Source


class DaskBackend:
    """Centres and the pool are few, so this process compares them itself.

    It does so on the CPU, since a worker may have filled its GPU with rows that it cannot evict.
    """

    name = "dask"

    def __init__(self, client: Any, local: Backend, execution: Execution, cleanup: ExitStack) -> None:
        self.client, self.execution, self.cleanup = client, execution, cleanup
        self.score, self.nearest, self.link, self.pick = local.score, local.nearest, local.link, local.pick

    def load(self, source: Source, advance: Callable[[int], object]) -> Shard:
        from fasc_gpu.backends.dask.shard import DaskShard

        shard = DaskShard(self.client, source, self.score, self.execution)
        self.cleanup.callback(shard.close)
        shard.load(range(len(shard.spans)), advance)
        return shard


def import_distributed() -> Any:
    try:
        import distributed
    except ImportError as error:
        raise ModuleNotFoundError(
            'The Dask backend needs dask.distributed. Run pip install ".[dask]" in the fasc_gpu folder, '
            "or use backend='numba'."
        ) from error
    return distributed


@contextmanager
def open_backend(execution: Execution, source: Source, score: Score) -> Iterator[Backend]:
    """Uses the current Client. Without one, a worker runs in this process for the length of the call."""
    distributed = import_distributed()
    with ExitStack() as stack:
        try:
            client = distributed.get_client()
        except ValueError:
            size = {"n_workers": 1, "threads_per_worker": execution.threads, "memory_limit": 0}
            private = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            cluster = distributed.LocalCluster(processes=False, scheduler_port=0, **size, **private)
            stack.enter_context(cluster)
            # Not the default, or a fit in another thread would adopt a client that is about to close.
            client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        local = stack.enter_context(execution.open_local(source, score, gpu=False))
        yield DaskBackend(client, local, execution, stack)
