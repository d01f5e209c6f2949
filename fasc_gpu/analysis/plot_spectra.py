"""Figures of what the clusters are: the census and the mirror spectra."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from fasc_gpu._arrays import Array
from fasc_gpu.analysis import style
from fasc_gpu.analysis.peaks import Axis, Peaks, axis_of, peaks_of, reach, top_peaks
from fasc_gpu.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEMS, _MOST_LABELS, _LOWEST_LABELLED = 1000, 6, 0.08
_LABEL_SIZE = 7  # points


def census(result: Result, *, clusters: Iterable[int] | None = None, ax: Axes | None = None) -> Axes:
    """A bar for each cluster's share of all rows, beside its top peaks. By default, the 20 largest."""
    chosen, axis = style.choose(clusters, len(result.counts), 20), axis_of(result)
    ax = style.start(ax, (7, 1 + 0.22 * (len(chosen) + 2)))
    bars = [
        (str(c), result.counts[c], style.color(c), "  ".join(map(axis.name, top_peaks(result, axis, c))))
        for c in chosen
    ]
    if rest := len(result.counts) - len(chosen):
        bars.append((f"{rest:,} more", result.counts.sum() - result.counts[chosen].sum(), style.OTHERS, ""))
    bars.append(("Outliers", len(result.labels) - result.counts.sum(), style.OUTLIERS, ""))
    names, counts, colors, peaks = zip(*bars, strict=True)
    shares = np.array(counts) / len(result.labels)
    drawn = ax.barh(range(len(bars)), 100 * shares, 0.75, color=colors, tick_label=names)
    ax.bar_label(drawn, [style.percent(share) for share in shares], padding=3, fontsize=style.SMALL)
    for line, text in enumerate(peaks):
        ax.text(1.01, line, text, transform=ax.get_yaxis_transform(), va="center", fontsize=style.SMALL)
    if chosen:
        kind = "m/z, assumed" if axis.assumed else "m/z" if axis.is_mz else "column"
        heading = f"Top peaks ({kind})"
        ax.text(1.01, 1, heading, transform=ax.transAxes, va="bottom", fontsize=style.SMALL, style="italic")
    ax.set(xlabel="Share of all rows (%)", ylabel="Cluster", ylim=(len(bars) - 0.4, -0.6))
    ax.set_xlim(0, 115 * shares.max())
    ax.tick_params(axis="y", length=0)
    return ax


def spectrum(result: Result, cluster: int, *, ions: bool = True, ax: Axes | None = None) -> Axes:
    """A cluster's centre, with positive ions up and negative ions down. `ions` names likely marker ions."""
    (cluster,), axis = style.choose([cluster], len(result.counts), 1), axis_of(result)
    return _draw(style.start(ax), result, axis, cluster, reach(result, axis), ions)


def atlas(
    result: Result, *, clusters: Iterable[int] | None = None, ions: bool = True, axes: Any = None
) -> Array:
    """`spectrum` for several clusters, by default the 12 largest, on one m/z range.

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
    limits, across = reach(result, axis), grid.shape[1] if grid.ndim == 2 else 1
    for index, ax in enumerate(grid.flat):
        if index >= len(chosen):
            style.say_empty(ax, "" if index else "No clusters")
            continue
        _draw(style.start(ax), result, axis, chosen[index], limits, ions)
        if grid.ndim == 2 and index + across < len(chosen):
            ax.set_xlabel("")
        if index % across:
            ax.set_ylabel("")
    return grid


def _draw(
    ax: Axes, result: Result, axis: Axis, cluster: int, limits: tuple[float, float], ions: bool
) -> Axes:
    peaks = peaks_of(result, axis, cluster, _MOST_STEMS)
    mirrored = bool((axis.places < 0).any() or (peaks.heights < 0).any())
    for sign, color in ((1, style.BLUE), (-1, style.RED)):
        side = sign * peaks.heights > 0.004  # lower ones would hide in the baseline
        stems = np.outer(peaks.heights[side], [0, 1, np.nan]).ravel()  # one path is quicker than many
        ax.plot(np.abs(peaks.places[side]).repeat(3), stems, color=color, lw=1.1, solid_capstyle="butt")
    ax.axhline(0, color=style.INK, lw=0.5)
    ax.set(xlim=limits, ylim=(-1.55, 1.55) if mirrored else (0, 1.3), xlabel=axis.label)
    ax.set_ylabel("Relative intensity")
    if not mirrored:
        ax.set_yticks([0, 0.5, 1])
    else:
        ax.set_yticks([-1, 0, 1], ["1" if axis.is_mz else "\N{MINUS SIGN}1", "0", "1"])
    if mirrored and axis.is_mz:
        for y, name, color in ((0.93, "positive", style.BLUE), (0.07, "negative", style.RED)):
            ax.text(
                1, y, name, transform=ax.transAxes, ha="right", va="center", color=color, size=_LABEL_SIZE
            )
    count = int(result.counts[cluster])
    title = f"Cluster {cluster}: {style.counted(count, 'row')} ({style.percent(count / len(result.labels))})"
    ax.set_title(title, loc="left", fontsize="medium", y=1)  # a given y spares a costly search for room
    _label_peaks(ax, axis, peaks, ions)
    return ax


def _label_peaks(ax: Axes, axis: Axis, peaks: Peaks, ions: bool) -> None:
    """Tallest first, each where it covers no stem and no other label. One with no such place is left out."""
    points = 72 / ax.figure.dpi * 0.9  # a layout engine may yet shrink the axes
    tips = ax.transData.transform(np.column_stack([np.abs(peaks.places), peaks.heights])) * points
    start, end = ax.bbox.intervalx * points
    for sign in (1, -1):
        side = np.flatnonzero(sign * peaks.heights >= _LOWEST_LABELLED)
        xs, ys = tips[side, 0], sign * tips[side, 1]
        boxes: list[tuple[float, float, float, float]] = []
        for peak, x, y in zip(side[: 2 * _MOST_LABELS], xs, ys + 1.5, strict=False):
            place = float(peaks.places[peak])
            lines = [axis.ion(place) if ions else "", axis.name(place).lstrip("+\N{MINUS SIGN}")]
            lines = [line for line in lines if line]
            width = max(sum(0.68 if c.isascii() else 0.46 for c in line) for line in lines) * _LABEL_SIZE
            top = y + 1.15 * _LABEL_SIZE * len(lines)
            for align, left in (("center", x - width / 2), ("left", x), ("right", x - width)):
                right = left + width
                if (
                    start <= left < right <= end
                    and not ((xs > left - 0.5) & (xs < right + 0.5) & (ys > y)).any()
                    and not any(left < r + 1 and right > l - 1 and y < t and top > b for l, r, b, t in boxes)  # noqa: E741
                ):
                    boxes.append((left, right, y, top))
                    ax.annotate(
                        "\n".join(lines[::sign]),
                        (abs(place), peaks.heights[peak]),
                        (0, 1.5 * sign),
                        textcoords="offset points",
                        ha=align,
                        va="bottom" if sign > 0 else "top",
                        size=_LABEL_SIZE,
                        linespacing=1,
                        in_layout=False,
                    )
                    break
            if len(boxes) == _MOST_LABELS:
                break
