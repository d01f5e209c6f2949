"""Names for the peaks of a laser-ablation aerosol spectrum, where other peaks bear them out.

The rules are model-written from natural isotope ratios and the usual readings of such spectra. No expert has
checked them. The ranges are wide, as strong peaks saturate and weak ones fall below the detection limit.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from fasc_gpu.runtime.arrays import Array

CAVEAT = (
    "An ion is named only where its isotopes or companion peaks support it. "
    "The rules are model-written, and the names are suggestions."
)

_HEAVIEST = 350  # laser ablation leaves little above this m/z
_MOST_HEAVY, _LEAST_EXPLAINED = 0.2, 0.2  # shares of the signal, beyond which a spectrum is something else
_FAINTEST = 0.002  # of a polarity's tallest peak

_CARBON = {12 * n: "C" + str(n).translate(str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")) for n in range(2, 13)}
_ORGANIC = {
    15: "CH₃", 27: "C₂H₃", 29: "C₂H₅", 37: "C₃H", 38: "C₃H₂", 43: "C₂H₃O", 50: "C₄H₂", 51: "C₄H₃",
    63: "C₅H₃", 77: "C₆H₅", 91: "C₇H₇",
}  # fmt: skip
_AROMATIC = {178: "C₁₄H₁₀", 202: "C₁₆H₁₀", 228: "C₁₈H₁₂", 252: "C₂₀H₁₂", 276: "C₂₂H₁₂"}

_Names = dict[int, str]


def name_ions(mz: Array, spectrum: Array) -> dict[float, str]:
    """The formulas of the peaks that the rest of the spectrum supports, by their place in `mz`.

    `mz` is signed and `spectrum` holds untransformed areas, both (n_columns,). Each polarity may have its own
    scale. A mass with two supported readings gets no name, nor does anything in a spectrum that is mostly
    heavy ions or mostly unexplained.
    """
    mz, areas = np.asarray(mz, np.float64), np.asarray(spectrum, np.float64)
    known = np.isfinite(mz) & np.isfinite(areas)
    mz, areas = mz[known], areas[known].clip(0)
    nominal = np.rint(mz).astype(np.int64)
    light = np.abs(nominal) <= _HEAVIEST
    if not areas.any() or areas[~light].sum() > _MOST_HEAVY * areas.sum():
        return {}
    peaks, readings = _Spectrum(nominal[light], areas[light]), defaultdict(set)
    for names in (*_carbon(peaks), *_salts(peaks), *_metals(peaks), *_anions(peaks)):
        for mass, formula in names.items():
            if peaks[mass]:
                readings[mass].add(formula)
    explained = np.isin(nominal, list(readings))
    if not any(
        areas[side & explained].sum() > _LEAST_EXPLAINED * areas[side].sum() for side in (mz > 0, mz < 0)
    ):
        return {}
    return {
        float(mz[np.argmax(areas * (nominal == mass))]): formulas.pop() + ("⁺" if mass > 0 else "⁻")
        for mass, formulas in readings.items()
        if len(formulas) == 1
    }


class _Spectrum:
    """Areas by signed nominal mass. What does not stand clear of its polarity's background counts as zero."""

    def __init__(self, nominal: Array, areas: Array) -> None:
        self._areas: dict[int, float] = {}
        for sign in (1, -1):
            side = sign * nominal > 0
            totals = np.bincount(sign * nominal[side], areas[side], _HEAVIEST + 1)
            # Each mass is judged by its neighbours, as the background falls with mass.
            around = np.lib.stride_tricks.sliding_window_view(np.pad(totals, 20, "reflect"), 41)
            floor = np.maximum(3 * np.partition(around, 16)[:, 16], _FAINTEST * totals.max())
            self._areas |= {sign * int(mass): totals[mass] for mass in np.flatnonzero(totals > floor)}

    def __getitem__(self, mass: int) -> float:
        return self._areas.get(mass, 0.0)

    def ratio(self, minor: int, major: int, low: float, high: float) -> bool:
        return self[major] > 0 and low <= self[minor] / self[major] <= high

    def exceeds(self, mass: int, factor: float, *others: int) -> bool:
        return self[mass] > factor * max(self[other] for other in others)

    def accompanied(self, names: _Names, companions: tuple[int, ...], needed: int, share: float) -> _Names:
        """Those of `names` that have `needed` other companions, each above `share` of their own area."""
        return {
            mass: formula
            for mass, formula in names.items()
            if sum(self[other] > share * self[mass] for other in companions if other != mass) >= needed
        }


def _carbon(s: _Spectrum) -> Iterator[_Names]:
    yield s.accompanied({12: "C", 36: "C₃"}, (12, 36), 1, 0.1)
    yield s.accompanied({12: "C"} | _CARBON, (12, 36, 48, 60), 2, 0.1)
    anions = {-mass: formula for mass, formula in ({12: "C"} | _CARBON).items()}
    yield s.accompanied(anions, (-24, -36, -48, -60, -72), 2, 0.1)
    # A laser breaks organics down to bare carbon as well, which electron impact hardly does.
    if s[12] + s[36] > 0.1 * max(s[mass] for mass in _ORGANIC):
        yield s.accompanied(_ORGANIC, (27, 29, 37, 43, 50, 51, 63, 77), 3, 0.12)
    yield s.accompanied(_AROMATIC, tuple(_AROMATIC), 2, 0.02)
    if s.exceeds(86, 2, 85, 87, 88):
        yield s.accompanied({58: "C₃H₈N", 59: "C₃H₉N", 86: "C₅H₁₂N"}, (58, 59, 86), 2, 0.1)
    # Ammonium's companions are the anions of its salts, whose areas are on another scale.
    yield s.accompanied({18: "NH₄"}, (-46, -62, -97), 1, 0)


def _salts(s: _Spectrum) -> Iterator[_Names]:
    if s.ratio(41, 39, 0.015, 0.3) and s.exceeds(39, 2, 37, 43):
        yield {39: "K", 41: "K"} if s.ratio(41, 39, 0, 0.15) else {39: "K"}
    yield s.accompanied({23: "Na"}, (39, 46, 62, 81), 1, 0.02)
    if s.exceeds(23, 2, 37, 43, 46, 62, 63):
        yield s.accompanied({46: "Na₂", 62: "Na₂O", 63: "Na₂OH"}, (46, 62, 63, 81), 2, 0.05)
        yield s.accompanied({108: "Na₂NO₃", 165: "Na₃SO₄"}, (46, 62, 63), 2, 0.1)
    if s[23] and s.ratio(83, 81, 0.15, 0.6):
        yield {81: "Na₂Cl", 83: "Na₂Cl"}
    if s.ratio(25, 24, 0.04, 0.3) and s.ratio(26, 24, 0.04, 0.3) and s.exceeds(24, 1, 12, 36):
        yield {24: "Mg", 25: "Mg", 26: "Mg"}
    # A strong potassium peak spills into +40.
    if s.exceeds(40, 0.2, 39) and s.exceeds(40, 1, 38, 43):
        oxides = s.exceeds(40, 1, 56) and s.accompanied({56: "CaO"}, (57, 96, 112), 1, 0.15)
        if oxides or s.ratio(44, 40, 0.008, 0.06):
            yield {40: "Ca"}
        if oxides:
            yield {56: "CaO", 57: "CaOH", 96: "Ca₂O", 112: "Ca₂O₂"}


def _metals(s: _Spectrum) -> Iterator[_Names]:
    if s.ratio(6, 7, 0.02, 0.2):
        yield {7: "Li"}
    if s.exceeds(27, 5, 29, 37, 43):
        yield s.accompanied({27: "Al"}, (7, 28, 40, 56, -43, -59, -60, -76), 2, 0)
    if s.ratio(47, 48, 0.04, 0.25) and s.ratio(64, 48, 0.1, 10) and s.exceeds(48, 1, 36, 60):
        yield {48: "Ti", 64: "TiO"}
    if s.ratio(67, 51, 0.1, 5) and s.exceeds(51, 3, 50, 63, 77) and s.exceeds(67, 2, 65, 69):
        yield {51: "V", 67: "VO"}
    if s.ratio(54, 56, 0.03, 0.2) and s.exceeds(56, 2, 55):
        yield {54: "Fe", 56: "Fe"}
    if s.ratio(65, 63, 0.3, 0.6) and s.exceeds(63, 3, 51, 62, 77):
        yield {63: "Cu", 65: "Cu"}
    if s.ratio(66, 64, 0.35, 0.85) and s.ratio(68, 64, 0.2, 0.6) and s.exceeds(64, 1, 63, 65):
        yield {64: "Zn", 66: "Zn", 68: "Zn"}
    if s.ratio(86, 88, 0.05, 0.25) and s.ratio(87, 88, 0.03, 0.2):
        yield {88: "Sr"}
    if s.ratio(137, 138, 0.08, 0.35) and s.ratio(136, 138, 0.04, 0.25):
        yield {138: "Ba", 154: "BaO"}
    if s.ratio(206, 208, 0.25, 0.8) and s.ratio(207, 208, 0.25, 0.8) and s.exceeds(206, 2, 205):
        yield {206: "Pb", 207: "Pb", 208: "Pb"}


def _anions(s: _Spectrum) -> Iterator[_Names]:
    yield s.accompanied({-16: "O", -17: "OH"}, (-16, -17), 1, 0.1)
    yield s.accompanied({-26: "CN", -42: "CNO"}, (-26, -42), 1, 0.05)
    yield s.accompanied({-45: "CHO₂", -59: "C₂H₃O₂", -71: "C₃H₃O₂"}, (-45, -59, -71), 2, 0.15)
    if s.ratio(-37, -35, 0.15, 0.55):
        yield {-35: "Cl", -37: "Cl"}
        if s.ratio(-95, -93, 0.35, 1):
            yield {-93: "NaCl₂", -95: "NaCl₂"}
    yield s.accompanied({-46: "NO₂", -62: "NO₃", -125: "H(NO₃)₂"}, (-46, -62), 1, 0.05)
    if s.accompanied({-97: "HSO₄"}, (-80, -96, -195), 1, 0.02) or s.ratio(-99, -97, 0.015, 0.12):
        yield {-97: "HSO₄"}
        yield s.accompanied({-80: "SO₃", -195: "H(HSO₄)₂"}, (-97,), 1, 2)
    if s.exceeds(-76, 2, -72, -75):
        yield s.accompanied({-60: "SiO₂", -76: "SiO₃"}, (-60, -76), 1, 0.15)
    # Nitrate that has drifted by one mass is no evidence of phosphate.
    if s.ratio(-63, -79, 0.1, 1.5) and s.exceeds(-63, 3, -47) and s.exceeds(-79, 1, -80):
        yield {-63: "PO₂", -79: "PO₃"}
