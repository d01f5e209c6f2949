"""Fast, exactly reproducible FASC clustering. Start at `analyze` or `cluster`."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fasc_gpu._version import __version__

if TYPE_CHECKING:
    from fasc_gpu import compat, datasets, metrics, plot
    from fasc_gpu.analysis.embedding import embed
    from fasc_gpu.api import cluster
    from fasc_gpu.campaign.campaign import Campaign
    from fasc_gpu.campaign.steps import analyze
    from fasc_gpu.estimator import FASC
    from fasc_gpu.io.reading import read
    from fasc_gpu.pairwise import pairwise_similarity
    from fasc_gpu.rare import find_rare
    from fasc_gpu.result import Result, load
    from fasc_gpu.similarity.custom import Similarity
    from fasc_gpu.thresholds import sweep

__all__ = [
    "FASC",
    "Campaign",
    "Result",
    "Similarity",
    "__version__",
    "analyze",
    "cluster",
    "compat",
    "datasets",
    "embed",
    "find_rare",
    "load",
    "metrics",
    "pairwise_similarity",
    "plot",
    "read",
    "sweep",
]

# Loaded on first use, so that importing the package and `fasc-gpu --help` are instant.
_HOMES = {
    "Campaign": "campaign.campaign",
    "FASC": "estimator",
    "Result": "result",
    "Similarity": "similarity.custom",
    "analyze": "campaign.steps",
    "cluster": "api",
    "embed": "analysis.embedding",
    "find_rare": "rare",
    "load": "result",
    "pairwise_similarity": "pairwise",
    "read": "io.reading",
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
