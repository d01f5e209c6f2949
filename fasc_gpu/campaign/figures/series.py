"""Figures by time, by hour of the day and by size. Each is drawn from the table of counts."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch
from matplotlib.ticker import MaxNLocator

from fasc_gpu.analysis import page, style
from fasc_gpu.analysis.plot_rows import duration, size_ticks, time_ticks
from fasc_gpu.campaign.figures import layout
from fasc_gpu.campaign.figures.colors import DARK_GREY
from fasc_gpu.campaign.figures.view import View
from fasc_gpu.campaign.tables import known_times, time_step
from fasc_gpu.runtime.arrays import Array

FEWEST_IN_BIN = 10  # particles, for a share to mean something
_ACROSS, _PER_DECADE = 4, 16
_NOT_SAMPLED = "not sampled"
_STEP_NAMES = {"1 s": "second", "1 min": "minute", "1 h": "hour", "1 d": "day"}


def time(view: View, *, every: Any = None, fractions: bool = False) -> Figure:
    counts = view.table("time", **({} if every is None else {"every": every}))
    starts = counts.index.to_numpy()
    step = starts[1] - starts[0] if len(starts) > 1 else time_step(known_times(view.data), every)
    edges = dates.date2num(np.append(starts, starts[-1] + step))  # type: ignore[no-untyped-call]
    per = f"per {_STEP_NAMES.get(duration(step), duration(step))}"
    figure, axes = _stacked(view, counts, edges, fractions, per)
    time_ticks(axes[0])
    axes[0].xaxis.get_offset_text().set_fontsize(layout.SMALL)
    axes[0].set_xlabel("Time")
    return figure


def diurnal(view: View, *, fractions: bool = False) -> Figure:
    counts, edges = view.table("diurnal"), np.arange(25.0)
    if fractions:
        figure, axes = _stacked(view, counts, edges, True, "per hour")
    else:
        figure, axes = _panels(view, counts, edges)
    for ax in axes:
        ax.set_xticks(range(0, 25, 3 if fractions else 6))
    layout.label_edges(axes, _ACROSS, "Hour of the day", "Share (%)" if fractions else "Particles per hour")
    return figure


def size(view: View, *, bins_per_decade: int = _PER_DECADE, fractions: bool = False) -> Figure:
    counts = view.table(
        "size", **({} if bins_per_decade == _PER_DECADE else {"bins_per_decade": bins_per_decade})
    )
    edges = np.append(counts.index, counts.index[-1] * 10 ** (1 / bins_per_decade))
    figure, axes = (
        _stacked(view, counts, edges, True, "per bin") if fractions else _panels(view, counts, edges)
    )
    # The shares of a few stray particles at either end would be the largest marks in the figure.
    full = np.flatnonzero(counts.sum(axis=1) >= FEWEST_IN_BIN)
    low, high = edges[[full[0], full[-1] + 1] if fractions and len(full) > 2 else [0, -1]]
    for ax in axes:
        size_ticks(ax, low, high, 12 if fractions else 6)
        if not fractions:
            ax.minorticks_off()  # They take half the time of a small panel.
    layout.label_edges(axes, _ACROSS, "Diameter (µm)", "Share (%)" if fractions else "Particles per bin")
    return figure


def _steps(ax: Axes, tops: Array, edges: Array, floor: Any = 0, **look: Any) -> StepPatch:
    """Not `stairs`, which goes through every corner in Python to find the limits."""
    look.setdefault("lw", 0)
    patch = StepPatch(tops, edges, baseline=floor, fill=True, **look)
    ax.add_artist(patch)
    return patch


def _gaps(ax: Axes, totals: Array, edges: Array) -> list[StepPatch]:
    if not np.isnan(totals).any():
        return []
    look = {"facecolor": "white", "edgecolor": "#BBBBBB", "hatch": "////", "label": _NOT_SAMPLED}
    return [
        _steps(ax, np.where(np.isnan(totals), 1, np.nan), edges, transform=ax.get_xaxis_transform(), **look)
    ]


def _count_axis(ax: Axes, edges: Array, counts: Array, most_ticks: int) -> None:
    highest = np.nanmax(counts, initial=0) or 1
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, 1.06 * highest))
    ax.yaxis.set_major_locator(MaxNLocator(most_ticks, steps=[1, 2, 5, 10], integer=bool(highest >= 1)))
    ax.yaxis.set_major_formatter("{x:,.10g}")


def _tick_room(counts: Array) -> float:
    return layout.inches([f"{max(np.nanmax(counts, initial=0), 1000):,.0f}"], layout.SMALL)


def _stacked(view: View, counts: Any, edges: Array, fractions: bool, per: str) -> tuple[Figure, list[Axes]]:
    """Shares have the number of all particles above them, which tells how far to trust them."""
    names, totals = view.shown(counts), counts.to_numpy(float).sum(axis=1)
    columns, room = layout.legend_room([*names, _NOT_SAMPLED], 2.8)
    margins = {"left": _tick_room(totals) + 0.45, "right": room, "top": 0.1, "bottom": 0.45}
    figure = page.new_figure(3.1, max(layout.WIDTH, room + 5), **margins)
    cells = figure.add_gridspec(2, 1, height_ratios=(1, 3.6), hspace=0.12)
    ax = top = layout.start(figure.add_subplot(cells[1] if fractions else cells[:]))
    layers = counts[names].to_numpy(float).T
    if fractions:
        layers = 100 * layers / np.where(totals > 0, totals, np.nan)
    floor, handles = np.zeros(len(totals)), []
    for name, layer in zip(names, layers, strict=True):
        handles.append(_steps(ax, floor + layer, edges, floor, facecolor=view.colors[name], label=name))
        floor = floor + layer
    if fractions:
        ax.set(xlim=(edges[0], edges[-1]), ylim=(0, 100), ylabel="Share (%)")
        top = layout.start(figure.add_subplot(cells[0], sharex=ax))
        top.xaxis.set_visible(False)
        _steps(top, totals, edges, facecolor=DARK_GREY)
        _gaps(top, totals, edges)
    _count_axis(top, edges, totals if fractions else floor, 2 if fractions else 5)
    top.set_ylabel(f"Particles\n{per}" if fractions else f"Particles {per}")
    handles = handles[::-1] + _gaps(ax, totals, edges)
    names = [str(handle.get_label()) for handle in handles]
    layout.legend(top, handles, names, loc="upper left", bbox_to_anchor=(1.005, 1), ncols=columns)
    return figure, [ax]


def _panels(view: View, counts: Any, edges: Array) -> tuple[Figure, list[Axes]]:
    """Each type on a scale of its own, so that the rare ones can be read too."""
    names, ticks = view.shown(counts), _tick_room(counts.to_numpy(float))
    figure, axes = layout.grid(len(names[: layout.MOST_PANELS]), _ACROSS, 0.95, ticks + 0.18, ticks + 0.3)
    for ax, name in zip(axes, names, strict=False):
        values = counts[name].to_numpy(float)
        _steps(ax, values, edges, facecolor=view.colors[name], edgecolor=style.INK, lw=0.4, label=name)
        _gaps(ax, values, edges)
        _count_axis(ax, edges, values, 3)
        title = layout.short(name, ax.bbox.width / figure.dpi)
        ax.set_title(title, loc="left", size=layout.FONT, y=1, pad=4, **style.LITERAL)
    layout.say_rest(figure, len(names) - len(axes))
    return figure, axes
