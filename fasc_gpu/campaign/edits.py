"""Edits, and the state that they lead to. An edit is a rule, not a list of rows, so it fits other data."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from fasc_gpu.campaign.query import select_by_names
from fasc_gpu.campaign.query_syntax import KEYWORDS, quote
from fasc_gpu.campaign.state import State
from fasc_gpu.runtime.arrays import Array

UNCLASSIFIED = "unclassified"
QUERY_NAMES = ("size", "time", "hour", "cluster", "label", "type", "similarity", "rare")

_LONGEST_NAME = 100

# As it stands in the log. "edit" is its kind, and the other keys are:
#   assign     clusters or query; type; merged, if `merge` made it of clusters
#   tag        query, or None to remove it; tag
#   recluster  query; options; file, which holds the new centres; types, suggested for the new clusters
#   skip       clusters, two that are not to be proposed for merging
#   undo, redo
# After `apply`, an edit whose query mentions rare groups also has rare, the file of those that it means.
Edit: TypeAlias = dict[str, Any]


def check_name(name: object) -> str:
    if not isinstance(name, str):
        raise TypeError(f"A name must be text, not {name!r:.60}.")
    name = " ".join(name.split())
    if not 0 < len(name) <= _LONGEST_NAME or not name.isprintable():
        raise ValueError(f"A name must have 1 to {_LONGEST_NAME} printable characters, unlike {name!r:.120}.")
    return name


def check_tag_name(name: object) -> str:
    if (name := check_name(name)) in (*QUERY_NAMES, "row") or name.lower() in KEYWORDS:
        raise ValueError(
            f"A tag cannot be called {name!r}, which has a meaning of its own in queries and tables."
        )
    return name


def selection_of(given: Any, state: State) -> Edit:
    """Cluster numbers, the name of a type, or a query, as an edit holds them."""
    if isinstance(given, str):
        return {"query": f"type == {quote(given)}" if given in state.type_names else given}
    numbers = list(given) if isinstance(given, Iterable) else [given]
    if not numbers or not all(isinstance(n, Integral) and not isinstance(n, bool) for n in numbers):
        raise TypeError(
            "Choose particles by a list of cluster numbers, the name of a type, or a query. "
            f"A list of rows could not be repeated on other data, and {given!r:.60} is none of these."
        )
    return {"clusters": sorted(set(map(int, numbers)))}


def in_force(log: Iterable[Edit]) -> tuple[list[Edit], list[Edit]]:
    """The edits that have not been undone, and those that could be redone, the next one last."""
    done: list[Edit] = []
    undone: list[Edit] = []
    for edit in log:
        if edit["edit"] in ("undo", "redo"):
            source, target = (done, undone) if edit["edit"] == "undo" else (undone, done)
            if not source:
                raise ValueError(f"There is no edit to {edit['edit']}.")
            target.append(source.pop())
        else:
            done.append(edit)
            undone.clear()
    return done, undone


def parts_chosen_by(edit: Edit, state: State) -> Array | None:
    """A bool for each part, or None if the selection looks at more than clusters and types."""
    if "clusters" not in edit:
        return select_by_names(edit["query"], state.part_labels, state.part_types, state.type_names)
    if unknown := [number for number in edit["clusters"] if not -1 <= number < state.n_clusters]:
        raise ValueError(
            f"There is no cluster {unknown[0]}: there are {state.n_clusters:,}, counted from 0, "
            "and -1 stands for the outliers."
        )
    wanted = np.zeros(state.n_clusters + 1, bool)
    wanted[edit["clusters"]] = True
    return np.asarray(wanted[state.part_labels])


def chosen_by(edit: Edit, state: State, select: Callable[[str, State], Array]) -> Array:
    parts = parts_chosen_by(edit, state)
    return select(edit["query"], state) if parts is None else np.asarray(parts[state.parts.of_particle])


def with_partners(clusters: list[int], held: list[Edit], state: State) -> list[int]:
    """And those that were merged with one of these and still have its type, which would else be parted."""
    types, found = state.main_types().tolist(), set(clusters)
    groups = [
        {cluster for cluster in edit["clusters"] if types[cluster] == kind}
        for edit in held
        if edit.get("merged") and "clusters" in edit
        for kind in {types[cluster] for cluster in edit["clusters"]} - {0}
    ]
    while more := set().union(*(group for group in groups if group & found)) - found:
        found |= more
    return sorted(found)


def merged_type(edit: Edit, state: State, select: Callable[[str, State], Array]) -> str:
    """The commonest type among the chosen that have one, or else a new one after their largest cluster."""
    if (parts := parts_chosen_by(edit, state)) is None:
        chosen = state.parts.of_particle[select(edit["query"], state)]
        counts = np.bincount(chosen, minlength=len(state.part_types))
    else:
        counts = state.parts.counts * parts
    if not counts.any():
        raise ValueError("The selection holds no particle, so there is nothing to merge.")
    if (by_type := np.bincount(state.part_types, counts)[1:]).any():
        return state.type_names[1 + by_type.argmax()]
    by_cluster = np.bincount(state.part_labels + 1, counts)[1:]
    stem = f"Like cluster {by_cluster.argmax()}" if by_cluster.any() else "Merged outliers"
    taken = {state.type_names[place] for place in set(state.part_types.tolist())}
    return next(name for n in range(len(taken) + 1) if (name := stem + f" ({n + 1})" * (n > 0)) not in taken)


def apply_edit(
    edit: Edit,
    state: State,
    select: Callable[[str, State], Array],
    new_labels: Callable[[Edit, Array], Array],
) -> State:
    """`new_labels` gives the chosen particles' clusters, counted from 0, after they were clustered again."""
    if edit["edit"] == "assign":
        if (parts := parts_chosen_by(edit, state)) is not None:
            return state.with_typed_parts(parts, edit["type"])
        return state.with_typed_particles(select(edit["query"], state), edit["type"])
    if edit["edit"] == "skip":
        if len(pair := sorted(set(edit["clusters"]))) != 2 or pair[0] < 0 or pair[1] >= state.n_clusters:
            raise ValueError(f"A pair to skip is two of the {state.n_clusters:,} clusters, not {pair!r:.60}.")
        return replace(state, skipped=state.skipped | {(pair[0], pair[1])})
    if edit["edit"] == "tag":
        if edit["query"] is not None:
            return replace(state, tags={**state.tags, edit["tag"]: select(edit["query"], state)})
        if edit["tag"] not in state.tags:
            raise ValueError(
                f"There is no tag {edit['tag']!r}. There are: {', '.join(state.tags) or 'none'}."
            )
        return replace(state, tags={name: tag for name, tag in state.tags.items() if name != edit["tag"]})
    chosen = chosen_by(edit, state, select)
    labels, found = state.labels.copy(), new_labels(edit, chosen)
    labels[chosen] = np.where(found >= 0, found + state.n_clusters, labels[chosen])
    suggested = np.array([UNCLASSIFIED] * state.n_clusters + edit["types"] + [UNCLASSIFIED])
    types = state.part_types[state.parts.of_particle]
    state = state.divided_anew(labels, state.n_clusters + len(edit["types"]), types, state.type_names)
    for name in dict.fromkeys(edit["types"]):
        state = state.with_typed_parts((suggested == name)[state.part_labels] & (state.part_types == 0), name)
    return state


def describe(edit: Edit) -> str:
    """A sentence that a methods section can quote."""
    if edit["edit"] in ("undo", "redo"):
        return "Undid the last edit." if edit["edit"] == "undo" else "Made the last undone edit again."
    if edit["edit"] == "skip":
        return f"Left clusters {' and '.join(map(str, edit['clusters']))} unmerged."
    if "clusters" in edit:
        subject = f"cluster{'s' * (len(edit['clusters']) > 1)} {', '.join(map(str, edit['clusters']))}"
    else:
        subject = f"the particles with {edit['query']}"
        subject += " (by the rare groups of an earlier campaign)" * ("rare" in edit)
    if edit["edit"] == "assign":
        return f"Assigned {subject} to the type {edit['type']}."
    if edit["edit"] == "tag":
        return (
            f"Removed the tag {edit['tag']}."
            if edit["query"] is None
            else f"Tagged {subject} as {edit['tag']}."
        )
    options = "".join(f", {name}={value}" for name, value in edit["options"].items())
    n_new = len(edit["types"])
    return f"Clustered {subject} again{options}, into {n_new} new cluster{'s' * (n_new != 1)}."


def as_python(edit: Edit) -> str:
    """The call that makes the edit."""
    selection = edit.get("clusters", edit.get("query"))
    arguments: Any = {
        "assign": [selection, edit.get("type")],
        "tag": [selection, edit.get("tag")],
        "recluster": [selection],
        "skip": selection,
    }.get(edit["edit"], [])
    options = (f"{name}={value!r}" for name, value in edit.get("options", {}).items() if name.isidentifier())
    return f"campaign.{edit['edit']}({', '.join([*map(repr, arguments), *options])})"
