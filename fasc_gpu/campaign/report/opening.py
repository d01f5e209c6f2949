"""The top of the report: the main numbers, the command, what was left out, and what the words mean."""

from __future__ import annotations

import os

import numpy as np

from fasc_gpu.analysis import page
from fasc_gpu.analysis.style import counted, percent
from fasc_gpu.campaign.applying import poor_match
from fasc_gpu.campaign.edits import UNCLASSIFIED
from fasc_gpu.campaign.figures import View
from fasc_gpu.campaign.peak_index import IndexBlock
from fasc_gpu.campaign.report.diagnostics import NOTES_AT_TOP, SizeBias, full_budget, ordered_notes
from fasc_gpu.campaign.report.parts import folded, some_particles

_TERMS = {
    "Cluster": "Particles whose spectra are alike, as found by FASC. Its centre stands for them.",
    "Outlier": "A particle that is not similar enough to any cluster's centre.",
    "Similarity": "How alike two spectra are. Under a cosine, 1 is the same pattern and 0 is no shared peak.",
    "Budget": "The most clusters that the run could keep.",
    "Type": "A name for one or more clusters, or for particles picked by a query. A particle has one type.",
    "Unclassified": "The particles that have not been given a type, whether in a cluster or not.",
    "Tag": "A mark on each particle that meets a query, whatever its type. A particle can have several.",
    "Rare group": "A few outliers that are like each other.",
    "Mean spectrum": "Each peak's share of a particle's signal, averaged so that all particles count alike.",
}


def opening(view: View, bias: SizeBias | None) -> str:
    record, census, n_particles = view.data.record, view.table("census"), view.data.n_particles
    names = ", ".join(os.path.basename(path.rstrip("/\\")) for path in record.inputs[:3])
    names += f" and {len(record.inputs) - 3:,} more" * (len(record.inputs) > 3)
    named, clustered = (
        census.drop(UNCLASSIFIED, errors="ignore"),
        int(view.table("clusters")["particles"].sum()),
    )
    headline = {"Particles": f"{n_particles:,}"}
    if view.has_types:
        headline |= {
            "Types": f"{len(named):,}",
            "With a type": percent(named["particles"].sum() / n_particles),
        }
    headline |= {
        "Clusters": f"{len(view.table('clusters')):,}",
        "In clusters": percent(clustered / n_particles),
        "Rare groups": f"{len(view.data.rare.counts):,}",
    }
    notes = ordered_notes(view)
    if (rest := len(notes) - NOTES_AT_TOP) > 0:
        notes[NOTES_AT_TOP:] = [f"and {rest:,} more, under Diagnostics"]
    warning = poor_match(view.data)
    return "".join(
        [
            page.element("div", names, "aside"),
            page.facts(headline, "headline"),
            page.element("pre", record.command),
            f"<div class=warning>{page.notice('Warning', [warning])}</div>" if warning else "",
            page.notice(
                "What was left out", _left_out(view, n_particles - clustered, bias) or ["No particle."]
            ),
            page.notice("How the input was read, and what was left out of it", notes),
            folded("What the words mean", page.facts(_TERMS, "terms")),
        ]
    )


def _left_out(view: View, n_outliers: int, bias: SizeBias | None) -> list[str]:
    data, state, lines = view.data, view.state, []

    def count_empty(block: IndexBlock) -> int:
        return int(np.count_nonzero(~block.totals.any(axis=0) & (state.labels[block.span] < 0)))

    if n_outliers:
        text = f"{some_particles(view, n_outliers)} joined no cluster, being too unlike any centre"
        empty = sum(data.index.map(count_empty))
        text += f" or, in {counted(empty, 'case')}, having no peaks at all" * bool(empty)
        text += ". They are called outliers"
        if view.has_types:
            typed = int(np.count_nonzero(state.types[state.labels < 0]))
            text += f", and edits gave a type to {typed:,}" if typed else ", and count as unclassified"
        lines.append(f"{text}.")
    if view.has_types and (unnamed := int(np.count_nonzero((state.types == 0) & (state.labels >= 0)))):
        why = (
            "no rule fits their cluster"
            if data.rules.types and not view.edits
            else "no rule or edit names them"
        )
        lines.append(f"{some_particles(view, unnamed)} in clusters stayed unclassified, as {why}.")
    if advice := full_budget(view):
        lines.append(advice)
    if bias is not None and bias.is_clear:
        lines.append(bias.text)
    for name in ("time", "size"):
        if name in view.tables and (
            missing := data.n_particles - int(np.nansum(view.tables[name].to_numpy()))
        ):
            lines.append(
                f"The figures by {name} leave out {counted(missing, 'particle')} with no usable {name}."
            )
    return lines
