"""What a report needs beyond the result, small enough to save beside it."""

from __future__ import annotations

import os
import platform
import zlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np

from fasc_gpu._version import __version__
from fasc_gpu.analysis.reasons import REASONS, count_reasons
from fasc_gpu.analysis.tables import Table, by_size, by_time
from fasc_gpu.io.archive import damaged, read_archive, write_archive
from fasc_gpu.result import Result
from fasc_gpu.runtime.arrays import Array

FORMAT_VERSION = 1


class Map(NamedTuple):
    """The part of an embedding that is drawn."""

    points: Array  # (n, 2)
    labels: Array  # (n,)
    centers: Array  # (n_clusters, 2)
    method: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Details:
    """Made by `collect` and `load`. It holds no table with a line for every row."""

    checksum: int  # of the labels that were counted
    reasons: Array  # int64: outliers for each of REASONS
    times: Table | None
    sizes: Table | None
    embedding: Map | None
    inputs: tuple[str, ...]
    notes: tuple[str, ...]
    versions: dict[str, str]

    def check(self, result: Result) -> None:
        if self.checksum != _checksum(result):
            raise ValueError("These details belong to another run. Collect them again for this result.")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .npz file, at exactly this path, that `load` opens. It holds no pickle."""
        facts = {name: getattr(self, name) for name in ("checksum", "inputs", "notes", "versions")}
        arrays = {"reasons": self.reasons}
        for name, table in (("time", self.times), ("size", self.sizes)):
            if table is not None:
                edges = table.edges.view(table.edges.dtype.str)  # old pickles add metadata that .npz lacks
                arrays |= {f"{name}_edges": edges, f"{name}_counts": table.counts}
        if self.embedding is not None:
            arrays |= {name: getattr(self.embedding, name) for name in ("points", "labels", "centers")}
            facts["method"] = self.embedding.method
        write_archive(path, "details", FORMAT_VERSION, facts, arrays)


def collect(
    result: Result,
    source: Any,
    *,
    times: Any = None,
    sizes: Any = None,
    inputs: Iterable[str | os.PathLike[str]] = (),
    notes: Iterable[str] = (),
    embedding: Any = None,
) -> Details:
    """Count what the figures show about the rows of `source`, the data that `result` was made from.

    `times` (datetime64) and `sizes` (micrometres) have one value a row; NaT and NaN are left out.
    `inputs` names the files and `notes` are shown as they are. `embedding` comes from `fasc_gpu.embed`.
    """
    source = result._own_rows(source)
    if embedding is not None:
        arrays = (np.asarray(getattr(embedding, name)) for name in ("points", "labels", "centers"))
        embedding = Map._make([*arrays, str(embedding.method)])
    return Details(
        checksum=_checksum(result),
        times=None
        if times is None
        else by_time(result, _column("times", times, source.n_rows, "M", "datetime64")),
        sizes=None
        if sizes is None
        else by_size(result, _column("sizes", sizes, source.n_rows, "fiu", "numbers")),
        reasons=count_reasons(result, source),
        embedding=embedding,
        inputs=_texts(inputs),
        notes=_texts(notes),
        versions=versions(),
    )


def load(path: str | os.PathLike[str]) -> Details:
    """Open a file written by `Details.save`."""
    facts, arrays = read_archive(path, "details", FORMAT_VERSION)
    try:
        if arrays["reasons"].shape != (len(REASONS),):
            raise ValueError(f"reasons has shape {arrays['reasons'].shape}")
        embedding = None
        if "method" in facts:
            embedding = Map(arrays["points"], arrays["labels"], arrays["centers"], str(facts["method"]))
        return Details(
            checksum=int(facts["checksum"]),
            reasons=arrays["reasons"],
            times=_table(arrays, "time"),
            sizes=_table(arrays, "size"),
            embedding=embedding,
            inputs=_texts(facts["inputs"]),
            notes=_texts(facts["notes"]),
            versions=dict(facts["versions"]),
        )
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(path, "details", error) from error


def versions() -> dict[str, str]:
    found = {"fasc-gpu": __version__, "Python": platform.python_version()}
    for name in ("numpy", "scipy", "numba", "scikit-learn", "umap-learn", "cupy-cuda12x", "cupy-cuda13x"):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found | {"System": f"{platform.system()} {platform.machine()}"}


def _checksum(result: Result) -> int:
    return zlib.crc32(np.ascontiguousarray(result.labels, "<i4").data)


def _column(name: str, values: Any, n_rows: int, kinds: str, wanted: str) -> Array:
    column = np.asarray(values)
    if column.dtype.kind not in kinds:
        raise TypeError(f"{name} must be {wanted}, not {column.dtype}.")
    if column.shape != (n_rows,):
        raise ValueError(f"{name} needs one value for each of {n_rows:,} rows, but has shape {column.shape}.")
    return column


def _texts(given: Any) -> tuple[str, ...]:
    return tuple(map(str, [given] if isinstance(given, str | os.PathLike) else given))


def _table(arrays: dict[str, Array], name: str) -> Table | None:
    if f"{name}_edges" not in arrays:
        return None
    table = Table(arrays[f"{name}_edges"], arrays[f"{name}_counts"])
    if table.counts.shape[1:] != (len(table.edges) - 1,):
        raise ValueError(f"its {name} counts do not fit their bins")
    return table
