"""An experiment's figures as one picture."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bench.figures import Figure, Heatmap, Point, quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Placed = list[tuple[Point, float, str]]  # with the value and its unit


def draw(figures: Sequence[Figure], title: str, path: Path) -> bool:
    """False if nothing was measured. If no figure says where it belongs, those of one unit share a panel."""
    from matplotlib.figure import Figure as Canvas

    planned = any(figure.point for figure in figures)
    placed: dict[str, Placed] = defaultdict(list)
    for figure in figures:
        point = figure.point if planned else _default_point(figure)
        if point and figure.value is not None:
            placed[point.panel].append((point, figure.value, figure.unit))
    panels: dict[str, Callable[[Axes], None]] = {
        name: partial(_bars if isinstance(points[0][0].x, str) else _lines, points)
        for name, points in placed.items()
    }
    panels |= {
        figure.heatmap.panel: partial(_heatmap, figure.heatmap) for figure in figures if figure.heatmap
    }
    if not panels:
        return False

    n_columns = min(len(panels), 2 if len(panels) == 4 else 3) if planned else 1
    n_rows = -(-len(panels) // n_columns)
    heights = [3.8] * n_rows if planned else [0.9 + 0.25 * len(points) for points in placed.values()]
    canvas = Canvas((max(5.4 * n_columns, 10), sum(heights) + 0.4), layout="constrained")
    grid = canvas.add_gridspec(n_rows, n_columns, height_ratios=heights)
    canvas.suptitle(title)
    for index, (name, fill) in enumerate(panels.items()):
        ax = canvas.add_subplot(grid[index])
        ax.set_title(name, loc="left", fontsize="medium")
        ax.spines[["top", "right"]].set_visible(False)
        fill(ax)
    canvas.savefig(path, dpi=100)
    return True


def _default_point(figure: Figure) -> Point:
    panel = figure.unit or ("ratios and checks" if figure.target else "other figures")
    target = f" (target {figure.target[0]} {quantity(figure.target[1], '')})" if figure.target else ""
    return Point(panel, "", figure.name + target)


def _by_series(points: Placed) -> dict[str, list[tuple[float | str, float]]]:
    series = defaultdict(list)
    for point, value, _ in points:
        series[point.series].append((point.x, value))
    return series


def _lines(points: Placed, ax: "Axes") -> None:
    first, _, unit = points[0]
    for name, pairs in _by_series(points).items():
        ax.plot(*zip(*sorted(pairs), strict=True), "o-", label=name, markersize=4)
    ax.set(xlabel=first.x_label, ylabel=unit)
    if first.scale != "linear":
        ax.set_xscale("log")
        ax.set_xticks(sorted({float(point.x) for point, _, _ in points}))
        ax.minorticks_off()
    if first.scale == "log-log":
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, 1.08 * max(value for _, value, _ in points) or 1)
    ax.xaxis.set_major_formatter(lambda x, _: f"{x / 1e6:g}M" if x >= 1e6 else f"{x:,g}")
    ax.legend(frameon=False, fontsize="small")


def _bars(points: Placed, ax: "Axes") -> None:
    rows = {x: row for row, x in enumerate(dict.fromkeys(point.x for point, _, _ in points))}
    series = _by_series(points)
    height = 0.8 / len(series)
    for index, (name, pairs) in enumerate(series.items()):
        places = [rows[x] - 0.4 + (index + 0.5) * height for x, _ in pairs]
        bars = ax.barh(places, [value for _, value in pairs], height, label=name)
        ax.bar_label(bars, [quantity(value, "") for _, value in pairs], padding=2, fontsize="x-small")
    ax.set_yticks(range(len(rows)), map(str, rows), fontsize="small")
    ax.set(xlabel=points[0][2], ylim=(len(rows) - 0.5, -0.5))
    ax.margins(x=0.15)
    if len(series) > 1:
        ax.legend(frameon=False, fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2)


def _heatmap(heatmap: Heatmap, ax: "Axes") -> None:
    """As in the paper: similarities above the diagonal, and a dot below it for each blending pair."""
    from matplotlib.colors import TwoSlopeNorm

    values = np.array(heatmap.values)
    upper = ~np.tri(len(values), dtype=bool)
    norm = TwoSlopeNorm(heatmap.threshold, 0, 1)
    ax.figure.colorbar(ax.imshow(np.where(upper, values, np.nan), cmap="RdBu_r", norm=norm), ax=ax)
    ax.scatter(*np.nonzero(upper & (values >= heatmap.threshold)), s=8, color="tab:red")
    ax.set(xlabel="cluster", ylabel="cluster")
