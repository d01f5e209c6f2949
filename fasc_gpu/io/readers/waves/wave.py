"""A wave, which is Igor's name for an array."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from fasc_gpu.runtime.arrays import Array


class Scale(NamedTuple):
    """Point i of a dimension lies at `start + i * step`."""

    start: float = 0.0
    step: float = 1.0
    unit: str = ""


@dataclass
class Contents:
    values: Array
    column_labels: dict[int, str] = field(default_factory=dict)


class Wave(NamedTuple):
    name: str  # inside a data folder, "folder/name"
    shape: tuple[int, ...]
    kind: str  # "real", "text", or one that is not read, such as "complex"
    scales: list[Scale]  # of the rows and of the columns
    load: Callable[[], Contents]
