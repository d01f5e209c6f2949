"""Figures of what the clusters are: the census and the mirror spectra."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fasc_gpu.analysis import style
from fasc_gpu.analysis.peaks import Axis, Peaks, axis_of, peaks_of, reach, top_peaks
from fasc_gpu.result import Result
from fasc_gpu.runtime.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEMS, _MOST_LABELS, _LOWEST_LABELLED = 1000, 7, 0.08
_LABEL_SIZE, _GAP = 7, 1.5  # points


def census(result: Result, *, clusters: Iterable[int] | None = None, ax: Axes | None = None) -> Axes:
    """A bar for each cluster's share of all rows, beside its top peaks. By default, the 20 largest."""
    chosen, axis = style.choose(clusters, len(result.counts), 20), axis_of(result)
    ax = style.start(ax, (7, 1 + 0.22 * (len(chosen) + 2)))
    shares = result.counts[chosen] / len(result.labels)
    ax.barh(range(len(chosen)), 100 * shares, 0.75, color=[style.color(c) for c in chosen])
    lines = [(str(c), share, 100 * share) for c, share in zip(chosen, shares, strict=True)]
    # The totals get no bar, which could dwarf the clusters' own.
    if rest := len(result.counts) - len(chosen):
        lines.append((f"{rest:,} more", np.delete(result.counts, chosen).sum() / len(result.labels), 0))
    lines.append(("Outliers", 1 - result.counts.sum() / len(result.labels), 0))
    ax.set_yticks(range(len(lines)), [name for name, _, _ in lines])
    for line, (_, share, end) in enumerate(lines):
        text = style.percent(share)
        ax.annotate(text, (end, line), (3, 0), textcoords="offset points", va="center", size=style.SMALL)
        if line % 2:
            ax.axhspan(line - 0.5, line + 0.5, color="#F5F5F5", lw=0, zorder=0)
    for line, cluster in enumerate(chosen):
        text = "  ".join(map(axis.name, top_peaks(result, axis, cluster)))
        ax.text(1.01, line, text, transform=ax.get_yaxis_transform(), va="center", fontsize=style.SMALL)
    if chosen:
        kind = "m/z, assumed" if axis.assumed else "m/z" if axis.is_mz else "column"
        heading = f"Top peaks ({kind})"
        ax.text(1.01, 1, heading, transform=ax.transAxes, va="bottom", fontsize=style.SMALL, style="italic")
    ax.set(xlabel="Share of all rows (%)", ylabel="Cluster", ylim=(len(lines) - 0.4, -0.6))
    ax.set_xlim(0, 122 * (shares.max() if chosen else 1))
    ax.tick_params(axis="y", length=0)
    return ax


def spectrum(result: Result, cluster: int, *, ions: bool = True, ax: Axes | None = None) -> Axes:
    """A cluster's centre, with positive ions up and negative ions down. `ions` names likely marker ions."""
    (cluster,), axis = style.choose([cluster], len(result.counts), 1), axis_of(result)
    return _draw(style.start(ax), result, axis, cluster, reach(result, axis, [cluster]), ions)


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
    limits, across = reach(result, axis, chosen), grid.shape[1] if grid.ndim == 2 else 1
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
    ax.set(xlim=limits, ylim=(-1.5, 1.5) if mirrored else (0, 1.3), xlabel=axis.label)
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
        # Every label must keep clear of these: the stems, and then the labels before it.
        taken = [_Box(x, x, -np.inf, y) for x, y in zip(xs, ys, strict=True)]
        taken += [_Box(-np.inf, start, -np.inf, np.inf), _Box(end, np.inf, -np.inf, np.inf)]
        for peak, x, y in zip(side[:_MOST_LABELS], xs, ys + _GAP, strict=False):
            place = float(peaks.places[peak])
            number, ion = axis.name(place).lstrip("+\N{MINUS SIGN}"), axis.ion(place) if ions else ""
            for lines in ([ion, number], [number]) if ion else ([number],):
                if box := _find_room(lines, x, y, taken):
                    taken.append(box)
                    ax.annotate(
                        "\n".join(lines[::sign]),
                        (abs(place), peaks.heights[peak]),
                        ((box.left + box.right) / 2 - x, _GAP * sign),
                        textcoords="offset points",
                        ha="center",
                        va="bottom" if sign > 0 else "top",
                        size=_LABEL_SIZE,
                        linespacing=1,
                        in_layout=False,
                    )
                    break


class _Box(NamedTuple):
    left: float
    right: float
    bottom: float
    top: float

    def meets(self, other: _Box) -> bool:
        beside = self.left > other.right + 0.5 or other.left > self.right + 0.5
        return not (beside or self.bottom > other.top or other.bottom > self.top)


def _find_room(lines: list[str], x: float, y: float, taken: list[_Box]) -> _Box | None:
    """Estimated from the letters, since measuring text takes as long as drawing it."""
    half = max(sum(0.68 if c.isascii() else 0.48 for c in line) for line in lines) * _LABEL_SIZE / 2
    for shift in (0, -half / 2, half / 2, -half, half, -half - 2, half + 2):
        box = _Box(x + shift - half, x + shift + half, y, y + 1.15 * _LABEL_SIZE * len(lines))
        # Stretched back to its peak, so that no label is taken for that of a stem in between.
        if not any(map(box._replace(left=min(box.left, x), right=max(box.right, x)).meets, taken)):
            return box
    return None
