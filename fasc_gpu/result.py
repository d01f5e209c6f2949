"""What `cluster` returns, and its file format."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fasc_gpu import summary
from fasc_gpu.backends import Execution
from fasc_gpu.backends.protocol import Query
from fasc_gpu.backends.workload import Work
from fasc_gpu.engine.convergence import HISTORY
from fasc_gpu.io import recorded
from fasc_gpu.io.archive import damaged, read_archive, write_archive
from fasc_gpu.model import Model
from fasc_gpu.run.inputs import as_source
from fasc_gpu.run.narrowing import narrowed
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.runtime.progress import shown, stage
from fasc_gpu.runtime.scratch import Scratch
from fasc_gpu.similarity import make_score
from fasc_gpu.similarity.custom import describe
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources.axis import bin_width_of, places_in
from fasc_gpu.sources.base import Source
from fasc_gpu.sources.combined import on_axis, reordered

# 2 adds the reading options, without which `predict` would go wrong. A result that has none is written as 1.
FORMAT_VERSION = 2
FILE_NAME = "result.npz"  # in a results folder


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The clusters of one run. Made by `cluster` and `load`.

    Attributes
    ----------
    labels : int32 (n_samples,)
        Each row's cluster, or -1 for an outlier. Cluster 0 is the largest.
    centers : float32 (n_clusters, n_features)
        Normalised, and after `transform`.
    mz : (n_features,) or None
        The signed m/z of each column of `centers`, where the input said.
    names : tuple of str, or None
        The name of each column of `centers`, where the input had names and no m/z.
    counts : int64 (n_clusters,)
    similarities : float64 (n_samples,)
        To the row's own centre; for an outlier, to the nearest; 0 if there are no clusters.
    stop_reason
        "fixed-point", "limit-cycle", "converged", "plateau", "max-iter" or "stopped".
    objective
        The summed similarity, plus for DASS `density_weight` times the pairs of rows within clusters.
    backend
        The one that ran.
    params
        The options that decide the labels: `cluster(X, **result.params)` repeats the run.
    history : structured array (n_iter,)
        iteration, clusters, outliers, promoted, merged, dissolved, size_stability, center_stability, seconds.
    """

    labels: Array
    centers: Array
    counts: Array
    similarities: Array
    stop_reason: str
    objective: float
    backend: str
    params: dict[str, Any]
    history: Array
    mz: Array | None = None
    names: tuple[str, ...] | None = None
    _model: Model
    _record: tuple[tuple[str, Any], ...] = ()  # No dict, as older pickles fall back on this class default.

    @property
    def n_iter(self) -> int:
        return len(self.history)

    def predict(
        self,
        X: Any,
        *,
        backend: str = "auto",
        n_threads: int | None = None,
        batch_size: int | None = None,
        memory_limit: int | str | None = None,
        progress: bool | None = None,
    ) -> Array:
        """Label rows by the run's own rule, without moving any centre. -1 marks an outlier.

        Columns are matched by m/z if both `X` and the result have an axis, and otherwise by name or order.
        Files are read with the run's own `align`, `align_ions`, `mz_range`, `exclude_mz` and `ms_level`.
        """
        return self._assign(X, backend, n_threads, batch_size, memory_limit, progress)[0]

    @property
    def _reading(self) -> dict[str, Any]:
        """The keywords of `read` that changed the spectra."""
        return dict(self._record)

    @property
    def _bin_width(self) -> float:
        return (None if self.mz is None else bin_width_of(self.mz)) or 1.0

    @property
    def _last_budget(self) -> int | None:
        budget: int | list[int] | None = self.params["max_clusters"]
        return budget[min(self.n_iter, len(budget)) - 1] if isinstance(budget, list) else budget

    def _read(self, X: Any, scratch: Scratch | None = None) -> Source:
        """Files are read as those that were clustered."""
        return as_source(X, "X", self._bin_width, scratch, self._reading)

    def _own_rows(self, X: Any, scratch: Scratch | None = None) -> Source:
        """The data that this result was made from, in its columns, which after `apply` are not the files'."""
        source, (n_rows, n_columns) = self._read(X, scratch), (len(self.labels), self.centers.shape[1])
        if source.mz is None:
            differ = source.names and self.names and tuple(source.names) != self.names
        else:
            differ = self.mz is not None and not np.array_equal(source.mz, self.mz)
        source = self._align(source)[0] if differ else source
        if source.shape != (n_rows, n_columns):
            raise ValueError(
                f"{source.name} is {source.n_rows:,} x {source.n_columns:,}, but the result was made from "
                f"{n_rows:,} x {n_columns:,}. Pass the data that was clustered."
            )
        return source

    def _align(self, X: Any) -> tuple[Source, Model]:
        """The rows, and the model, with the same columns."""
        source, model = as_source(X, bin_width=self._bin_width, record=self._reading), self._model
        if self.names and source.names and source.mz is None:
            source = _matched_by_name(source, self.names)
        if self.mz is not None and source.mz is not None:
            if name := recorded.difference(self._reading, source.reading):
                warnings.warn(
                    f"These clusters were made {recorded.phrase(self._reading, name)} and {source.name} "
                    f"{recorded.phrase(source.reading, name)}, so their peaks may not match.",
                    stacklevel=4,
                )
            if (width := bin_width_of(source.mz)) and bin_width_of(self.mz) not in (None, width):
                raise ValueError(
                    f"{source.name} has bins of {width:g}, but these clusters were made with "
                    f"bin_width={self._bin_width:g}. Read it with that."
                )
            extra = source.mz[places_in(self.mz, source.mz) < 0]
            source, model = (
                on_axis(source, np.append(self.mz, extra)),
                model.widened(extra) if len(extra) else model,
            )
        if source.n_columns != model.score.layout.n_columns:
            raise ValueError(
                f"{source.name} has {source.n_columns} columns, but these clusters were made from "
                f"{model.score.layout.n_columns}. Give it the same columns in the same order."
            )
        return source, model

    def _assign(
        self,
        X: Any,
        backend: str = "auto",
        n_threads: int | None = None,
        batch_size: int | None = None,
        memory_limit: int | str | None = None,
        progress: bool | None = None,
    ) -> tuple[Array, Array]:
        """Labels and similarities."""
        execution = Execution(backend, n_threads, batch_size, memory_limit)
        with shown(progress):
            source, model = self._align(self._read(X, execution.scratch))
        score = narrowed(model.score, source, model.prepared)
        execution.work = Work(passes=1, n_centers=len(model.numbers))
        with (
            shown(progress),
            execution.open(source, score) as opened,
            stage(progress, "Labelling", "rows", source.n_rows) as advance,
        ):
            shard = opened.load(source, advance)
            shard.assign(model.query._replace(centers=score.layout.from_full(model.prepared)))
            return model.read_labels(shard)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .npz file, at exactly this path, that `fasc_gpu.load` opens. It holds no pickle."""
        model, params = self._model, {**self.params, **self._model.score.options}
        arrays = {name: getattr(self, name) for name in ("labels", "centers", "counts", "similarities")}
        arrays |= {"history": self.history, "numbers": model.numbers}
        arrays |= {"prepared_centers": model.prepared, "bonus": model.query.bonus}
        if self.mz is not None:
            arrays["mz"] = self.mz
        if (init := params.pop("init")) is not None:
            arrays["init"] = init
        if callable(function := params["density_function"]):  # `bonus` holds all that predict needs of it
            params["density_function"] = getattr(function, "__name__", type(function).__name__)
        if callable(params["similarity"]):
            params["similarity"] = {"custom": describe(params["similarity"])}
        facts = {name: getattr(self, name) for name in ("stop_reason", "objective", "backend")}
        facts |= {"params": params, "threshold": model.query.threshold}
        facts |= {key: value for key, value in (("names", self.names), ("reading", self._reading)) if value}
        write_archive(path, "result", FORMAT_VERSION if self._record else 1, facts, arrays)

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)


def _matched_by_name(source: Source, names: tuple[str, ...]) -> Source:
    """With the columns in the order of `names`. Columns that were only renamed go by their order."""
    source = reordered(source, source.names or (), names)
    known = set(names)
    for ours, theirs in zip(names, source.names or (), strict=False):
        if ours != theirs and theirs in known and source.n_columns == len(names):
            odd = ", ".join(map(repr, sorted(known ^ set(source.names or ()))[:5])) or repr(theirs)
            raise ValueError(
                f"{source.name} has other columns than these clusters were made from, and in another order: "
                f"see {odd}. Give it the same columns."
            )
    return source


def file_in(path: str | os.PathLike[str]) -> str | os.PathLike[str]:
    """The result file of a results folder. Any other path stays as it is."""
    if not os.path.isdir(path):
        return path
    if not os.path.isfile(file := os.path.join(path, FILE_NAME)):
        raise ValueError(
            f"{os.fspath(path)} holds no {FILE_NAME}; name a folder that `fasc-gpu cluster` wrote"
        )
    return file


def load(path: str | os.PathLike[str], *, similarity: Callable[[Array, Array], Any] | None = None) -> Result:
    """Open a file written by `Result.save`, or the result in a folder written by `fasc-gpu cluster`.

    If it was made with your own `similarity`, pass that again.
    """
    path = file_in(path)
    facts, arrays = read_archive(path, "result", FORMAT_VERSION)
    stored = facts["params"].get("similarity") if isinstance(facts.get("params"), dict) else None
    if isinstance(stored, dict):
        if not callable(similarity):
            raise ValueError(
                f"{os.fspath(path)} was made with a custom similarity ({stored.get('custom')}), and files "
                "hold no code. Pass it again: fasc_gpu.load(path, similarity=your_function)."
            )
        facts["params"]["similarity"] = similarity
    elif similarity is not None:
        raise ValueError(f"{os.fspath(path)} was made with the built-in {stored}. Leave out similarity.")
    try:
        params = {**facts["params"], "init": arrays.get("init")}
        options = (params[name] for name in ("similarity", "polarity", "missing_polarity", "transform"))
        score = make_score(arrays["centers"].shape[1], *options)
        _check_arrays(arrays, score)
        query = Query(arrays["prepared_centers"], arrays["bonus"], float(facts["threshold"]))
        return Result(
            **{name: arrays[name] for name in ("labels", "centers", "counts", "similarities", "history")},
            **{name: facts[name] for name in ("stop_reason", "objective", "backend")},
            params={**params, **score.options},
            mz=arrays.get("mz"),
            names=_checked_names(facts.get("names"), score.layout.n_columns),
            _record=tuple(recorded.from_file(facts.get("reading", {})).items()),
            _model=Model(score, query, arrays["numbers"]),
        )
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise damaged(path, "result", error) from error


def _checked_names(names: Any, n_columns: int) -> tuple[str, ...] | None:
    if names is not None and not (isinstance(names, list) and list(map(type, names)) == [str] * n_columns):
        raise ValueError("its column names do not fit its centres")
    return None if names is None else tuple(names)


def _check_arrays(arrays: dict[str, Array], score: Score) -> None:
    """The kernels take shapes on trust, so a file must earn it."""
    n_rows, (n_clusters, n_columns) = len(arrays["labels"]), arrays["centers"].shape
    expected = {
        "labels": (np.int32, (n_rows,)),
        "similarities": (np.float64, (n_rows,)),
        "centers": (np.float32, (n_clusters, n_columns)),
        "counts": (np.int64, (n_clusters,)),
        "history": (HISTORY, (len(arrays["history"]),)),
        "numbers": (np.int32, (n_clusters,)),
        "prepared_centers": (score.dtype, (n_clusters, score.layout.width)),
        "bonus": (np.float64, (n_clusters,)),
    }
    if "mz" in arrays:
        expected["mz"] = (np.float64, (n_columns,))
    for name, (dtype, shape) in expected.items():
        if (arrays[name].dtype, arrays[name].shape) != (dtype, shape):
            raise ValueError(f"{name} is {arrays[name].dtype} {arrays[name].shape}")
    if n_rows == 0 or not -1 <= arrays["labels"].min() <= arrays["labels"].max() < n_clusters:
        raise ValueError("its labels do not fit its centres")
    if not np.array_equal(np.sort(arrays["numbers"]), np.arange(n_clusters)):
        raise ValueError("its cluster numbers do not fit its centres")
