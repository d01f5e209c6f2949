"""A made-up week of single-particle aerosol mass spectra, as an instrument would export it.

The chemistry is model-written from the usual readings of laser-ablation spectra. No expert has checked it.
"""

from __future__ import annotations

import re
from collections import defaultdict
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fasc_gpu.runtime.arrays import Array

if TYPE_CHECKING:
    from pandas import DataFrame

# Mass and natural abundance. Isotopes rarer than about 0.2% would not be detected.
_ISOTOPES = {
    "H": {1.0078: 1.0},
    "Li": {6.0151: 0.076, 7.0160: 0.924},
    "C": {12.0: 0.989, 13.0034: 0.011},
    "N": {14.0031: 1.0},
    "O": {15.9949: 1.0},
    "Na": {22.9898: 1.0},
    "Mg": {23.9850: 0.790, 24.9858: 0.100, 25.9826: 0.110},
    "Al": {26.9815: 1.0},
    "Si": {27.9769: 0.922, 28.9765: 0.047, 29.9738: 0.031},
    "P": {30.9738: 1.0},
    "S": {31.9721: 0.950, 32.9715: 0.0075, 33.9679: 0.0425},
    "Cl": {34.9689: 0.758, 36.9659: 0.242},
    "K": {38.9637: 0.933, 40.9618: 0.067},
    "Ca": {39.9626: 0.969, 41.9586: 0.0065, 43.9555: 0.021},
    "Ti": {45.9526: 0.083, 46.9518: 0.074, 47.9479: 0.737, 48.9479: 0.054, 49.9448: 0.052},
    "V": {50.9440: 1.0},
    "Fe": {53.9396: 0.058, 55.9349: 0.918, 56.9354: 0.021},
    "Ni": {57.9353: 0.681, 59.9308: 0.262, 61.9283: 0.036},
    "Sr": {85.9093: 0.099, 86.9089: 0.070, 87.9056: 0.826},
    "Ba": {133.9045: 0.024, 134.9057: 0.066, 135.9046: 0.079, 136.9058: 0.112, 137.9052: 0.717},
    "Pb": {203.9730: 0.014, 205.9745: 0.241, 206.9759: 0.221, 207.9767: 0.524},
}


class _Type(NamedTuple):
    name: str
    share: float
    diameter: float  # the median, in micrometres
    busiest_hour: float
    daily_swing: float  # from 0, for no daily cycle, to 1
    plumes: tuple[float, ...]  # days from the start
    no_anions: float  # the share of particles that give no negative spectrum
    tags: tuple[float, ...]  # the share of particles with each of _TAGS
    ions: str  # formulas, each with its relative area


_TAGS = {
    "nitrate": "NO2- .6  NO3- .9  HN2O6- .06  NO+ .03",
    "sulfate": "HSO4- 1  SO3- .12  SO4- .06  H3S2O8- .05",
    "ammonium": "NH4+ .12",
    "oxalate": "C2HO4- .15",
    "amine": "C3H8N+ .15  C3H9N+ .3  C4H12N+ .06  C5H12N+ .2",
    "lead": "Pb+ .35",
}
_TYPES = (
    _Type("EC", 0.16, 0.30, 8, 0.7, (), 0.2, (0.35, 0.5, 0.2, 0.02, 0.01, 0.002),
          "C+ .7  C2+ .3  C3+ 1  C4+ .45  C5+ .4  C7+ .1  C11+ .05  Na+ .08  Ca+ .06 "
          "C- .15  C2- .9  C3- .7  C4- .8  C5- .35  C6- .25  C8- .08"),
    _Type("OC", 0.17, 0.40, 15, 0.6, (), 0.45, (0.5, 0.8, 0.55, 0.25, 0.15, 0),
          "C+ .25  CH3+ .12  C2H3+ 1  C2H5+ .4  C3+ .2  C3H+ .55  C3H2+ .25  C3H3+ .5  C3H5+ .2  C2H3O+ .9 "
          "C4H2+ .25  C4H3+ .3  C4H7+ .12  C5H3+ .25  C6H5+ .2  C7H7+ .1  CN- .3  C2H- .15  CNO- .1"),
    _Type("ECOC", 0.12, 0.42, 11, 0.4, (), 0.35, (0.55, 0.8, 0.45, 0.15, 0.05, 0.002),
          "C+ .7  C2+ .25  C3+ 1  C4+ .4  C5+ .3  C2H3+ .55  C2H5+ .2  C3H+ .4  C3H3+ .3  C2H3O+ .5 "
          "C4H2+ .15  C4H3+ .15  C5H3+ .12  C6H5+ .08  C2- .35  C3- .2  C4- .2  CN- .15"),
    _Type("K-rich", 0.22, 0.45, 22, 0.6, (4.9,), 0.25, (0.6, 0.7, 0.15, 0.2, 0.02, 0.008),
          "K+ 2  Na+ .15  C+ .04  C3+ .05  C2H3+ .05  C2H3O+ .05  K2Cl+ .05  K3SO4+ .03 "
          "CN- .8  CNO- .5  CHO2- .25  C2H3O2- .2  C3H3O2- .12"),
    _Type("Sea salt", 0.08, 1.5, 14, 0.5, (1.5,), 0.08, (0.1, 0.05, 0, 0, 0, 0),
          "Na+ 2  Mg+ .15  K+ .2  Ca+ .05  Na2+ .15  Na2O+ .15  Na2OH+ .15  Na2Cl+ .6 "
          "O- .1  OH- .08  Cl- 1.3  NaCl- .15  NaCl2- .6"),
    _Type("Aged sea salt", 0.07, 1.3, 17, 0.4, (2.1,), 0.1, (1, 0.3, 0, 0.08, 0, 0),
          "Na+ 2  Mg+ .12  K+ .2  Na2+ .12  Na2O+ .3  Na2OH+ .25  Na2Cl+ .08  Na2NO3+ .2  Na3SO4+ .1 "
          "O- .1  Cl- .08  NaN2O5- .08  NaN2O6- .2"),
    _Type("Dust", 0.06, 1.6, 13, 0.5, (5.6,), 0.15, (0.55, 0.15, 0, 0.05, 0, 0.005),
          "Li+ .08  Na+ .35  Mg+ .1  Al+ 1.2  Si+ .2  K+ .55  Ca+ .3  Ti+ .15  Fe+ .35  TiO+ .1 "
          "O- .4  OH- .25  AlO- .15  AlO2- .25  SiO2- .6  SiO3- .9  HSiO3- .25  PO3- .3"),
    _Type("Ca-rich", 0.045, 1.1, 10, 0.7, (), 0.2, (0.7, 0.15, 0, 0.03, 0, 0),
          "Ca+ 1.8  CaO+ .35  CaOH+ .5  Ca2O+ .25  Ca2O2+ .12  Na+ .15  Mg+ .1  K+ .1 "
          "O- .4  OH- .35  CN- .3  CNO- .15  PO2- .12  PO3- .25"),
    _Type("Fe-rich", 0.03, 0.9, 4, 0.4, (0.4, 4.2), 0.2, (0.7, 0.35, 0, 0.1, 0, 0.08),
          "Fe+ 2  FeOH+ .1  Na+ .15  K+ .25  O- .35  Cl- .15  FeO2- .3  FeO3- .12"),
    _Type("V-rich", 0.015, 0.48, 2, 0.3, (1.2, 2.6, 6.3), 0.3, (0.15, 1, 0.2, 0.15, 0, 0),
          "V+ 1.4  VO+ 1  Fe+ .15  Ni+ .2  Na+ .1  C3+ .06  C2H3+ .05  VO3- .08"),
)  # fmt: skip
# These two belong to no common type: a few minutes of fireworks, and noise.
_RARE = _Type("rare", 0, 0.7, 0, 0, (), 0, (0,) * len(_TAGS), "Ba+ 1.5  BaO+ .8  Sr+ 1  ClO3- .6  ClO4- 1")
_JUNK = _Type("junk", 0.03, 0.6, 0, 0, (), 0.3, (0,) * len(_TAGS), "")
_ALL = (*_TYPES, _JUNK, _RARE)

_START, _MINUTES = np.datetime64("2024-06-03T00:00:00"), 7 * 1440
_GAP = (3.35, 3.85)  # days with the instrument off
_RARE_DAY, _RARE_MINUTES = 5.93, 8
_PLUME_DAYS, _PLUME_GAIN = 0.09, 7.0
_SIZE_SPREAD = 0.33  # each of these spreads is the standard deviation of a logarithm
_ION_SPREAD, _TAG_SPREAD, _ISOTOPE_SPREAD, _SHOT_SPREAD = 0.45, 0.4, 0.06, 0.6
_TYPICAL_AREA, _DETECTION_LIMIT = 4000, 20
_STRAY_PEAKS, _STRAY_AREA, _JUNK_PEAKS, _JUNK_AREA = 3, 0.015, 14, 0.2
_MZ_NOISE, _HIGHEST_MZ = 0.03, 250
# Standard deviations of the stretch and the shift of sqrt(m/z), for positive and for negative ions.
_STRETCH, _SHIFT = (0.0015, 0.0035), (0.006, 0.012)
_BLOCK = 2**14  # particles at a time, which bounds the memory beyond the result


def draw(n_particles: int, random_state: int, drift: bool) -> tuple[DataFrame, DataFrame]:
    """The work of `datasets.make_particles`."""
    import pandas as pd

    rng = np.random.default_rng(random_state)
    types, seconds = _draw_types_and_times(rng, n_particles)
    diameters = rng.lognormal(np.log([kind.diameter for kind in _ALL])[types], _SIZE_SPREAD).round(3)
    tags = rng.random((n_particles, len(_TAGS))) < np.array([kind.tags for kind in _ALL])[types]
    has_anions = rng.random(n_particles) >= np.array([kind.no_anions for kind in _ALL])[types]
    stretch = rng.normal(0, _STRETCH, (n_particles, 2)) * drift
    shift = rng.normal(0, _SHIFT, (n_particles, 2)) * drift

    chemistry, blocks = _chemistry(), []
    for start in range(0, n_particles, _BLOCK):
        block = slice(start, start + _BLOCK)
        rows, mz, areas = _draw_peaks(rng, chemistry, types[block], tags[block], has_anions[block])
        rows += start
        side = (mz < 0).astype(np.intp)
        mass = (np.sqrt(np.abs(mz)) * (1 + stretch[rows, side]) + shift[rows, side]) ** 2
        mass += rng.normal(0, _MZ_NOISE, len(mass))
        blocks.append((rows, np.copysign(mass, mz).round(3), areas))
    rows, mz, areas = map(np.concatenate, zip(*blocks, strict=True))

    particles = {
        "particle": np.arange(1, n_particles + 1),
        "time": _START + seconds.astype("m8[s]"),
        "diameter_um": diameters,
    }
    peaks = pd.DataFrame(
        {name: values[rows] for name, values in particles.items()} | {"mz": mz, "area": areas}
    )
    truth = pd.DataFrame(particles)
    truth["type"] = pd.Categorical([kind.name for kind in _ALL], [kind.name for kind in _ALL]).take(types)
    truth[list(_TAGS)] = tags
    truth["has_negative_ions"] = np.bincount(rows[mz < 0], minlength=n_particles) > 0
    return peaks, truth


def _draw_types_and_times(rng: np.random.Generator, n_particles: int) -> tuple[Array, Array]:
    """Indices into _ALL and seconds from the start, in order of time."""
    days, rates = np.arange(_MINUTES) / 1440, []
    for kind in _ALL[:-1]:
        rate = 1 + kind.daily_swing * np.cos(2 * np.pi * (days - kind.busiest_hour / 24))
        for day in kind.plumes:
            rate += _PLUME_GAIN * np.exp(-0.5 * ((days - day) / _PLUME_DAYS) ** 2)
        rate[(days >= _GAP[0]) & (days < _GAP[1])] = 0
        rates.append(kind.share * rate / rate.sum())
    chances = np.concatenate(rates)
    n_rare = min(max(n_particles // 2500, 6), 12, n_particles // 100)
    types, minutes = np.divmod(rng.choice(len(chances), n_particles, p=chances / chances.sum()), _MINUTES)
    types[:n_rare] = len(_ALL) - 1
    minutes[:n_rare] = int(_RARE_DAY * 1440) + rng.integers(_RARE_MINUTES, size=n_rare)
    seconds = 60 * minutes + rng.integers(60, size=n_particles)
    order = np.argsort(seconds, kind="stable")
    return types[order], seconds[order]


class _Chemistry(NamedTuple):
    of_types: Array  # (n_types, n_ions) relative areas
    of_tags: Array  # (n_tags, n_ions)
    ions: Array  # (n_peaks,) the ion of each isotope peak
    mz: Array  # (n_peaks,) signed
    abundances: Array  # (n_peaks,)


def _chemistry() -> _Chemistry:
    texts = [*(kind.ions for kind in _ALL), *_TAGS.values()]
    areas = [{ion: float(area) for ion, area in re.findall(r"(\S+[+-]) (\S+)", text)} for text in texts]
    names = sorted(set().union(*areas))
    table = np.array([[mixture.get(name, 0) for name in names] for mixture in areas])
    peaks = [
        (ion, mass if name.endswith("+") else -mass, abundance)
        for ion, name in enumerate(names)
        for mass, abundance in _isotope_pattern(name)
    ]
    ions, mz, abundances = map(np.array, zip(*peaks, strict=True))
    return _Chemistry(table[: len(_ALL)], table[len(_ALL) :], ions, mz, abundances)


def _isotope_pattern(formula: str) -> list[tuple[float, float]]:
    """The mass and abundance of each of an ion's isotope peaks."""
    pattern = {0.0: 1.0}
    for element, count in re.findall(r"([A-Z][a-z]?)(\d*)", formula):
        for _ in range(int(count or 1)):
            heavier: dict[float, float] = defaultdict(float)
            for mass, share in pattern.items():
                for added, abundance in _ISOTOPES[element].items():
                    heavier[round(mass + added, 4)] += share * abundance
            pattern = heavier
    return [(mass, share) for mass, share in pattern.items() if share > 0.005]


def _draw_peaks(
    rng: np.random.Generator, chemistry: _Chemistry, types: Array, tags: Array, has_anions: Array
) -> tuple[Array, Array, Array]:
    """Each peak's row, true m/z and area, in order of row, polarity and mass."""
    n_rows = len(types)
    amounts = chemistry.of_types[types]
    for added, strengths in zip(
        chemistry.of_tags, tags.T * rng.lognormal(0, _TAG_SPREAD, tags.T.shape), strict=True
    ):
        amounts[:, added > 0] += np.outer(strengths, added[added > 0])
    # An ion's isotopes vary together, so their ratios survive.
    amounts[amounts > 0] *= rng.lognormal(0, _ION_SPREAD, np.count_nonzero(amounts))
    rows, peaks = np.nonzero((amounts > 0)[:, chemistry.ions])
    areas = amounts[rows, chemistry.ions[peaks]] * chemistry.abundances[peaks]
    areas *= rng.lognormal(0, _ISOTOPE_SPREAD, len(areas))

    junk = types == _ALL.index(_JUNK)
    stray = np.repeat(np.arange(n_rows), 1 + rng.poisson(np.where(junk, _JUNK_PEAKS, _STRAY_PEAKS)))
    # Each particle's first stray peak is positive and detected, so that no particle is left without a line.
    first = np.diff(stray, prepend=-1) > 0
    signs = np.where(first, 1, rng.choice([-1, 1], len(stray)))
    mz = np.append(chemistry.mz[peaks], signs * rng.integers(10, _HIGHEST_MZ, len(stray)))
    areas = np.append(areas, rng.exponential(np.where(junk, _JUNK_AREA, _STRAY_AREA)[stray]))
    rows = np.append(rows, stray)
    areas *= rng.lognormal(np.log(_TYPICAL_AREA), _SHOT_SPREAD, (n_rows, 2))[rows, (mz < 0).astype(np.intp)]
    areas[len(peaks) :] += _DETECTION_LIMIT * first

    # The instrument does not resolve ions of one nominal mass, so they make one peak.
    keys, merged = np.unique((2 * rows + (mz < 0)) * 1000 + np.rint(np.abs(mz)), return_inverse=True)
    totals = np.bincount(merged, areas)
    rows, mz = (keys // 2000).astype(np.intp), np.bincount(merged, areas * mz) / totals
    seen = (totals >= _DETECTION_LIMIT) & ((mz > 0) | has_anions[rows])
    return rows[seen], mz[seen], np.rint(totals[seen]).astype(np.int64)
