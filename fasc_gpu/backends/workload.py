"""Whether a job is done sooner by NumPy, which starts at once, or by Numba or a GPU, which have to load.

All agree to the bit, so a wrong estimate costs only time. The times below are rough ones for one core.
Only their ratios matter, and those vary little between machines.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fasc_gpu.similarity.score import Score
from fasc_gpu.sources.base import DenseSource, Source

_NEGLIGIBLE_SECONDS = 0.5
_LOADING_SECONDS = 1.5  # to import Numba and read the kernels from its cache
_COMPILING_SECONDS = 15.0
GPU_SECONDS = 3.0  # a guess at importing CuPy, starting CUDA and the self-check

_USUAL_PASSES, _USUAL_BUDGET = 20, 50
_POOL_ROWS = 4_096  # that a fit of few rows compares with each other at a time
_ROWS_PER_OUTLIER = 6
_SAMPLE_ROWS = 256

_seconds_asked: defaultdict[str, float] = defaultdict(float)  # of this process so far, by score


class Work(NamedTuple):
    """What a backend is about to be asked."""

    passes: int  # over all rows
    n_centers: int  # in each of them
    pairs: int = 0  # of rows that are compared with each other

    @staticmethod
    def of_fits(
        n_rows: int, budget: int | None = _USUAL_BUDGET, max_iter: int = _USUAL_PASSES, n_fits: int = 1
    ) -> Work:
        """The first iteration links a pool of all rows, and each later one a pool of the outliers."""
        passes, n_centers = min(max_iter, _USUAL_PASSES), min(budget or n_rows, n_rows // 4 + 1)
        first, later = min(n_rows, _POOL_ROWS), min(n_rows // _ROWS_PER_OUTLIER, _POOL_ROWS)
        pairs = first**2 // 2 + passes * (later**2 // 2 + 2 * n_centers**2)
        return Work(n_fits * passes, n_centers, n_fits * pairs)


def choose(work: Work, source: Source, score: Score, is_compiled: Callable[[bool], bool]) -> Iterator[str]:
    """The backends to try, in order. `is_compiled(dense)` is slow, and is asked only if its answer matters.

    Jobs add up, so that a loop of small ones leaves NumPy once waiting for another backend would have paid.
    """
    peaks = _peaks_per_row(source)
    dense = score.dot and 2 * peaks >= source.n_columns
    total = seconds = _numpy_seconds(work, source, score, peaks, dense)
    if seconds > _NEGLIGIBLE_SECONDS:
        total = _seconds_asked[score.name] = _seconds_asked[score.name] + seconds
    if total > GPU_SECONDS or source.device is not None:
        yield "cuda"
    small = total <= _LOADING_SECONDS or (total <= _COMPILING_SECONDS and not is_compiled(dense))
    yield "numpy" if small else "numba"


def _numpy_seconds(work: Work, source: Source, score: Score, peaks: float, dense: bool) -> float:
    width, dot = score.layout.width, score.dot
    # In nanoseconds. BLAS multiplies dense rows, SciPy sparse ones, and other scores take many array steps.
    compare = 10 + peaks * (0.07 if dense else 0.45 if dot else 40)
    assign = 25 * peaks + work.n_centers * (compare + 10)
    # Rows are linked against dense tiles, which hold fewer rows the wider they are.
    link = compare + 4 * width * max(2**-9, width * 2**-21)
    return (work.passes * source.n_rows * assign + work.pairs * link) / 1e9


def _peaks_per_row(source: Source) -> float:
    if isinstance(source, DenseSource) and source.device is None and source.array.dtype.kind in "biuf":
        sample = source.array[:: source.n_rows // _SAMPLE_ROWS + 1]
        return int(np.count_nonzero(sample)) / len(sample)
    return source.n_entries / max(source.n_rows, 1)
