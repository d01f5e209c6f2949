"""The report's last section: what was chosen, how the run went, and whether it missed something."""

from __future__ import annotations

import math
from html import escape
from typing import Any, NamedTuple

import numpy as np

from fasc_gpu.analysis import page, plot_quality
from fasc_gpu.analysis.plot_rows import size_ticks
from fasc_gpu.analysis.python_call import python_call
from fasc_gpu.analysis.reasons import budget_advice
from fasc_gpu.analysis.style import BLUE, counted
from fasc_gpu.campaign import tables
from fasc_gpu.campaign.figures import View, drawing, layout, picture_of
from fasc_gpu.campaign.figures.series import FEWEST_IN_BIN
from fasc_gpu.campaign.report.methods import how_it_ended
from fasc_gpu.campaign.report.parts import aside, folded, image, paragraph, table

NOTES_AT_TOP = 8
_FEWEST_ON_A_SIDE, _MOST_TEXTS = 30, 200


class SizeBias(NamedTuple):
    counts: Any  # of outliers and of members, by size
    text: str
    is_clear: bool


def size_bias(view: View) -> SizeBias | None:
    """Outliers among coarse and fine particles: split at 1 um, or if few lie on one side, near the median."""
    if "size" not in view.tables:
        return None
    names = ("outliers", "members")
    state = view.state.typed_by_cluster(np.append(np.ones(view.state.n_clusters), 0), names)
    counts = tables.size(view.data, state).reindex(columns=names, fill_value=0)
    totals = counts.sum(axis=1)
    for edge in (1.0, counts.index[np.argmin(np.abs(totals.cumsum() - totals - totals.sum() / 2))]):
        coarse = counts.index >= edge
        if min(sizes := [totals[coarse].sum(), totals[~coarse].sum()]) >= _FEWEST_ON_A_SIDE:
            break
    else:
        return SizeBias(
            counts, "Too few particles differ in size to tell whether outliers are biased by it.", False
        )
    above, below = (
        counts["outliers"][side].sum() / n for side, n in zip((coarse, ~coarse), sizes, strict=True)
    )
    overall = counts["outliers"].sum() / totals.sum()
    error = math.sqrt(overall * (1 - overall) * (1 / sizes[0] + 1 / sizes[1]))
    # Beyond chance, and large enough to change the shares that a paper would give.
    is_clear = bool(abs(above - below) > max(3 * error, 0.05))
    text = f"{above:.0%} of the particles from {edge:.2g} µm up are outliers, and {below:.0%} of the rest."
    if is_clear:
        text += f" So the clusters under-represent the {'larger' if above > below else 'smaller'} particles."
    return SizeBias(counts, text if is_clear else f"{text} That is no clear bias by size.", is_clear)


def full_budget(view: View) -> str | None:
    if view.data.record.earlier is not None or not (advice := budget_advice(view.data.result)):
        return None
    return advice.replace("rows", "particles").replace("max_clusters", "--max-clusters")


def ordered_notes(view: View) -> list[str]:
    """The readers' notes. Those on what was left out come first, as only the first few stand at the top."""
    return sorted(view.data.record.notes, key=lambda note: "left out" not in note)


def diagnostics(view: View, bias: SizeBias | None) -> str:
    record, result, applied = view.data.record, view.data.result, view.data.record.earlier is not None
    html = page.element("h3", "Choices of the earlier analysis" if applied else "Choices")
    lines = ((escape(c.option), escape(f"{c.value}"[:200]), escape(c.reason)) for c in record.choices)
    html += table(("Option", "Value", "Why"), lines, "whole")
    html += folded("All options of the clustering", page.element("pre", python_call(result)))
    html += page.element("h3", "Convergence")
    if applied:
        html += paragraph("No centre moved here. The earlier campaign's report shows how its run converged.")
    else:
        html += paragraph(f"{how_it_ended(result)} {_budget(view)}") + _convergence(view)
    html += page.element("h3", "Outliers") + paragraph(bias.text if bias else "") + _outliers(view, bias)
    for title, texts in {"Input": record.inputs, "More notes": ordered_notes(view)[NOTES_AT_TOP:]}.items():
        if texts:
            html += page.element("h3", title) + page.bullets(texts[:_MOST_TEXTS])
            html += aside(f"campaign.json lists all {len(texts):,}." * (len(texts) > _MOST_TEXTS))
    return html + page.element("h3", "Versions") + page.facts(record.versions | {"Backend": result.backend})


def _budget(view: View) -> str:
    result = view.data.result
    if (budget := result._last_budget) is None:
        return "There was no budget of clusters."
    state = "was full" if len(result.counts) >= budget else "was not full"
    return full_budget(view) or f"The budget of {counted(budget, 'cluster')} {state}."


def _convergence(view: View) -> str:
    with drawing():
        figure, axes = layout.grid(3, 3, 1.3, 0.65)
        plot_quality.cluster_curve(view.data.result, ax=axes[0])
        plot_quality.outlier_curve(view.data.result, ax=axes[1]).set_ylabel("Outliers (%)")
        plot_quality.convergence(view.data.result, ax=axes[2])
    caption = "Stability compares the clusters with those of the iteration before; 1 is no change."
    return image(picture_of(figure), "Convergence", caption)


def _outliers(view: View, bias: SizeBias | None) -> str:
    caption = (
        "How similar members are to their own centre, and outliers to the nearest, before any edit. The "
        "dotted line is the threshold for joining a cluster."
    )
    with drawing():
        figure, axes = layout.grid(1 if bias is None else 2, 2, 1.6, 0.7, 0.8)
        plot_quality.similarities(view.data.result, ax=axes[0]).set_ylabel("Particles per bin")
        if bias is not None:
            totals, starts = bias.counts.sum(axis=1), bias.counts.index.to_numpy()
            shares = 100 * bias.counts["outliers"] / totals.where(totals >= FEWEST_IN_BIN)
            axes[1].plot(starts * 10 ** (1 / 32), shares, "o-", color=BLUE, ms=3, lw=1.2, clip_on=False)
            size_ticks(axes[1], starts[0], starts[-1] * 10 ** (1 / 16), 8)
            axes[1].set(xlabel="Diameter (µm)", ylabel="Outliers (%)", ylim=(0, None))
            caption += f" Right: outliers by size, in bins of at least {FEWEST_IN_BIN} particles."
    return image(picture_of(figure), "Outliers", caption)
