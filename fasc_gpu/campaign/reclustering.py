"""Clustering a selection again. Its result is kept in a file, whose centres serve for later campaigns too."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fasc_gpu.api import cluster, default_options
from fasc_gpu.campaign.data import Data
from fasc_gpu.campaign.edits import UNCLASSIFIED, Edit
from fasc_gpu.campaign.means import measure_means
from fasc_gpu.campaign.rules import first_met
from fasc_gpu.io.archive import damaged
from fasc_gpu.result import Result, load
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.sources.selected import SelectedSource


def fit(data: Data, chosen: Array, options: Mapping[str, Any]) -> Edit:
    """The keys of the edit that say what was found."""
    if unknown := options.keys() - default_options().keys():
        raise TypeError(f"recluster takes the options of cluster, and {min(unknown)!r} is not one of them.")
    if callable(options.get("similarity")) and options["similarity"] is not data.result.params["similarity"]:
        raise ValueError(
            "The log holds no code, so recluster takes a built-in similarity or the campaign's own."
        )
    if not chosen.any():
        raise ValueError("The selection holds no particle, so there is nothing to cluster.")
    result = cluster(SelectedSource(data.source, chosen), **_inherited(data.result, options) | dict(options))
    groups = np.full(data.n_particles, -1, np.int32)
    groups[chosen] = result.labels
    met = first_met(
        data.rules.types, measure_means(data.index, groups, len(result.counts) + 1), data.mean_scope
    )
    name = f"reclustered_{os.urandom(8).hex()}.npz"
    result.save(data.folder / name)
    return {
        "options": {key: plain(result.params[key]) for key in options if key in result.params},
        "file": name,
        "types": [UNCLASSIFIED if rule < 0 else data.rules.types[rule].name for rule in met[:-1]],
    }


def plain(value: Any) -> Any:
    """An option as JSON can hold it. A function stands by its name, and an array by its shape."""
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    if isinstance(value, np.ndarray) and value.ndim > 1:
        return f"an array of {' x '.join(map(str, value.shape))}"
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value if isinstance(value, str | int | float | None) else str(value)


def _inherited(result: Result, given: Mapping[str, Any]) -> dict[str, Any]:
    left_out = {"init", "n_seeds"}
    if "tau_intra" in given:
        left_out.add("tau_inter")
    if "similarity" in given and "dual" not in str(given["similarity"]).lower():
        left_out |= {"polarity", "missing_polarity"}
    options = {name: value for name, value in result.params.items() if name not in left_out}
    if isinstance(name := options["density_function"], str) and "density_function" not in given:
        if name not in ("sqrt", "log1p"):
            raise ValueError(f"The density_function {name} was saved by name only. Pass it again, or None.")
        options["density_function"] = getattr(np, name)
    return options


def _load(data: Data, edit: Edit) -> Result:
    own = data.result.params["similarity"]
    needs_own = callable(own) and edit["options"].get("similarity", plain(own)) == plain(own)
    return load(data.folder / edit["file"], similarity=own if needs_own else None)


def labels(data: Data, edit: Edit, chosen: Array) -> Array:
    """The new cluster of each chosen particle, or -1."""
    if not chosen.any():
        return np.empty(0, np.int32)
    result = _load(data, edit)
    if (len(result.labels), len(result.counts)) != (chosen.sum(), len(edit["types"])):
        cause = ValueError(f"{edit['file']} does not fit the particles that its edit selects")
        raise damaged(data.folder, "campaign", cause)
    return result.labels


def carry_over(earlier: Data, later: Data, running: Mapping[str, Any], edit: Edit, chosen: Array) -> Array:
    """As `labels`, for a later campaign, whose particles are given to the centres of the earlier one."""
    result = _load(earlier, edit)
    if chosen.any():
        result = relabelled(result, SelectedSource(later.source, chosen), running)
    result.save(later.folder / edit["file"])
    return result.labels if chosen.any() else np.empty(0, np.int32)


def relabelled(result: Result, source: Any, running: Mapping[str, Any]) -> Result:
    """The same clusters, under the same numbers, with these rows in them."""
    labels, similarities = result._assign(source, **running)
    counts = np.bincount(labels + 1, minlength=len(result.counts) + 1)[1:]
    objective = float(similarities[labels >= 0].sum())
    if result.params["rule"] == "dass":
        objective += result.params["density_weight"] * float(counts @ (counts - 1.0)) / 2
    return replace(result, labels=labels, similarities=similarities, counts=counts, objective=objective)
