"""Edits that mention `rare`, in a later campaign.

Each campaign numbers its own rare groups. An edit must go on meaning the groups that it was made for, so
their centres travel with it, and the later outliers are given to them.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fasc_gpu.campaign.data import Data
from fasc_gpu.campaign.edits import Edit
from fasc_gpu.campaign.query import mentions
from fasc_gpu.campaign.reclustering import relabelled
from fasc_gpu.campaign.state import State
from fasc_gpu.io.archive import damaged
from fasc_gpu.model import Model
from fasc_gpu.result import Result, load
from fasc_gpu.run.inputs import as_source
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.sources.clean import read_clean
from fasc_gpu.sources.selected import SelectedSource


def marked(data: Data, edit: Edit) -> Edit:
    """The edit as a later campaign's log holds it."""
    if "rare" in edit or (query := edit.get("query")) is None:
        return edit
    if mentions(query, "name", "rare") or (
        mentions(query, "quoted", "rare") and "rare" not in data.own_names()
    ):
        return {**edit, "rare": _file_of(data)}
    return edit


def carry_over(earlier: Data, later: Data, running: Mapping[str, Any], file: str) -> None:
    groups = _as_result(earlier) if file == _file_of(earlier) else _load(earlier, file)
    if (outliers := later.result.labels < 0).any():
        groups = relabelled(groups, SelectedSource(later.source, outliers), running)
    groups.save(later.folder / file)


def selector(data: Data, edit: Edit) -> Callable[[str, State], Array]:
    """What works out this edit's query."""
    groups = _labels(data, edit["rare"]) if "rare" in edit else None
    return lambda query, state: data.select(query, lambda: state, groups)


def _file_of(data: Data) -> str:
    return f"rare_{data.record.id}.npz"


def _load(data: Data, file: str) -> Result:
    own = data.result.params["similarity"]
    return load(data.folder / file, similarity=own if callable(own) else None)


def _labels(data: Data, file: str) -> Array:
    labels, outliers = np.full(data.n_particles, -1, np.int32), data.result.labels < 0
    if outliers.any():
        if len(found := _load(data, file).labels) != outliers.sum():
            raise damaged(data.folder, "campaign", ValueError(f"{file} does not fit the outliers"))
        labels[outliers] = found
    return labels


def _as_result(data: Data) -> Result:
    """The groups as clusters that can label other spectra."""
    groups, (score, query, _) = data.rare, data.result._model
    n_groups, centers = len(groups.counts), query.centers[:0]
    if n_groups:  # A centre has been through the transform already.
        rows = read_clean(as_source(groups.centers), slice(0, n_groups), replace(score, transform=None))
        centers = score.prepare(sparse.csr_array(rows).astype(np.float64)).toarray()
    query = query._replace(centers=centers, bonus=np.zeros(n_groups))
    model = Model(score, query, np.arange(n_groups, dtype=np.int32))
    return replace(
        data.result, labels=groups.labels, centers=groups.centers, counts=groups.counts, _model=model
    )
