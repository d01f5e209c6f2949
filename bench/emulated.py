"""The measurements of the experiment `gpu_counts`. Each takes the emulator's machine, already installed."""

import warnings
from time import perf_counter
from typing import Any
from unittest import mock

import cupy
import numpy as np

from bench import inputs
from bench.experiments import dense
from bench.workload import fit_spectra
from fasc_gpu.backends import Execution
from fasc_gpu.backends.cuda import memory
from fasc_gpu.backends.cuda.blocks import Block
from fasc_gpu.backends.cuda.prepare import Preparer
from fasc_gpu.backends.cuda.probe import open_device
from fasc_gpu.backends.numba.shard import NumbaShard
from fasc_gpu.backends.protocol import Query
from fasc_gpu.run.inputs import as_source
from fasc_gpu.similarity import make_score

_CAPACITY = 2**35
_WARMING, _COUNTED = 3, 4  # iterations
_DENSE_SAMPLE = 1_024


def iterations(machine: Any, n_rows: int) -> dict[str, Any]:
    machine.capacity, machine.lane_order, totals = _CAPACITY, "forward", []
    X, allocate, sizes = inputs.spectra(n_rows), memory.allocate, list[int]()

    def count(record: object) -> None:
        moved, own_seconds = (
            machine.bus["to_host"] + machine.bus["to_device"],
            perf_counter() - machine.seconds,
        )
        totals.append([machine.n_waits, machine.launches.total(), moved, len(sizes), own_seconds])

    with (
        warnings.catch_warnings(),
        mock.patch.object(memory, "allocate", lambda n: sizes.append(n) or allocate(n)),
    ):
        warnings.filterwarnings("ignore", "Stopped at max_iter")
        fit_spectra(X, 1, backend="cuda", max_iter=_WARMING + _COUNTED, callback=count)
    *counts, seconds = np.diff(totals[_WARMING - 1 :], axis=0).T
    most = dict(
        zip(("waits", "launches", "bytes", "allocations"), map(int, np.max(counts, axis=1)), strict=True)
    )
    return {**most, "seconds": seconds.mean(), "counted": [_WARMING + 1, len(totals)]}


def rescored(machine: Any, n_threads: int) -> dict[str, Any]:
    """The centres are those of the whole fit on the CPU."""
    X = inputs.embeddings(dense.N_ROWS, dense.N_COLUMNS, dense.N_CLUSTERS)
    with mock.patch.object(NumbaShard, "assign", autospec=True, side_effect=NumbaShard.assign) as spy:
        dense.fit(X, n_threads, max_clusters=dense.N_CLUSTERS, backend="numba")
    backend, shard = _loaded(X[:_DENSE_SAMPLE])
    counts = []
    for query in (call.args[1] for call in spy.call_args_list if len(call.args[1].bonus)):
        shard.last_pass = shard.last_pass.empty(X.shape[1])  # or following the centres would be counted too
        memory.fill_bytes(shard.assigned, 0xFF)
        backend.device.n_rescored = cupy.zeros(1, np.int64)
        shard.assign(query)
        counts.append(int(backend.device.n_rescored.get()[0]))
    return {"most": max(counts) / _DENSE_SAMPLE, "rows": _DENSE_SAMPLE}


def grids(machine: Any) -> dict[str, int]:
    """The sizes of launches do not depend on the values, so the rows are blank and no kernel is run."""

    def blank(preparer: Preparer, clean: object, rows: slice, hashes: Any) -> Block:
        shape = len(hashes), preparer.layout.width
        return Block(len(hashes), preparer.layout, None, None, cupy.empty(shape, np.int32))

    fewest = {}
    open_device(0, make_score(2))
    machine.capacity, machine.poison, machine.skip_blocks = _CAPACITY, False, lambda name, n_blocks: n_blocks
    for width in (768, 4096):
        with mock.patch.object(Preparer, "from_host", blank):
            backend, shard = _loaded(np.broadcast_to(np.float32(1), (dense.N_ROWS, width)))
        for backend.device.screens, kind in ((True, "tensor cores"), (False, "plain")):
            for n_centers in (50, dense.N_CLUSTERS):
                backend.centers.of(centers := np.eye(n_centers, width, dtype=np.float32)).halves  # noqa: B018
                shard.last_pass, first = shard.last_pass.empty(width), len(machine.grids)
                shard.assign(Query(centers, np.zeros(n_centers), 0.6))
                sizes = [n_blocks for _, n_blocks in machine.grids[first:]]
                name = f"{width:,} columns, {kind}"
                fewest[name] = min(fewest.get(name, sizes[0]), *sizes)
        del backend, shard
    return fewest


def _loaded(X: Any) -> tuple[Any, Any]:
    source, score = as_source(X), make_score(X.shape[1])
    open_device(0, score)
    with Execution("cuda", 1, None).open(source, score) as backend:
        return backend, backend.load(source, lambda n_rows: None)
