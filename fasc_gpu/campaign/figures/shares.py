"""Figures with a line for each type: the census, the mixing state, and two campaigns side by side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fasc_gpu.analysis import page, style
from fasc_gpu.analysis.plot_rows import size_ticks
from fasc_gpu.campaign.figures import layout
from fasc_gpu.campaign.figures.colors import DARK_GREY
from fasc_gpu.campaign.figures.view import View


def census(view: View) -> Figure:
    table = _lines(view, "census")
    colors, sizes = [view.colors[name] for name in table.index], table["median_size_um"].to_numpy()
    figure, ax, beside = _bars_and_sizes(table.index, sizes, 0.21, 0.08)
    lines, shares = np.arange(len(table)), table["share"].to_numpy()
    texts = [f"{style.percent(s)} ({n:,})" for s, n in zip(shares, table["particles"], strict=True)]
    _bars(ax, lines, shares, 0.72, texts, color=colors)
    if beside is not None:
        beside.scatter(sizes, lines, 26, colors, edgecolors=style.INK, linewidths=0.4, zorder=3)
        for line in np.flatnonzero(sizes > 0).tolist():
            _write(beside, f"{sizes[line]:.2f}", sizes[line], line, 5)
    return figure


def comparison(view: View) -> Figure:
    table = _lines(view, "comparison")
    colors = [view.colors.get(name, DARK_GREY) for name in table.index]
    sizes = table[["earlier_median_size_um", "median_size_um"]].to_numpy(float).T
    figure, ax, beside = _bars_and_sizes(table.index, sizes, 0.32, 0.3)
    lines = np.arange(len(table))
    for column, shift, size, fill in (
        ("earlier_share", -0.2, sizes[0], "white"),
        ("share", 0.2, sizes[1], colors),
    ):
        shares = table[column].to_numpy(float)
        _bars(
            ax,
            lines + shift,
            shares,
            0.34,
            list(map(style.percent, shares)),
            color=fill,
            edgecolor=style.INK,
            lw=0.5,
        )
        if beside is not None:
            beside.scatter(size, lines + shift / 2, 22, fill, edgecolors=style.INK, linewidths=0.5, zorder=3)
    keys = [Patch(facecolor=fill, edgecolor=style.INK) for fill in ("white", style.INK)]
    layout.legend(
        ax, keys, ["Earlier campaign", "This campaign"], loc="lower left", bbox_to_anchor=(0, 1), ncols=2
    )
    return figure


def mixing(view: View) -> Figure:
    table = _lines(view, "mixing")
    if not table.size:
        return layout.empty("No tags")
    names, tags, shares = (
        list(map(layout.short, table.index)),
        list(map(layout.short, table)),
        table.to_numpy(),
    )
    widest, left = layout.inches(tags), layout.inches(names) + 0.32
    cell, slanted = (max(widest + 0.12, 0.5), False) if widest < 0.75 else (0.5, True)
    top, right = (0.75 * widest + 0.25, max(0.85, 0.75 * widest)) if slanted else (0.28, 0.85)
    width, height = cell * len(tags), max(0.24 * len(names), 1.3)
    figure = page.new_figure(
        height + top + 0.1, left + width + right, left=left, right=right, top=top, bottom=0.1
    )
    ax = layout.start(figure.add_subplot())
    cells = ax.pcolormesh(100 * shares, cmap="Blues", vmin=0, vmax=100, edgecolors="white", lw=0.8)
    for (line, column), share in np.ndenumerate(shares):
        text = "<1" if 0 < share < 0.005 else ">99" if 0.995 <= share < 1 else f"{100 * share:.0f}"
        ink = "white" if share > 0.6 else style.INK if share else DARK_GREY
        ax.text(column + 0.5, line + 0.5, text, ha="center", va="center", size=layout.SMALL, color=ink)
    for line, name in enumerate(table.index):
        key = Line2D([-0.11 / width], [line + 0.5], marker="s", ms=6, color=view.colors[name], clip_on=False)
        ax.add_artist(key).set_transform(ax.get_yaxis_transform())
    ax.xaxis.tick_top()
    ax.tick_params(length=0, labelsize=layout.FONT)
    ax.tick_params(axis="y", pad=15)
    slant: dict[str, Any] = {"rotation": 45, "ha": "left", "rotation_mode": "anchor"} if slanted else {}
    ax.set_xticks(np.arange(len(tags)) + 0.5, tags, **slant, **style.LITERAL)
    ax.set_yticks(np.arange(len(names)) + 0.5, names, **style.LITERAL)
    ax.invert_yaxis()
    ax.spines[:].set_visible(False)
    scale = ax.inset_axes((1 + 0.12 / width, 0, 0.11 / width, 1))
    figure.colorbar(cells, scale).set_label("With the tag (%)")
    scale.tick_params(labelsize=layout.SMALL, length=2.5, width=0.6)
    return figure


def _lines(view: View, name: str) -> Any:
    table = view.table(name)
    return table.loc[view.shown(table.index)]


def _bars_and_sizes(
    types: Sequence[str], sizes: Any, line: float, top: float
) -> tuple[Figure, Axes, Axes | None]:
    names, known = list(map(layout.short, types)), sizes[np.isfinite(sizes) & (sizes > 0)]
    margins = {"left": layout.inches(names) + 0.15, "right": 0.35, "top": top, "bottom": 0.45}
    figure = page.new_figure(line * (len(names) + 0.3) + top + 0.45, layout.WIDTH, **margins)
    cells = figure.add_gridspec(1, 2, width_ratios=(2.2, 1), wspace=0.08)
    ax, beside = layout.start(figure.add_subplot(cells[0] if len(known) else cells[:])), None
    ax.set(xlabel="Share of all particles (%)", xlim=(0, 1e-9), ylim=(len(names) - 0.35, -0.65))
    ax.tick_params(axis="y", length=0, labelsize=layout.FONT, pad=4)
    ax.set_yticks(range(len(names)), names, **style.LITERAL)
    if len(known):
        beside = layout.start(figure.add_subplot(cells[1]))
        spare = max(1.6, (6 * known.min() / known.max()) ** 0.5)
        size_ticks(beside, known.min() / spare, known.max() * 1.4 * spare, 6)
        beside.hlines(range(len(names)), *beside.get_xlim(), "#EBEBEB", lw=0.6)
        beside.set(xlabel="Median diameter (µm)", yticks=[], ylim=ax.get_ylim())
        beside.spines["left"].set_visible(False)
    return figure, ax, beside


def _bars(ax: Axes, lines: Any, shares: Any, height: float, texts: list[str], **look: Any) -> None:
    ax.barh(lines, 100 * shares, height, **look)
    for line, share, text in zip(lines, shares, texts, strict=True):
        _write(ax, text, 100 * share, line, 3)
    room = 1 - (layout.inches(texts, layout.SMALL) + 0.1) * ax.figure.dpi / ax.bbox.width
    ax.set_xlim(0, max(ax.get_xlim()[1], 100 * shares.max() / room))
    ax.spines["bottom"].set_bounds(0, min(ax.get_xlim()[1], 100))
    if ax.get_xlim()[1] > 100:
        ax.set_xticks(range(0, 101, 20))


def _write(ax: Axes, text: str, x: float, y: float, gap: float) -> None:
    ground = {"facecolor": "white", "lw": 0, "pad": 0.5}
    ax.annotate(
        text, (x, y), (gap, 0), textcoords="offset points", va="center", size=layout.SMALL, bbox=ground
    )
