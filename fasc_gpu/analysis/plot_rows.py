"""Figures of where the rows lie: in time, in size and in an embedding."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from fasc_gpu.analysis import style
from fasc_gpu.analysis.details import Details
from fasc_gpu.analysis.tables import DAY, Table
from fasc_gpu.runtime.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NUMBERED = 60
_HATCHES = (None, "////", "....", "\\" * 4, "xxxx", "----", "||||", "oo")


def times(details: Details, *, clusters: Iterable[int] | None = None, ax: Axes | None = None) -> Axes:
    """Stacked counts over time: of all rows, or of `clusters` alone."""
    from matplotlib import dates

    if details.times is None:
        raise ValueError("These details hold no times. Pass times= to collect.")
    edges = details.times.edges
    ax = _stack(ax, Table(dates.date2num(edges), details.times.counts), clusters)  # type: ignore[no-untyped-call]
    time_ticks(ax)
    ax.set(xlabel="Time", ylabel=f"Rows per {duration(edges[1] - edges[0])}")
    return ax


def time_ticks(ax: Axes) -> None:
    from matplotlib import dates

    # The times have no zone, and naming UTC keeps Matplotlib's own setting from shifting them.
    locator = dates.AutoDateLocator("UTC", minticks=3, maxticks=9)  # type: ignore[no-untyped-call]
    ax.xaxis.set_major_locator(locator)
    formatter = dates.ConciseDateFormatter(locator, "UTC")  # type: ignore[no-untyped-call]
    # A bare 03 for a day could be taken for an hour.
    formatter.formats[2] = formatter.zero_formats[2] = formatter.zero_formats[3] = "%d %b"
    formatter.offset_formats[2:5] = "%Y", "%Y", "%d %b %Y"
    ax.xaxis.set_major_formatter(formatter)


def duration(step: Any) -> str:
    seconds = step / np.timedelta64(1, "s")
    length, unit = next(
        ((n, u) for n, u in ((DAY, "d"), (3600, "h"), (60, "min")) if seconds % n == 0), (1, "s")
    )
    return f"{seconds / length:g} {unit}"


def sizes(details: Details, *, clusters: Iterable[int] | None = None, ax: Axes | None = None) -> Axes:
    """Stacked counts by diameter: of all rows, or of `clusters` alone."""
    if details.sizes is None:
        raise ValueError("These details hold no sizes. Pass sizes= to collect.")
    ax, edges = _stack(ax, details.sizes, clusters), details.sizes.edges
    size_ticks(ax, edges[0], edges[-1])
    ax.set(xlabel="Diameter (µm)", ylabel="Rows per bin")
    return ax


def size_ticks(ax: Axes, low: float, high: float, most: int = 12) -> None:
    """A logarithmic axis with about `most` plain numbers or fewer."""
    from matplotlib import ticker

    ax.set(xscale="log", xlim=(low, high))
    decades = np.log10(high / low)
    steps = (1.0,) if decades > most / 2 else (1.0, 3.0) if decades > most / 3 else (1.0, 2.0, 5.0)
    ax.xaxis.set_major_locator(
        ticker.LogLocator(subs=steps, numticks=most)
        if decades > 0.8
        else ticker.MaxNLocator(most // 2 + 1, steps=[1, 2, 5, 10])
    )
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def _stack(ax: Axes | None, table: Table, clusters: Iterable[int] | None) -> Axes:
    edges, counts = table
    chosen = style.choose(clusters, len(counts) - 1, len(style.COLORS))
    layers = [(f"Cluster {c}", counts[c], style.color(c)) for c in chosen]
    if clusters is None:
        layers.append(("Other clusters", counts[len(chosen) : -1].sum(axis=0), style.OTHERS))
        layers.append(("Outliers", counts[-1], style.OUTLIERS))
    ax, floor = style.start(ax, (8, 3.2)), np.zeros(len(edges) - 1)
    hatches = cycle(_HATCHES)
    for name, layer, color in layers:
        if layer.any():
            # The smaller clusters are grey in every figure, so a pattern tells the chosen ones apart.
            hatch = next(hatches) if clusters is not None and color == style.OTHERS else None
            look: dict[str, Any] = {"facecolor": color, "edgecolor": "white", "hatch": hatch, "lw": 0}
            ax.stairs(floor + layer, edges, baseline=floor, fill=True, label=name, **look)
            floor = floor + layer
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, 1.05 * floor.max(initial=1)))
    style.whole_ticks(ax.yaxis)
    if floor.any():
        _legend(ax, reverse=True)
    return ax


def embedding(embedded: Any, *, ax: Axes | None = None) -> Axes:
    """The points of `fasc_gpu.embed`, coloured by cluster, with the centres numbered where there is room."""
    ax, points, labels = style.start(ax, (7, 5.6)), np.asarray(embedded.points), np.asarray(embedded.labels)
    n_colored = len(style.COLORS)
    layers = [("Outliers", labels < 0, style.OUTLIERS), ("Other clusters", labels >= n_colored, style.OTHERS)]
    layers += [(f"Cluster {c}", labels == c, style.COLORS[c]) for c in reversed(range(n_colored))]
    area = float(np.clip(20_000 / max(len(points), 1), 2, 20))
    for name, members, color in layers:
        if members.any():
            x, y = points[members].T
            ax.scatter(x, y, s=area, color=color, lw=0, label=name, rasterized=True)
    ax.set(xticks=[], yticks=[], aspect="equal", adjustable="datalim")
    ax.set_xlabel(f"{method_name(embedded)} 1", **style.LITERAL)
    ax.set_ylabel(f"{method_name(embedded)} 2", **style.LITERAL)
    if len(points):
        _number_centers(ax, np.asarray(embedded.centers), float(np.ptp(points, axis=0).max()))
        _legend(ax, reverse=True, markerscale=(30 / area) ** 0.5)
    return ax


def method_name(embedded: Any) -> str:
    return {"tsne": "t-SNE", "umap": "UMAP"}.get(embedded.method, str(embedded.method))


def _number_centers(ax: Axes, centers: Array, extent: float) -> None:
    from matplotlib.patheffects import withStroke

    room = extent * 16 / (min(ax.bbox.size) * 72 / ax.figure.dpi)  # 16 points, in the data's units
    look: dict[str, Any] = {
        "size": style.SMALL,
        "path_effects": [withStroke(linewidth=3, foreground="white")],
    }
    numbered: list[int] = []
    for cluster in np.flatnonzero(np.isfinite(centers).all(axis=1)).tolist():
        if (np.abs(centers[numbered] - centers[cluster]) > [room, 0.7 * room]).any(axis=1).all():
            x, y = centers[cluster]
            # Beside the centre, since a rare cluster's island is smaller than its number.
            ax.annotate(str(cluster), (x, y), (3, 3), textcoords="offset points", **look)
            numbered.append(cluster)
        if len(numbered) == _MOST_NUMBERED:
            break
    ax.plot(centers[numbered, 0], centers[numbered, 1], "o", ms=3, mfc="white", mec=style.INK, mew=0.6)


def _legend(ax: Axes, **options: Any) -> None:
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize=style.SMALL, **options)
