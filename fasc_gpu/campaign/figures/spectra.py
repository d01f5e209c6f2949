"""Figures that are grids of mirror spectra: of types, clusters, pairs of clusters and rare groups."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fasc_gpu.analysis import style
from fasc_gpu.analysis.mirror import draw_peaks
from fasc_gpu.analysis.peaks import Peaks, center_peaks, reach, reaches
from fasc_gpu.campaign.figures import layout
from fasc_gpu.campaign.figures.colors import nth_color
from fasc_gpu.campaign.figures.view import View
from fasc_gpu.runtime.arrays import Array

MOST_GROUPS, _MOST_CLUSTERS, _MOST_PAIRS = 4, 6, 2


class _Panel(NamedTuple):
    title: str
    color: str | None
    values: Array
    peaks: Peaks


def spectra(view: View) -> Figure:
    return _of_types(view, "spectra")[0]


def peaks(view: View) -> Figure:
    figure, axes = _of_types(view, "peaks")
    for ax in axes:
        ax.set_yticks(ax.get_yticks(), [f"{abs(tick) * 100:.0f}" for tick in ax.get_yticks()])
    layout.label_edges(axes, 2, view.axis.label, "With the peak (%)")
    return figure


def clusters(view: View, *, clusters: Iterable[int] | None = None) -> Figure:
    wanted = view.largest_clusters()[:_MOST_CLUSTERS] if clusters is None else clusters
    chosen = style.choose(wanted, view.state.n_clusters, _MOST_CLUSTERS)
    return _draw(view, [_cluster(view, c) for c in chosen])[0] if chosen else layout.empty("No clusters")


def merges(view: View, **options: Any) -> Figure:
    """The first pairs of the table, each on a line."""
    if not len(pairs := view.table("merges", **options)[:_MOST_PAIRS]):
        return layout.empty("No clusters are alike enough to merge")
    panels = [_cluster(view, number) for number in pairs[["cluster_a", "cluster_b"]].to_numpy().ravel()]
    return _draw(view, panels, reach(view.axis, [panel.values for panel in panels]))[0]


def rare(view: View, *, groups: Iterable[int] | None = None) -> Figure:
    found, panels = view.data.rare, []
    for group in range(len(found.counts))[:MOST_GROUPS] if groups is None else groups:
        if group not in range(len(found.counts)):
            raise ValueError(
                f"There is no rare group {group!r}: there are {len(found.counts):,}, counted from 0."
            )
        title = f"Group {group}: {found.counts[group]:,} particles, novelty {found.novelty[group]:.2f}"
        center = found.centers[group]
        panels.append(
            _Panel(title, None, center, center_peaks(view.data.result, view.axis, center, ions=view.ions))
        )
    return _draw(view, panels)[0] if panels else layout.empty("No rare groups")


def _cluster(view: View, number: int) -> _Panel:
    table, values = view.table("clusters"), view.cluster_spectra[number]
    if number not in table.index:
        raise ValueError(f"Cluster {number} has no particles in this campaign.")
    name, title, color = table["type"][number], f"Cluster {number}", nth_color(number)
    if view.has_types:
        title, color = f"{title}: {layout.short(name, 1.2)}", view.colors[name]
    return _Panel(f"{title} (n = {table['particles'][number]:,})", color, values, view.peaks(values))


def _of_types(view: View, name: str) -> tuple[Figure, list[Axes]]:
    table, census, panels = view.table(name), view.table("census"), []
    for kind in (kinds := view.shown(table))[: layout.MOST_PANELS]:
        values, found = table[kind].to_numpy(), view.peaks_of_type(kind)
        if name == "peaks":  # The names of ions come from the areas, whose ratios they depend on.
            columns = np.flatnonzero((values > 0) & np.isfinite(view.axis.places))
            columns = columns[np.argsort(-values[columns], kind="stable")]
            places = view.axis.places[columns]
            found = Peaks(places, np.where(places < 0, -1, 1) * values[columns], found.ions)
        facts = f"n = {census['particles'][kind]:,}; {style.percent(census['share'][kind])}"
        panels.append(_Panel(f"{layout.short(kind, 1.5)} ({facts})", view.colors[kind], values, found))
    figure, axes = _draw(view, panels)
    layout.say_rest(figure, len(kinds) - len(panels))
    return figure, axes


def _draw(
    view: View, panels: Sequence[_Panel], shared: tuple[float, float] | None = None
) -> tuple[Figure, list[Axes]]:
    mirrored = bool((view.axis.places < 0).any())
    figure, axes = layout.grid(len(panels), 2, 1.6 if mirrored else 1.0, 0.32, 0.5)
    ranges = [shared] * len(panels) if shared else reaches(view.axis, [panel.values for panel in panels])
    for ax, panel, limits in zip(axes, panels, ranges, strict=True):
        draw_peaks(ax, view.axis, panel.peaks, panel.title, limits, panel.color)
    layout.label_edges(axes, 2, view.axis.label, "Relative intensity")
    return figure, axes
