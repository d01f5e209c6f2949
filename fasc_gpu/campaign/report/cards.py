"""Spectra with labelled peaks as plain SVG. Matplotlib would take minutes for thousands of them."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

import numpy as np
from matplotlib.ticker import MaxNLocator

from fasc_gpu.analysis.mirror import place_labels
from fasc_gpu.analysis.peaks import Axis, Peaks, reaches
from fasc_gpu.runtime.arrays import Array

_WIDTH, _STEM, _LABEL, _TICKS, _LINE = 320, 42, 19, 11, 7.5  # points
_ALL_STEMS, _FEWEST_STEMS, _MOST_STEMS = 120_000, 8, 120


class Cards:
    """A set of spectra on shared axes. The more there are, the fewer of their lowest peaks are drawn."""

    def __init__(self, axis: Axis, spectra: Sequence[Array] | Array, name: str) -> None:
        self._axis, self._limits = axis, reaches(axis, spectra)
        self._ids = {limits: f"{name}-axis-{n}" for n, limits in enumerate(dict.fromkeys(self._limits))}
        self.most_stems = int(np.clip(_ALL_STEMS // max(len(spectra), 1), _FEWEST_STEMS, _MOST_STEMS))
        self._base = _STEM + _LABEL
        mirrored = (axis.places < 0).any() or any((values < 0).any() for values in spectra)
        self._bottom = self._base * 2 if mirrored else self._base

    def axes(self) -> str:
        """The page needs this once, outside anything that can be folded away."""
        groups = ""
        for (low, high), name in self._ids.items():
            ticks = MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]).tick_values(low, high)
            xs = {f"{tick:g}": (tick - low) / (high - low) * _WIDTH for tick in ticks}
            xs = {text: x for text, x in xs.items() if 5 < x < _WIDTH - 22 and self._axis.names is None}
            path = f"M0 {self._base}H{_WIDTH}" + f"M0 {self._bottom}H{_WIDTH}" * (self._bottom > self._base)
            path += "".join(f"M{x:.1f} {self._bottom}v2" for x in xs.values())
            xs |= {"m/z": _WIDTH - 7} if self._axis.is_mz else {}
            texts = "".join(
                f'<text x="{x:.1f}" y="{self._bottom + 9}">{text}</text>' for text, x in xs.items()
            )
            groups += f'<g id="{name}" class="ticks"><path d="{path}"/>{texts}</g>'
        return f'<svg width="0" height="0" style="position: absolute"><defs>{groups}</defs></svg>'

    def card(self, number: int, peaks: Peaks, heading: str, anchor: str) -> str:
        """The spectrum with this place in the set, below `heading`, which is HTML."""
        peaks = peaks._replace(
            places=peaks.places[: self.most_stems], heights=peaks.heights[: self.most_stems]
        )
        low, high = limits = self._limits[number]
        tips = np.column_stack([(np.abs(peaks.places) - low) / (high - low) * _WIDTH, _STEM * peaks.heights])
        drawn = f'<use href="#{self._ids[limits]}"/>'
        wide = ' stroke-width="5"' * (len(self._axis.places) <= 30 and not self._axis.is_mz)
        for kind, side in (("up", tips[:, 1] > 0.3), ("down", tips[:, 1] < -0.3)):
            if path := "".join(f"M{x:.1f} {self._base}v{-y:.1f}" for x, y in tips[side].tolist()):
                drawn += f'<path class="{kind}" d="{path}"{wide}/>'
        for peak, lines, shift in place_labels(self._axis, peaks, tips, 0, _WIDTH):
            x, y = tips[peak].tolist()
            top = self._base - y + (-2 - _LINE * (len(lines) - 1) if y > 0 else _LINE)
            for n, line in enumerate(lines):
                drawn += f"<text x={x + shift:.0f} y={top + n * _LINE:.0f}>{escape(line)}</text>"
        box = f"0 0 {_WIDTH} {self._bottom + _TICKS}"
        return f'<div id="{anchor}">{heading}<svg viewBox="{box}">{drawn}</svg></div>\n'
