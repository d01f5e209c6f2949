"""Fast, exactly reproducible FASC clustering. Start at `cluster`."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fasc_gpu._version import __version__

if TYPE_CHECKING:
    from fasc_gpu import compat, datasets
    from fasc_gpu.api import cluster
    from fasc_gpu.estimator import FASC as FASC
    from fasc_gpu.pairwise import pairwise_similarity
    from fasc_gpu.result import Result, load
    from fasc_gpu.similarity.custom import Similarity
    from fasc_gpu.thresholds import sweep

# FASC is left out, so that `import *` and help() work without scikit-learn.
__all__ = [
    "Result",
    "Similarity",
    "__version__",
    "cluster",
    "compat",
    "datasets",
    "load",
    "pairwise_similarity",
    "sweep",
]

# Loaded on first use, so that importing the package and `fasc-gpu --help` are instant.
_HOMES = {
    "FASC": "estimator",
    "Result": "result",
    "Similarity": "similarity.custom",
    "cluster": "api",
    "load": "result",
    "pairwise_similarity": "pairwise",
    "sweep": "thresholds",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"fasc_gpu.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"fasc_gpu.{name}")
    raise AttributeError(f"module 'fasc_gpu' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
