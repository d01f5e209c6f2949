"""Small groups of alike rows among a result's outliers, and their file format."""

from __future__ import annotations

import html
import os
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from fasc_gpu.backends import Execution
from fasc_gpu.backends.workload import Work
from fasc_gpu.engine.state import canonical_order
from fasc_gpu.io.archive import damaged, read_archive, write_archive
from fasc_gpu.io.chunks import ReadOptions
from fasc_gpu.io.reading import Spectra
from fasc_gpu.result import Result
from fasc_gpu.run.narrowing import narrowed
from fasc_gpu.run.rare.bunching import bunch_in_time
from fasc_gpu.run.rare.groups import Search
from fasc_gpu.run.rare.outliers import Outliers, read_outliers, search_limit
from fasc_gpu.runtime.arrays import Array, spans
from fasc_gpu.runtime.checks import check_integer
from fasc_gpu.runtime.progress import shown, stage
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources.base import SparseSource

__all__ = ["RareGroups", "find_rare", "load"]

FORMAT_VERSION = 1

_KIND = "rare_groups"
_ARRAYS = ("labels", "centers", "counts", "novelty", "first", "last", "bunching", "mz")
_CHECKED_ROWS = 64
_SHOWN_GROUPS, _SHOWN_PEAKS = 10, 5


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RareGroups:
    """Groups of alike outliers, numbered by falling novelty. Made by `find_rare` and `load`.

    Attributes
    ----------
    labels : int32 (n_samples,)
        Each row's group, or -1.
    centers : float32 (n_groups, n_features)
        As `Result.centers`. Every member reaches the result's `tau_intra` to its group's centre.
    counts : int64 (n_groups,)
    novelty : float64 (n_groups,)
        The centre's similarity to itself, which for most scores is 1, less its similarity to the result's
        nearest centre, which is 0 if there are no clusters.
    first, last : datetime64 (n_groups,) or None
        The times of the group's earliest and latest row. None without times, as is `bunching`.
    bunching : float64 (n_groups,) or None
        1 if the group's rows came at one moment, and 0 on average if they came like any other rows; below 0
        they lie further apart than that. It is 1 - d / D, where d is the mean distance in time between two
        of the group's rows and D that between any two rows. Distance is counted in rows measured, so gaps
        and uneven sampling do not count as bunching. NaN if fewer than two of its rows have a time, or if
        all times are the same. By chance, a few rows often reach 0.5.
    mz, names
        Those of the result.
    min_rows : int
    n_searched : int
        How many outliers were searched.
    """

    labels: Array
    centers: Array
    counts: Array
    novelty: Array
    min_rows: int
    n_searched: int
    first: Array | None = None
    last: Array | None = None
    bunching: Array | None = None
    mz: Array | None = None
    names: tuple[str, ...] | None = None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .npz file, at exactly this path, that `fasc_gpu.rare.load` opens. It holds no pickle."""
        arrays = {name: array for name in _ARRAYS if (array := getattr(self, name)) is not None}
        facts = {"min_rows": self.min_rows, "n_searched": self.n_searched, "names": self.names}
        write_archive(path, _KIND, FORMAT_VERSION, facts, arrays)

    def __repr__(self) -> str:
        title, table, rest = self._summary()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  " + "  ".join([*map(str.rjust, line[:-1], widths), line[-1]]) for line in table]
        return "\n".join([title, *lines, *([f"  {rest}"] if rest else [])])

    def _repr_html_(self) -> str:
        title, table, rest = self._summary()
        lines = (
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in line) + "</tr>"
            for tag, line in zip(["th"] + ["td"] * _SHOWN_GROUPS, table, strict=False)
        )
        return f"<div><p>{title}</p><table>{''.join(lines)}</table>{f'<p>{rest}</p>' if rest else ''}</div>"

    def _summary(self) -> tuple[str, list[list[str]], str]:
        """A title, the cells of a table with its header, and a line on the groups that it leaves out."""
        n_groups = len(self.counts)
        title = (
            f"Rare groups: {n_groups:,} of at least {self.min_rows:,} rows, with {self.counts.sum():,} of "
            f"the {self.n_searched:,} outliers searched"
        )
        timing = [] if self.bunching is None else ["bunching", "first", "last"]
        table = [
            ["group", "rows", "novelty", *timing, f"strongest {'columns' if self.mz is None else 'm/z'}"]
        ]
        for group in range(min(n_groups, _SHOWN_GROUPS)):
            if self.bunching is not None and self.first is not None and self.last is not None:
                ends = (str(end[group].astype("M8[s]")).replace("T", " ") for end in (self.first, self.last))
                timing = [f"{self.bunching[group]:.2f}", *(end.replace("Na ", "none") for end in ends)]
            facts = [str(group), f"{self.counts[group]:,}", f"{self.novelty[group]:.3f}"]
            table.append([*facts, *timing, self._strongest(group)])
        rest = f"and {n_groups - _SHOWN_GROUPS:,} more" if n_groups > _SHOWN_GROUPS else ""
        return title, table if n_groups else [], rest

    def _strongest(self, group: int) -> str:
        strength = np.abs(self.centers[group])
        peaks = [c for c in np.argsort(-strength, kind="stable")[:_SHOWN_PEAKS] if strength[c] > 0]
        if self.mz is not None:
            return ", ".join(f"{self.mz[c]:+g}" for c in peaks)
        return ", ".join(self.names[c] if self.names else str(c) for c in peaks)


def find_rare(
    X: Any,
    result: Result,
    min_rows: int = 3,
    *,
    times: Any = None,
    backend: str = "auto",
    n_threads: int | None = None,
    memory_limit: int | str | None = None,
    progress: bool | None = None,
) -> RareGroups:
    """Find small groups of alike rows among the outliers, whether or not the budget of clusters is full.

    Every member reaches the result's `tau_intra` to its group's centre, under the result's own score, and
    that centre reaches no other group's or cluster's. The groups do not depend on the order of the rows.

    Up to 8,192 outliers, all are searched and every pair is compared. Of more, groups start from those that
    are far from every centre (under most scores, up to 0.7 x `tau_intra`), or from the farthest 8,192, and
    rows up to halfway from there to `tau_intra` can join. Pairs are then found by hashing, which can miss a
    loose group of very few rows. A group of low novelty is often only the fringe of a cluster.

    Parameters
    ----------
    X
        The data that was clustered, in any form that `cluster` takes.
    result
        What `cluster` made of it.
    min_rows
        The fewest rows in a group, at least 2. Identical rows count one by one.
    times : datetime64 (n_samples,), optional
        When each row was measured, or NaT. If `X` is what `read` returned, the default is its times.
    backend, n_threads, memory_limit, progress
        As for `cluster`. None of them changes the groups. With "dask", this process does the search.
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must be what `cluster` returned, not {type(result).__name__}.")
    min_rows, n_rows = check_integer("min_rows", min_rows, low=2), len(result.labels)
    execution = Execution(backend, n_threads, None, memory_limit)
    source = result._own_rows(X, execution.scratch)
    times = _times_of(X) if times is None else _checked_times(times, n_rows)
    score = narrowed(result._model.score, source, result._model.prepared)
    clusters, tau = score.layout.from_full(result._model.prepared), result.params["tau_intra"]

    limit = search_limit(result.labels, result.similarities, score.far(tau))
    widest = max((limit + tau) / 2, limit)  # of the rows that may join a group, though not start one
    with stage(progress, "Reading outliers", "rows", n_rows) as advance:
        outliers = read_outliers(
            source, score, result.labels, result.similarities, widest, execution, advance
        )
    _check_same_rows(outliers, score, clusters, source.name)
    execution.work = Work(passes=1, n_centers=len(clusters), pairs=len(outliers.places) ** 2)
    with (
        shown(progress),
        execution.open_local(SparseSource(outliers.table, source.name), score) as opened,
        stage(progress, "Finding rare groups", "pairs") as advance,
    ):
        search = Search(outliers, clusters, tau, min_rows, opened, execution)
        search.run(limit, advance)
        centers, novelty = search.centers, search.novelty()

    grouped = search.labels >= 0
    counts = np.bincount(search.labels[grouped], outliers.copies[grouped], len(centers)).astype(np.int64)
    order = canonical_order(centers, counts)
    order = order[np.argsort(-novelty[order], kind="stable")]
    numbers, labels = np.append(np.argsort(order), -1), execution.scratch.zeros(n_rows, np.int32)
    labels[:] = -1
    for span in spans(len(outliers.origins), 2**18):
        labels[outliers.origins[span]] = numbers[search.labels[outliers.numbers[span]]]
    first, last, bunching = (
        (None, None, None) if times is None else bunch_in_time(times, labels, len(order), execution.scratch)
    )
    return RareGroups(
        labels=labels,
        centers=score.restore(centers[order]),
        counts=counts[order],
        novelty=novelty[order],
        min_rows=min_rows,
        n_searched=len(outliers.origins),
        first=first,
        last=last,
        bunching=bunching,
        mz=result.mz,
        names=result.names,
    )


def _check_same_rows(outliers: Outliers, score: Score, clusters: Array, name: str) -> None:
    """Other rows of the same shape would give groups that mean nothing, so a few are compared again."""
    rows = np.arange(min(len(outliers.places), _CHECKED_ROWS))
    if len(rows) and len(clusters):
        nearest = score.compare(outliers.take(rows), clusters).max(axis=1)
        if len(wrong := np.flatnonzero(~np.isclose(nearest, outliers.similarities[rows], 1e-4, 1e-4))):
            raise ValueError(
                f"Row {outliers.origins[outliers.places[wrong[0]]]} of {name} (counting from 0) is not the "
                "row that the result was made from. Pass the data that was clustered, in the same order."
            )


def _times_of(X: Any) -> Array | None:
    if not isinstance(X, Spectra) or X.metadata is None:
        return None
    import pyarrow as pa

    from fasc_gpu.io.metadata import interpret

    columns = {}
    for name, column in X.metadata.items():
        with suppress(pa.ArrowException):  # A column of the user's own objects holds no times.
            columns[str(name)] = pa.array(column)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # `read` has given them.
        times = interpret(pa.table(columns), ReadOptions()).times
    return None if times is None else _checked_times(times, X.spectra.shape[0])


def _checked_times(times: Any, n_rows: int) -> Array:
    """Times with a zone become UTC."""
    zoned = getattr(getattr(times, "dtype", None), "tz", None) is not None
    array = np.asarray(times, f"M8[{times.dtype.unit}]" if zoned else None)
    if array.dtype.kind != "M":
        raise TypeError(f"times must be datetime64, not {array.dtype}. Convert them with pandas.to_datetime.")
    if array.shape != (n_rows,):
        raise ValueError(
            f"times must have one time for each of the {n_rows:,} rows, not shape {array.shape}."
        )
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def load(path: str | os.PathLike[str]) -> RareGroups:
    """Open a file written by `RareGroups.save`."""
    facts, arrays = read_archive(path, _KIND, FORMAT_VERSION)
    try:
        groups = RareGroups(
            **arrays,
            min_rows=int(facts["min_rows"]),
            n_searched=int(facts["n_searched"]),
            names=None if facts["names"] is None else tuple(map(str, facts["names"])),
        )
        _check_arrays(arrays, groups.names)
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(path, _KIND, error) from error
    return groups


def _check_arrays(arrays: dict[str, Array], names: tuple[str, ...] | None) -> None:
    labels, (n_groups, n_columns) = arrays["labels"], arrays["centers"].shape
    expected = {
        "labels": ("int32", (labels.size,)),
        "centers": ("float32", (n_groups, n_columns)),
        "counts": ("int64", (n_groups,)),
        "novelty": ("float64", (n_groups,)),
    }
    if arrays.keys() & {"first", "last", "bunching"}:
        expected |= dict.fromkeys(("first", "last"), ("datetime64", (n_groups,)))
        expected["bunching"] = ("float64", (n_groups,))
    if "mz" in arrays:
        expected["mz"] = ("float64", (n_columns,))
    for name, (dtype, shape) in expected.items():
        if not arrays[name].dtype.name.startswith(dtype) or arrays[name].shape != shape:
            raise ValueError(f"{name} is {arrays[name].dtype} {arrays[name].shape}")
    if names is not None and len(names) != n_columns:
        raise ValueError("its names do not fit its centres")
    if not -1 <= labels.min() <= labels.max() < n_groups or not np.array_equal(
        np.bincount(labels[labels >= 0], minlength=n_groups), arrays["counts"]
    ):
        raise ValueError("its labels do not fit its counts")
