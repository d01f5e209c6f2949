"""Figures of what the clusters are: the census and the mirror spectra."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from fasc_gpu.analysis import style
from fasc_gpu.analysis.mirror import draw_peaks
from fasc_gpu.analysis.peaks import Axis, axis_of, peaks_of, reach, reaches, scaled_apart
from fasc_gpu.result import Result
from fasc_gpu.runtime.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_LIST = 36  # letters that fit beside a bar


def census(result: Result, *, clusters: Iterable[int] | None = None, ax: Axes | None = None) -> Axes:
    """A bar for each cluster's share of all rows, beside its top peaks. By default, the 20 largest."""
    chosen, axis = style.choose(clusters, len(result.counts), 20), axis_of(result)
    ax = style.start(ax, (7, 1 + 0.22 * (len(chosen) + 2)))
    lines = [(str(c), result.counts[c], style.color(c)) for c in chosen]
    if rest := len(result.counts) - len(chosen):
        lines.append((f"{rest:,} more", np.delete(result.counts, chosen).sum(), style.OTHERS))
    lines.append(("Outliers", len(result.labels) - result.counts.sum(), style.OUTLIERS))
    names, counts, colors = zip(*lines, strict=True)
    shares = np.array(counts) / len(result.labels)
    ax.barh(range(len(lines)), 100 * shares, 0.75, color=colors)
    ax.set_yticks(range(len(lines)), names)
    for line, share in enumerate(shares):
        text, end = style.percent(share), (100 * share, line)
        ax.annotate(text, end, (3, 0), textcoords="offset points", va="center", size=style.SMALL)
        if line % 2:
            ax.axhspan(line - 0.5, line + 0.5, color="#F5F5F5", lw=0, zorder=0)
    for line, cluster in enumerate(chosen):
        top = [axis.name(place) for place in peaks_of(result, axis, cluster, ions=False).top()]
        while len(top) > 1 and len("  ".join(top)) > _LONGEST_LIST:
            top.pop()
        beside = ax.get_yaxis_transform()
        ax.text(1.01, line, "  ".join(top), transform=beside, va="center", size=style.SMALL, **style.LITERAL)
    if chosen:
        kind = "m/z, assumed" if axis.assumed else "m/z" if axis.is_mz else "column"
        heading = f"Top peaks ({kind})"
        ax.text(1.01, 1, heading, transform=ax.transAxes, va="bottom", fontsize=style.SMALL, style="italic")
    ax.set(xlabel="Share of all rows (%)", ylabel="Cluster", ylim=(len(lines) - 0.4, -0.6))
    ax.set_xlim(0, 115 * shares.max())
    ax.tick_params(axis="y", length=0)
    return ax


def spectrum(result: Result, cluster: int, *, ions: bool = True, ax: Axes | None = None) -> Axes:
    """A cluster's centre, with positive ions up and negative ions down. `ions` names the supported ones."""
    (cluster,), axis = style.choose([cluster], len(result.counts), 1), axis_of(result)
    return _draw(
        style.start(ax),
        result,
        axis,
        cluster,
        reach(axis, [result.centers[cluster]], apart=scaled_apart(result)),
        ions,
    )


def atlas(
    result: Result, *, clusters: Iterable[int] | None = None, ions: bool = True, axes: Any = None
) -> Array:
    """`spectrum` for several clusters, by default the 12 largest. Light and heavy ones each share a range.

    `axes` is an array with at least one axes for each. Spare ones are hidden.
    """
    chosen = style.choose(clusters, len(result.counts), 12 if axes is None else np.size(axes))
    if axes is None:
        from matplotlib import pyplot

        across = 2 if len(chosen) > 1 else 1
        down = max(-(-len(chosen) // across), 1)
        figure = pyplot.figure(figsize=(5 * across, 2.2 * down + 0.3), layout="constrained")
        axes = figure.subplots(down, across, squeeze=False)
    grid, axis = np.asarray(axes), axis_of(result)
    if grid.size < len(chosen):
        raise ValueError(f"{len(chosen)} clusters need as many axes, not {grid.size}.")
    limits, across = (
        reaches(axis, result.centers[chosen], apart=scaled_apart(result)),
        grid.shape[1] if grid.ndim == 2 else 1,
    )
    for index, ax in enumerate(grid.flat):
        if index >= len(chosen):
            style.say_empty(ax, "" if index else "No clusters")
            continue
        _draw(style.start(ax), result, axis, chosen[index], limits[index], ions)
        if grid.ndim == 2 and index + across < len(chosen):
            ax.set_xlabel("")
        if index % across:
            ax.set_ylabel("")
    return grid


def _draw(
    ax: Axes, result: Result, axis: Axis, cluster: int, limits: tuple[float, float], ions: bool
) -> Axes:
    count = int(result.counts[cluster])
    title = f"Cluster {cluster}: {style.counted(count, 'row')} ({style.percent(count / len(result.labels))})"
    return draw_peaks(
        ax, axis, peaks_of(result, axis, cluster, ions=ions), title, limits, style.color(cluster)
    )
