"""Where a centre's columns lie on the m/z axis, and what its peaks are called."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fasc_gpu.result import Result
from fasc_gpu.runtime.arrays import Array

# The usual reading of a nominal mass in aerosol spectra. Others are possible: +27 is also C2H3, +56 CaO.
IONS = {
    12: "C", 18: "NH₄", 23: "Na", 27: "Al", 36: "C₃", 39: "K", 40: "Ca", 41: "K", 48: "C₄", 51: "V",
    56: "Fe", 60: "C₅", 64: "Zn", 66: "Zn", 67: "VO", 206: "Pb", 207: "Pb", 208: "Pb",
    -24: "C₂", -26: "CN", -35: "Cl", -36: "C₃", -37: "Cl", -42: "CNO", -46: "NO₂", -48: "C₄", -62: "NO₃",
    -76: "SiO₃", -79: "PO₃", -97: "HSO₄",
}  # fmt: skip


class Axis(NamedTuple):
    places: Array  # signed m/z of each column, or its number; NaN for a column in neither polarity
    is_mz: bool
    assumed: bool = False

    @property
    def label(self) -> str:
        if self.assumed:
            return "m/z (assumed: each polarity's columns are 1, 2, 3, …)"
        return "m/z" if self.is_mz else "Column"

    def name(self, place: float) -> str:
        return f"{place:+g}".replace("-", "\N{MINUS SIGN}") if self.is_mz else str(int(place))

    def ion(self, place: float) -> str:
        """The likely marker ion, or nothing."""
        formula = IONS.get(round(place)) if self.is_mz else None
        return formula + ("⁺" if place > 0 else "⁻") if formula else ""


class Peaks(NamedTuple):
    """Tallest first."""

    places: Array
    heights: Array  # from -1 to 1; negative ions point down


def axis_of(result: Result) -> Axis:
    layout = result._model.score.layout
    if result.mz is not None:
        return Axis(np.asarray(result.mz, np.float64), is_mz=True)
    if layout.n_parts == 1:
        return Axis(np.arange(layout.n_columns, dtype=np.float64), is_mz=False)
    n_positive, n_negative = np.diff(layout.edges)
    places = np.full(layout.n_columns, np.nan)
    places[slice(None) if layout.order is None else layout.order] = np.concatenate(
        [np.arange(1, n_positive + 1), -np.arange(1, n_negative + 1)]
    )
    return Axis(places, is_mz=True, assumed=True)


def peaks_of(result: Result, axis: Axis, cluster: int, most: int) -> Peaks:
    center = result.centers[cluster]
    columns = np.flatnonzero((center > 0 if axis.is_mz else center != 0) & np.isfinite(axis.places))
    places, heights = axis.places[columns], center[columns].astype(np.float64)
    # A score that weighs the polarities equally has lost their ratio, so each gets its own scale.
    apart = result._model.score.layout.n_parts == 2
    for side in (places >= 0, places < 0) if apart else (slice(None),):
        heights[side] /= np.abs(heights[side]).max(initial=0) or 1
    heights[places < 0] *= -1
    order = np.argsort(-np.abs(heights), kind="stable")[:most]
    return Peaks(places[order], heights[order])


def top_peaks(result: Result, axis: Axis, cluster: int, most: int = 5) -> list[float]:
    """The places of the tallest, with the positive ions first."""
    places, heights = peaks_of(result, axis, cluster, most)
    return sorted(places[np.abs(heights) >= 0.05].tolist(), key=lambda place: place < 0)


def reach(result: Result, axis: Axis, clusters: Iterable[int]) -> tuple[float, float]:
    """The range of unsigned places that holds these clusters' visible peaks, so that they share one axis."""
    places = np.abs(axis.places)
    if axis.is_mz:
        visible = np.zeros(len(places), bool)
        for cluster in clusters:
            visible |= result.centers[cluster] > 0.03 * result.centers[cluster].max()
        places = places[visible] if visible.any() else places
    low, high = float(np.nanmin(places)), float(np.nanmax(places))
    margin = max(0.04 * (high - low), 1)
    return 0 if axis.is_mz and low < 0.2 * high else low - margin, high + margin
