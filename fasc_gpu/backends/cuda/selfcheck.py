"""A small run through the kernels on one device, held to the NumPy backend bit for bit."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import cupy
import numpy as np
from scipy import sparse

from fasc_gpu.backends.cuda import memory, screen
from fasc_gpu.backends.cuda.backend import CudaBackend
from fasc_gpu.backends.cuda.blocks import Block
from fasc_gpu.backends.cuda.device import Device
from fasc_gpu.backends.cuda.several import SeveralGpus
from fasc_gpu.backends.numpy import NumpyBackend
from fasc_gpu.backends.protocol import Backend, Draw, Picking, Query
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.runtime.scratch import Scratch
from fasc_gpu.similarity import make_score
from fasc_gpu.sources.arrays import from_array
from fasc_gpu.sources.base import Source

_ROWS, _COLUMNS, _CENTERS = 150, 74, 131  # more than two tiles each way, and no multiple of one
_SCREEN_COLUMNS = 1_030


def to_device(array: Array, index: int) -> Any:
    with cupy.cuda.Device(index):
        return memory.upload(array)


def stream_all(backend: Backend) -> None:
    """Move a GPU backend's rows to the host, to come back in so many pieces that buffers are reused."""
    for each in backend.backends if isinstance(backend, SeveralGpus) else [backend]:
        if isinstance(each, CudaBackend):
            each.device.piece_bytes = (
                sum(block.n_bytes for shard in each.shards for block in shard.blocks) // 5
            )
            while each.run(each.evict):
                pass


def first_difference(index: int, similarity: str, kind: str, screens: bool) -> str | None:
    """Dense rows come as a device array. The first queries meet resident rows, and the last streamed."""
    score, rng = make_score(_COLUMNS, similarity), np.random.default_rng(0)
    types = rng.random((5, _COLUMNS)) ** 3 * (rng.random((5, _COLUMNS)) < (0.3 if kind == "sparse" else 0.9))
    dense = types[rng.integers(5, size=_ROWS)] * rng.lognormal(0, 0.5, (_ROWS, _COLUMNS))
    dense[-1] = 0
    prepared = score.prepare(sparse.csr_array(dense)).toarray()
    threshold = float(np.quantile(score.compare(prepared, prepared), 0.95))
    backend = CudaBackend(Device(index, score, screens), 1, _ROWS // 2, Scratch())
    given = from_array(sparse.csr_array(dense) if kind == "sparse" else to_device(dense, index))
    cpu = _answers(NumpyBackend(score, 1, None, Scratch()), from_array(dense), prepared, threshold)
    for (what, expected), (_, actual) in zip(cpu, _answers(backend, given, prepared, threshold), strict=True):
        if not np.array_equal(expected, actual):
            return f"{what} for {kind} rows"
    return None


def _answers(
    backend: Backend, source: Source, prepared: Array, threshold: float
) -> Iterator[tuple[str, Array]]:
    shard = backend.load(source, lambda n_rows: None)
    for state, centers, step in (("", prepared[:_CENTERS], 2**-10), ("streamed ", prepared[-5:-2], 1.0)):
        if state:
            stream_all(backend)
        else:
            picking = Picking(Draw(_ROWS, salt=2), prepared[:2], threshold, threshold, 8, 2)
            shard.assign(Query(centers[:0], np.empty(0), threshold))
            yield "picked rows", backend.pick(shard, picking).toarray()
        tally = shard.assign(Query(centers, -step * np.arange(len(centers)), threshold))
        yield from zip((f"{state}labels", f"{state}similarities"), shard.labels(), strict=True)
        yield f"{state}counts", tally.counts
        yield f"{state}sums", sparse.csr_array(tally.sums).toarray()
    sample = shard.sample(Draw(20, salt=1))
    yield "hashes", sample.hashes
    yield "sampled rows", sample.rows.toarray()


def screen_holds(index: int) -> bool:
    """Whether the tensor cores keep within their bound, also where all of a row's roundings go one way."""
    score, rng = make_score(_SCREEN_COLUMNS, "dual-cosine"), np.random.default_rng(0)
    flat = np.arange(_SCREEN_COLUMNS) % (_SCREEN_COLUMNS // 2) < rng.integers(
        1, _SCREEN_COLUMNS // 2, (20, 1)
    )
    rows = np.vstack([flat, *(rng.normal(size=flat.shape) ** power for power in (1, 2, 7))])
    rows, device = score.prepare(sparse.csr_array(rows)).toarray(), Device(index, score, True)
    with device.active():
        halves = screen.to_halves(device, "halves", Block.upload(device, "rows", rows, dense=True))
        scores = device.room.download(screen.screen(device, halves, len(rows), halves, len(rows)).scores)
        squares = device.room.download(halves).view(np.float16).reshape(screen.PANEL // 16, -1, 16, 16)
    rough = scores[:, : len(rows), : len(rows)] / screen.SCORE_OF_ONE
    # The additions alone, which the whole bound would hide here but which make up most of it for wide rows.
    rounded = squares.transpose(0, 2, 1, 3).reshape(screen.PANEL, 2, -1)[: len(rows)].astype(np.float64)
    lost = np.abs(rough - np.einsum("apc,bpc->pab", rounded, rounded) / screen.SCORE_OF_ONE)
    errors = np.abs(rough.min(axis=0) - score.compare(rows, rows))
    return bool(
        lost.max() <= rounded.shape[2] * screen.ADDITION_ERROR and errors.max() <= screen.error(score.layout)
    )
