"""The report's sections on rare groups and on clusters."""

from __future__ import annotations

from html import escape
from typing import Any

import pandas as pd

from fasc_gpu.analysis import page
from fasc_gpu.analysis.listing import peak_list
from fasc_gpu.analysis.peaks import center_peaks
from fasc_gpu.analysis.style import counted, percent
from fasc_gpu.campaign import folder as files
from fasc_gpu.campaign.figures import View
from fasc_gpu.campaign.report.cards import Cards
from fasc_gpu.campaign.report.parts import (
    Pictures,
    aside,
    diameter,
    folded,
    paragraph,
    table,
    type_name,
    with_command,
)

_MOST_GROUPS, _MOST_PAIRS, _IN_A_FOLD = 200, 50, 50
_NOVELTY = (
    "Novelty is how unlike every cluster a group is: near 0 it resembles one, and at 1 it has nothing in "
    "common with any. Take care with small groups. Those of low novelty arise by chance or as the fringe of "
    "a cluster, and a few spectra of noise can match by chance at any novelty."
)
_BUNCHING = (
    "Bunching is 1 if a group's particles came at one moment, and about 0 if they came like any others. "
    "A few particles often reach 0.5 by chance."
)


def rare_groups(view: View, shown: Pictures) -> str:
    found, listed = view.data.rare, view.table("rare")[:_MOST_GROUPS]
    searched = (
        f"at least {found.min_rows} alike particles among the {counted(found.n_searched, 'outlier')} searched"
    )
    if not len(listed):
        return paragraph(f"There is no group of {searched}.")
    html = paragraph(
        f"The search found {counted(len(found.counts), 'group')} of {searched}, with "
        f"{found.counts.sum():,} particles in all. {_NOVELTY}" + f" {_BUNCHING}" * ("bunching" in listed)
    )
    centers = found.centers[: len(listed)]
    peaks = [center_peaks(view.data.result, view.axis, center, ions=view.ions) for center in centers]
    columns = {
        "Group": list(map(str, listed.index)),
        "Particles": [f"{count:,}" for count in listed["particles"]],
        "Novelty": [f"{novelty:.2f}" for novelty in listed["novelty"]],
    }
    if "bunching" in listed:
        columns["Bunching"] = ["" if pd.isna(value) else f"{value:.2f}" for value in listed["bunching"]]
        columns |= {end.title(): list(map(_minute, listed[end])) for end in ("first", "last")}
    if listed["median_size_um"].notna().any():
        columns["Size"] = list(map(diameter, listed["median_size_um"]))
    columns["Strongest peaks"] = [peak_list(view.axis, of_group, 5) for of_group in peaks]
    html += shown.show("rare", "Rare groups", "The centres of the most novel groups.")
    html += table(columns, zip(*columns.values(), strict=True))
    if (rest := len(found.counts) - len(listed)) > 0:
        html += aside(f"{files.TABLES}/rare.csv also lists the {rest:,} less novel ones.")
    cards = Cards(view.axis, centers, "group")
    drawn = "".join(
        cards.card(n, peaks[n], f"<strong>Group {n}</strong> · {counted(count, 'particle')}", f"group-{n}")
        for n, count in enumerate(listed["particles"])
    )
    return (
        html
        + cards.axes()
        + folded("The spectrum of each of these groups", f"<div class=cards>{drawn}</div>")
    )


def _minute(time: Any) -> str:
    return "" if pd.isna(time) else f"{time:%Y-%m-%d %H:%M}"


def all_clusters(view: View) -> str:
    if not view.has_clusters:
        return ""
    listed = view.table("clusters")
    spectra = view.cluster_spectra[listed.index]
    cards, drawn = Cards(view.axis, spectra, "cluster"), {}
    for place, line in enumerate(listed.itertuples()):
        facts = [
            f"{counted(line.particles, 'particle')} ({percent(line.share)})",
            diameter(line.median_size_um),
        ]
        heading = " · ".join([f"<strong>Cluster {line.Index}</strong>", *map(escape, filter(None, facts))])
        drawn[line.Index] = cards.card(place, view.peaks(spectra[place]), heading, f"cluster-{line.Index}")
    text = f"The mean spectrum of every cluster, with up to {cards.most_stems} of its tallest peaks"
    text += " and its median size." if listed["median_size_um"].notna().any() else "."
    text += " A cluster stands under the type of most of its particles." * view.has_types
    if empty := view.state.n_clusters - len(listed):
        text += f" Not shown: {counted(empty, 'cluster')} without any of these particles."
    html = paragraph(text) + cards.axes()
    for title, part in _folds(view, listed):
        summary = f"{title}: {counted(len(part), 'cluster')}, {counted(part['particles'].sum(), 'particle')}"
        body = "".join(drawn[number] for number in part.index)
        html += folded(summary, f"<div class=cards>{body}</div>", is_open=len(listed) <= 20)
    return html + _merges(view)


def _folds(view: View, listed: Any) -> list[tuple[str, Any]]:
    if view.has_types:
        parts = dict(iter(listed.groupby("type")))
        return [(type_name(view, name), parts[name]) for name in view.table("census").index if name in parts]
    chunks = (listed.iloc[start : start + _IN_A_FOLD] for start in range(0, len(listed), _IN_A_FOLD))
    return [(f"Numbers {part.index[0]} to {part.index[-1]}", part) for part in chunks]


def _merges(view: View) -> str:
    html, pairs = page.element("h3", "Clusters that may be one"), view.table("merges")
    if not len(pairs):
        return html + paragraph("No two clusters are alike enough to suggest a merge.")
    text = "Each of these pairs may be one kind of particle."
    if twins := int(pairs["twins"].sum()):
        text += (
            f" Twins ({counted(twins, 'pair')}) match once one is shifted by a bin, as when the masses drift."
        )
    html += with_command(f"{text} To merge two, give them one type:", "fasc-gpu edit DIR assign A,B NAME")

    def cluster(number: int, name: str) -> str:
        return f'<a href="#cluster-{number}">{number}</a> ' + type_name(view, name) * view.has_types

    lines = (
        (cluster(p.cluster_a, p.type_a), cluster(p.cluster_b, p.type_b), escape(p.why))
        for p in pairs[:_MOST_PAIRS].itertuples()
    )
    html += table(("Cluster", "and cluster", "Why"), lines, "words")
    return html + aside(f"{files.TABLES}/merges.csv lists more." * (len(pairs) > _MOST_PAIRS))
