"""The scores on their own."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from fasc_gpu.backends.common.host import rows_per_task
from fasc_gpu.run.inputs import as_source
from fasc_gpu.runtime.arrays import Array, Csr, mostly_zero, spans, stack
from fasc_gpu.runtime.machine import usable_cpus
from fasc_gpu.runtime.threads import run_tasks, serial_blas
from fasc_gpu.similarity import make_score
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources.axis import bin_width_of, lay_out
from fasc_gpu.sources.base import Source
from fasc_gpu.sources.clean import read_prepared
from fasc_gpu.sources.combined import on_axis


def pairwise_similarity(
    A: Any,
    B: Any = None,
    *,
    similarity: str | Callable[[Array, Array], Any] = "cosine",
    polarity: int | tuple[Any, Any] | None = None,
    missing_polarity: str = "outlier",
    transform: str | None = None,
) -> Array:
    """The float64 similarity of each row of `A` to each row of `B`, exactly as `cluster` computes it.

    `B` defaults to `A`. The inputs and options are those of `cluster`; `transform` applies to both.
    """
    left = as_source(A, "A")
    right = left if B is None else as_source(B, "B")
    if left.mz is not None and right.mz is not None and not np.array_equal(left.mz, right.mz):
        axis = lay_out([left.mz, right.mz], bin_width_of(left.mz) or 1.0)
        left, right = (on_axis(source, axis) for source in (left, right))
    if left.n_columns != right.n_columns:
        raise ValueError(f"A has {left.n_columns} columns but B has {right.n_columns}. They must match.")
    score = make_score(left.n_columns, similarity, polarity, missing_polarity, transform, left.mz)
    result = np.empty((left.n_rows, right.n_rows))
    rows = _prepared(left, score)
    others = rows if B is None else _prepared(right, score)
    across = min(max(2**20 // rows.shape[1], 1), right.n_rows, 512)

    def work(pair: tuple[slice, slice]) -> None:
        block = rows[pair[0]]
        result[pair] = score.compare(
            block if mostly_zero(block) else block.toarray(), others[pair[1]].toarray()
        )

    down = spans(left.n_rows, rows_per_task(rows.nnz / left.n_rows, across))
    with serial_blas():
        run_tasks(work, ((a, b) for a in down for b in spans(right.n_rows, across)), usable_cpus())
    if B is None:
        score.check_symmetry(result)
    return np.add(result, 0.0, out=result)  # turns -0.0 into 0.0


def _prepared(source: Source, score: Score) -> Csr:
    return stack([read_prepared(source, span, score) for span in source.split(2**19, None)])
