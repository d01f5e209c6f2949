"""Any spectrum as stems, with positive ions up and negative ions down."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fasc_gpu.analysis import style
from fasc_gpu.analysis.peaks import Axis, Peaks
from fasc_gpu.runtime.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEMS, _MOST_LABELS, _LOWEST_LABELLED, _MOST_NAMED_TICKS = 1000, 9, 0.06, 30
_MOST_TRIED = 24  # peaks, so that a crowd of tall ones leaves a label for a lower one that stands alone
_LABEL_SIZE, _GAP = 7, 1.5  # points


def draw_peaks(
    ax: Axes, axis: Axis, peaks: Peaks, title: str, limits: tuple[float, float], color: str | None = None
) -> Axes:
    peaks = peaks._replace(places=peaks.places[:_MOST_STEMS], heights=peaks.heights[:_MOST_STEMS])
    mirrored = bool((axis.places < 0).any() or (peaks.heights < 0).any())
    named = axis.names is not None and len(axis.places) <= _MOST_NAMED_TICKS
    for sign, ink in ((1, style.BLUE), (-1, style.RED)):
        side = sign * peaks.heights > 0.004  # lower ones would hide in the baseline
        stems = np.outer(peaks.heights[side], [0, 1, np.nan]).ravel()  # one path is quicker than many
        places = np.abs(peaks.places[side]).repeat(3)
        ax.plot(places, stems, color=ink, lw=5 if named else 1.1, solid_capstyle="butt")
    ax.axhline(0, color=style.INK, lw=0.5)
    ax.set(xlim=limits, ylim=(-1.5, 1.5) if mirrored else (0, 1.3), xlabel=axis.label)
    ax.set_ylabel("Relative intensity")
    if not mirrored:
        ax.set_yticks([0, 0.5, 1])
    else:
        ax.set_yticks([-1, 0, 1], ["1" if axis.is_mz else "\N{MINUS SIGN}1", "0", "1"])
    if named:
        names = [axis.name(place) for place in axis.places]
        # Names that would run into each other, or into the next panel, are left to the peaks' own labels.
        fit = 0.6 * _LABEL_SIZE * max(map(len, names)) * (len(names) + 1) < ax.bbox.width * 72 / ax.figure.dpi
        ax.set_xticks(axis.places, names if fit else [""] * len(names), size=_LABEL_SIZE, **style.LITERAL)
    if mirrored and axis.is_mz:
        for y, sign, name, ink in ((0.93, 1, "positive", style.BLUE), (0.07, -1, "negative", style.RED)):
            text = name if (sign * peaks.heights > 0).any() else f"no {name} ions"
            ax.text(1, y, text, transform=ax.transAxes, ha="right", va="center", color=ink, size=_LABEL_SIZE)
    # A given y spares a costly search for room.
    heading = ax.set_title(title, loc="left", fontsize="medium", y=1, **style.LITERAL)
    if color is not None:
        from matplotlib.transforms import offset_copy

        key = offset_copy(ax.transAxes, ax.figure, 4, 9, "points")  # type: ignore[arg-type]
        ax.plot(0, 1, "s", ms=7, color=color, transform=key, clip_on=False, in_layout=False)
        heading.set_transform(offset_copy(heading.get_transform(), ax.figure, 12, 0, "points"))  # type: ignore[arg-type]
    _label_peaks(ax, axis, peaks)
    return ax


def _label_peaks(ax: Axes, axis: Axis, peaks: Peaks) -> None:
    points = 72 / ax.figure.dpi * 0.9  # a layout engine may yet shrink the axes
    tips = ax.transData.transform(np.column_stack([np.abs(peaks.places), peaks.heights])) * points
    for peak, lines, shift in place_labels(axis, peaks, tips, *(ax.bbox.intervalx * points)):
        up = peaks.heights[peak] > 0
        ax.annotate(
            "\n".join(lines),
            (abs(peaks.places[peak]), peaks.heights[peak]),
            (shift, _GAP if up else -_GAP),
            textcoords="offset points",
            ha="center",
            va="bottom" if up else "top",
            size=_LABEL_SIZE,
            linespacing=1,
            in_layout=False,
            **style.LITERAL,
        )


def place_labels(
    axis: Axis, peaks: Peaks, tips: Array, start: float, end: float
) -> Iterator[tuple[int, list[str], float]]:
    """Yield a peak, the lines of its label from the top, and how far to the right of the peak they stand.

    `tips` is (n_peaks, 2) in points, with y upwards. The tallest come first, each where it covers no stem and
    no other label between `start` and `end`. One with no such place is left out.
    """
    for sign in (1, -1):
        side = np.flatnonzero(sign * peaks.heights >= _LOWEST_LABELLED).tolist()
        xs, ys = tips[side, 0].tolist(), (sign * tips[side, 1]).tolist()
        stems = [_Box(x, x, -np.inf, y) for x, y in zip(xs, ys, strict=True)]
        labels: list[_Box] = []
        stems += [_Box(-np.inf, start, -np.inf, np.inf), _Box(end, np.inf, -np.inf, np.inf)]
        for peak, x, y in zip(side[:_MOST_TRIED], xs, ys, strict=False):
            if len(labels) == _MOST_LABELS:
                break
            place = float(peaks.places[peak])
            number, ion = f"{abs(place):g}" if axis.is_mz else axis.name(place), peaks.ions.get(place)
            for lines in ([ion, number], [number]) if ion else ([number],):
                if box := _find_room(lines, x, y + _GAP, stems, labels):
                    labels.append(box)
                    yield peak, lines[::sign], (box.left + box.right) / 2 - x
                    break


class _Box(NamedTuple):
    left: float
    right: float
    bottom: float
    top: float

    def meets(self, other: _Box) -> bool:
        beside = self.left > other.right + 0.5 or other.left > self.right + 0.5
        return not (beside or self.bottom > other.top or other.bottom > self.top)


def _find_room(lines: list[str], x: float, y: float, stems: list[_Box], labels: list[_Box]) -> _Box | None:
    """Estimated from the letters, since measuring text takes as long as drawing it."""
    half = max(sum(0.68 if c.isascii() else 0.48 for c in line) for line in lines) * _LABEL_SIZE / 2
    for shift in (0, -half / 2, half / 2, -half, half, -half - 2, half + 2, -half - 5, half + 5):
        box = _Box(x + shift - half, x + shift + half, y, y + 1.15 * _LABEL_SIZE * len(lines))
        # Stretched back to its peak, so that no label is taken for that of a stem in between.
        stretched = _Box(min(box.left, x), max(box.right, x), box.bottom, box.top)
        if any(map(box.meets, labels)) or any(map(stretched.meets, stems)):
            continue
        # Beside its own peak, it must not seem to stand on another.
        below = box._replace(bottom=y - _LABEL_SIZE)
        if abs(shift) < half or not any(below.meets(stem) for stem in stems if stem.left != x):
            return box
    return None
