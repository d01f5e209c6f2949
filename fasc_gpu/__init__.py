"""Fast, exactly reproducible FASC clustering. Start at `cluster`."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fasc_gpu._version import __version__

if TYPE_CHECKING:
    from fasc_gpu import datasets
    from fasc_gpu.api import cluster
    from fasc_gpu.result import Result, load

__all__ = ["Result", "__version__", "cluster", "datasets", "load"]

# Loaded on first use, so that importing the package and `fasc-gpu --help` are instant.
_HOMES = {"cluster": "api", "Result": "result", "load": "result"}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"fasc_gpu.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"fasc_gpu.{name}")
    raise AttributeError(f"module 'fasc_gpu' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
