"""A campaign's answers, as the lists and numbers that the page draws."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from fasc_gpu.analysis.ions import CAVEAT, name_ions
from fasc_gpu.campaign import edits
from fasc_gpu.campaign.campaign import Campaign
from fasc_gpu.campaign.figures.colors import campaign_colors
from fasc_gpu.campaign.inspecting.inspector import Summary
from fasc_gpu.campaign.inspecting.listing import list_rare, list_state
from fasc_gpu.campaign.inspecting.selection import Selection
from fasc_gpu.campaign.means import Means
from fasc_gpu.campaign.merges import why
from fasc_gpu.campaign.query_syntax import spell_name
from fasc_gpu.explorer import forms
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.runtime.checks import check_integer

Reply = dict[str, Any]

_MOST_PEAKS, _MOST_PAIRS = 5000, 30
_ID = re.compile(r"(?i)(.*[ _.])?(id|particle|spectrum|scan|name|title)([ _.]?(id|no|number|name))?")


def about(campaign: Campaign) -> Reply:
    """What no edit changes."""
    data, axis, params = campaign._data, campaign._inspector.axis, campaign.result.params
    higher = {"tau_intra": round((1 + params["tau_intra"]) / 2, 3)} if 0 < params["tau_intra"] < 1 else {}
    inherited = {**params, "tau_inter": "as above"}
    rare = zip(list_rare(campaign._inspector, campaign._state), campaign.rare.novelty.tolist(), strict=True)
    return {
        "name": data.folder.name,
        "folder": str(data.folder),
        "particles": data.n_particles,
        "axis": {
            "label": axis.label,
            "isMz": axis.is_mz,
            "places": [_number(place) for place in axis.places.tolist()],
            "names": axis.names,
            "terms": [data.term(column) for column in range(data.n_columns)],
        },
        "rare": [{"summary": _summary(summary), "novelty": _number(novelty)} for summary, novelty in rare],
        "recluster": forms.describe(forms.CLUSTERING, higher, inherited),
        "caveat": CAVEAT if data.rules.text else "",
    }


def listing(campaign: Campaign, has: Any = None) -> Reply:
    """The clusters' summaries are most of it, and are left out if the page `has` those of this partition."""
    data, state, inspector = campaign._data, campaign._state, campaign._inspector
    found, (held, undone) = list_state(inspector, state), edits.in_force(campaign._log)
    colors, candidates = campaign_colors(data, held), inspector.pairs(state)
    main_types = [state.type_names[place] for place in state.main_types().tolist()]
    return {
        "revision": len(campaign._log),
        "undo": edits.describe(held[-1]) if held else None,
        "redo": edits.describe(undone[-1]) if undone else None,
        "everything": _summary(found.everything),
        "types": [
            {
                "name": name,
                "color": colors[name],
                "summary": _summary(summary),
                "clusters": [[label, own and _summary(own)] for label, own in found.shares[name].items()],
            }
            for name, summary in found.types.items()
        ],
        "clusters": [[label, main_types[label]] for label in found.clusters],
        "partition": (partition := inspector.facts(state).number),
        "summaries": None if has == partition else list(map(_summary, found.clusters.values())),
        "tags": [[name, spell_name(name), int(np.count_nonzero(tag))] for name, tag in state.tags.items()],
        "words": data.query_names(state),
        "pairs": [
            {
                "clusters": [pair.a, pair.b],
                "cosines": [_number(match.similarity) for match in pair.matches],
                "shifts": [match.shift for match in pair.matches],
                "why": why(pair, data.result.mz is not None),
            }
            for pair in candidates.best(_MOST_PAIRS, candidates.undecided(state))
        ],
    }


def look(selection: Selection) -> Reply:
    grid, state = selection._grid, selection._state
    histograms = {}
    for name, dimension in grid.dimensions.items():
        selected, rest = selection._histogram(dimension)
        edges, bins = dimension.edges, selection._brushes.get(name)
        histograms[name] = {
            "edges": (np.datetime_as_string(edges, "ms") if name == "time" else edges).tolist(),
            "selected": selected[:-1].tolist(),
            "rest": rest[:-1].tolist(),
            "missing": int(selected[-1]),
            "brush": bins and [bins.start, bins.stop],
        }
    by_type = zip(state.type_names, selection._by_type().tolist(), strict=True)
    return {
        "query": selection.query,
        "particles": len(selection),
        "types": sorted(([name, count] for name, count in by_type if count), key=lambda item: -int(item[1])),
        "histograms": histograms,
        "steps": grid.steps,
    }


def members(selection: Selection) -> Reply:
    rows, shares, columns = selection._members
    return {
        "particles": len(selection),
        "rows": rows.tolist(),
        "clusters": selection._state.labels[rows].tolist(),
        "columns": columns.tolist(),
        "permille": np.rint(1000 * shares[:, columns].toarray()).astype(int).tolist(),
    }


def spectrum(campaign: Campaign, means: Means, n_particles: int) -> Reply:
    """`means` may be of fewer than all `n_particles`."""
    mean = means.spectra[0]
    reply = _peaks(campaign, mean)
    return reply | {
        "frequencies": means.frequencies[0, reply["columns"]].round(6).tolist(),
        "measured": int(means.counts[0]),
        "particles": n_particles,
    }


def particle(campaign: Campaign, row: int) -> Reply:
    data, state = campaign._data, campaign._state
    row = check_integer("row", row, low=0, high=data.n_particles - 1)
    columns = [] if data.metadata is None else zip(data.own_names(), data.metadata.columns, strict=True)
    given = [[name, "" if (value := column[row].as_py()) is None else str(value)] for name, column in columns]
    return _peaks(campaign, data.shares(data.spectra(np.array([row]))).toarray()[0]) | {
        "row": row,
        "id": next((value for name, value in given if _ID.fullmatch(name) and value), None),
        "metadata": given,
        "cluster": int(state.labels[row]),
        "type": state.type_names[state.part_types[state.parts.of_particle[row]]],
        "tags": [name for name, tag in state.tags.items() if tag[row]],
        "similarity": _number(float(data.result.similarities[row])),
    }


def log(campaign: Campaign) -> Reply:
    lines = zip(campaign.log.itertuples(), campaign._log, strict=True)
    return {
        "lines": [
            {
                "at": edit.get("at"),
                "description": line.description,
                "undone": not (line.in_force or line.edit in ("undo", "redo")),
                "python": edits.as_python(edit),
            }
            for line, edit in lines
        ],
        "opening": f"campaign = fasc_gpu.Campaign.open({str(campaign.folder)!r})",
    }


def _peaks(campaign: Campaign, values: Array) -> Reply:
    axis = campaign._inspector.axis
    present = np.flatnonzero((values != 0) & np.isfinite(axis.places))
    columns = np.sort(present[np.argsort(-np.abs(values[present]), kind="stable")[:_MOST_PEAKS]])
    ions = name_ions(axis.places, values) if axis.is_mz and campaign._data.rules.text else {}
    return {
        "columns": columns.tolist(),
        "values": values[columns].round(9).tolist(),
        "hidden": len(present) - len(columns),
        "ions": list(ions.items()),
    }


def _summary(summary: Summary) -> list[Any]:
    return [summary.particles, _number(summary.median_size), summary.places, summary.heights]


def _number(value: float) -> float | None:
    return value if math.isfinite(value) else None
