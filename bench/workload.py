"""The fit that the experiments on spectra share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import fasc_gpu
from fasc_gpu.backends import Execution
from fasc_gpu.backends.protocol import Backend
from fasc_gpu.run.inputs import as_source
from fasc_gpu.similarity import make_score
from fasc_gpu.sources.base import Source

BUDGET = 50


def fit_spectra(X: Any, n_threads: int, **options: Any) -> "fasc_gpu.Result":
    return fasc_gpu.cluster(
        X,
        similarity="dual-cosine",
        tau_intra=0.7,
        max_clusters=BUDGET,
        n_threads=n_threads,
        progress=False,
        **options,
    )


@contextmanager
def open_numba(X: Any, n_threads: int) -> Iterator[tuple[Backend, Source]]:
    """The Numba backend as `fit_spectra` opens it, and the rows for it to load."""
    source = as_source(X)
    score = make_score(source.n_columns, "dual-cosine", None, "outlier", None)
    with Execution("numba", n_threads, None).open(source, score) as backend:
        yield backend, source
