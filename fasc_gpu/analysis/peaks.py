"""A spectrum's peaks as they are drawn: their places, heights and ions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fasc_gpu.analysis.ions import name_ions
from fasc_gpu.result import Result
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.sources.columns import Axis
from fasc_gpu.summary import axis_of

__all__ = [
    "Axis",
    "Peaks",
    "axis_of",
    "center_peaks",
    "find_peaks",
    "peaks_of",
    "reach",
    "reaches",
    "scaled_apart",
]


class Peaks(NamedTuple):
    """Tallest first."""

    places: Array
    heights: Array  # from -1 to 1; negative ions point down
    ions: Mapping[float, str]  # formulas by place

    def top(self, most: int = 5) -> list[float]:
        """The places of the tallest, with the positive ions first."""
        places = self.places[:most][np.abs(self.heights[:most]) >= 0.05]
        return sorted(places.tolist(), key=lambda place: place < 0)


def find_peaks(axis: Axis, values: Array, *, apart: bool = True, ions: bool = True) -> Peaks:
    """The peaks of any spectrum, (n_columns,). With `apart`, each polarity is scaled to its own tallest."""
    columns = np.flatnonzero(((values if axis.is_mz else np.abs(values)) > 0) & np.isfinite(axis.places))
    places, heights = axis.places[columns], values[columns].astype(np.float64)
    for side in (places >= 0, places < 0) if apart else (slice(None),):
        heights[side] /= np.abs(heights[side]).max(initial=0) or 1
    heights[places < 0] *= -1
    order = np.argsort(-np.abs(heights), kind="stable")
    return Peaks(places[order], heights[order], name_ions(axis.places, values) if ions and axis.is_mz else {})


def scaled_apart(result: Result) -> bool:
    """A score that weighs the polarities equally has lost their ratio, so each gets its own scale."""
    return result._model.score.layout.n_parts == 2


def peaks_of(result: Result, axis: Axis, cluster: int, *, ions: bool = True) -> Peaks:
    return center_peaks(result, axis, result.centers[cluster], ions=ions)


def center_peaks(result: Result, axis: Axis, center: Array, *, ions: bool = True) -> Peaks:
    """Of any centre that is normalised and transformed as the result's are."""
    transform = result.params["transform"]
    peaks = find_peaks(axis, center, apart=scaled_apart(result), ions=ions and transform is None)
    # Isotope ratios hold for areas. A square root can be undone after normalising, but a logarithm cannot.
    if ions and axis.is_mz and transform == "sqrt":
        return peaks._replace(ions=name_ions(axis.places, center**2))
    return peaks


def reach(axis: Axis, spectra: Iterable[Array], *, apart: bool = True) -> tuple[float, float]:
    """The range of unsigned places that holds these spectra's visible peaks, so that they share one axis."""
    places = np.abs(axis.places)
    if axis.is_mz:
        visible = np.zeros(len(places), bool)
        for values in spectra:
            for side in (axis.places >= 0, axis.places < 0) if apart else (np.isfinite(places),):
                visible |= side & (values > 0.03 * np.fmax.reduce(values[side], initial=0))
        places = places[visible] if visible.any() else places
    low, high = float(np.nanmin(places)), float(np.nanmax(places))
    margin = max(0.04 * (high - low), 1)
    return 0 if axis.is_mz and low < 0.2 * high else low - margin, high + margin


def reaches(axis: Axis, spectra: Sequence[Array] | Array, *, apart: bool = True) -> list[tuple[float, float]]:
    """A range for each panel. There are at most two, so that a few heavy spectra do not squeeze the rest."""
    if not len(spectra):
        return []
    low, high = reach(axis, spectra, apart=apart)
    ends = np.array([reach(axis, [values], apart=apart)[1] for values in spectra])
    usual = ends[ends <= 0.65 * high]
    if len(usual) < len(ends) / 3 or low > 0:
        return [(low, high)] * len(ends)
    return [(low, float(usual.max()) if end <= usual.max() else high) for end in ends]
