"""The fit that the experiments on spectra share."""

from typing import Any

import fasc_gpu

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
