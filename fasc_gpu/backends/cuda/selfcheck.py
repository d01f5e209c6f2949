"""A small run through every kernel on the current device, held to the NumPy backend bit for bit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from fasc_gpu.backends.cuda.backend import CudaBackend
from fasc_gpu.backends.numpy import NumpyBackend
from fasc_gpu.backends.protocol import Backend, Draw, Query
from fasc_gpu.runtime.arrays import Array, Rows
from fasc_gpu.runtime.scratch import Scratch
from fasc_gpu.similarity import make_score
from fasc_gpu.sources.arrays import from_array

_ROWS, _COLUMNS, _CENTERS = 150, 74, 67  # more than one tile each way, and no multiple of one


def first_difference(similarity: str) -> str | None:
    score, rng = make_score(_COLUMNS, similarity), np.random.default_rng(0)
    for kind, fill in (("sparse", 0.3), ("dense", 0.9)):
        types = rng.random((5, _COLUMNS)) ** 3 * (rng.random((5, _COLUMNS)) < fill)
        dense = types[rng.integers(5, size=_ROWS)] * rng.lognormal(0, 0.5, (_ROWS, _COLUMNS))
        dense[-1] = 0
        prepared = score.prepare(sparse.csr_array(dense)).toarray()
        threshold = float(np.quantile(score.compare(prepared, prepared), 0.95))
        rows: Rows = sparse.csr_array(dense) if kind == "sparse" else dense
        cpu = _answers(NumpyBackend(score, 1, None, Scratch()), rows, prepared, threshold)
        gpu = _answers(CudaBackend(score, 1, None, Scratch()), rows, prepared, threshold)
        for (what, expected), (_, actual) in zip(cpu, gpu, strict=True):
            if not np.array_equal(expected, actual):
                return f"{what} for {kind} rows"
    return None


def _answers(backend: Backend, rows: Rows, prepared: Array, threshold: float) -> Iterator[tuple[str, Array]]:
    shard = backend.load(from_array(rows), lambda n_rows: None)
    for centers, step in ((prepared[:_CENTERS], 2**-10), (prepared[-5:-2], 1.0)):
        tally = shard.assign(Query(centers, -step * np.arange(len(centers)), threshold))
        yield from zip(("labels", "similarities"), shard.labels(), strict=True)
        yield from zip(("counts", "sums"), tally, strict=True)
    sample = shard.sample(Draw(20, salt=1))
    yield "hashes", sample.hashes
    yield "sampled rows", sample.rows.toarray()
    yield "neighbour counts", backend.link(prepared[:-1], threshold).cover(np.ones(_ROWS - 1, np.int64), 8, 2)
