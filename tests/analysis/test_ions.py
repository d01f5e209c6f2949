import numpy as np
import pytest

import fasc_gpu
from fasc_gpu.analysis.ions import name_ions

ORGANIC = {12: 2, 27: 9, 29: 4, 37: 6, 39: 7, 41: 2, 43: 8, 50: 3, 51: 4, 63: 3, 67: 1}


def names(peaks):
    return name_ions(np.array(list(peaks)), np.array(list(peaks.values())))


@pytest.mark.parametrize(
    ("peaks", "mass", "expected"),
    [
        (ORGANIC, 27, "C₂H₃⁺"),
        (ORGANIC, 51, "C₄H₃⁺"),
        (ORGANIC, 39, None),
        ({51: 10, 67: 6}, 51, "V⁺"),
        ({27: 10, 7: 1, 56: 2, -76: 1}, 27, "Al⁺"),
        ({40: 10, 56: 3, 57: 4, 96: 1}, 56, "CaO⁺"),
        ({56: 16, 54: 1}, 56, "Fe⁺"),
        ({40: 10, 56: 3, 57: 4, 54: 0.2}, 56, None),
        ({24: 8, 25: 1, 26: 1.1}, 24, "Mg⁺"),
        ({12: 5, 24: 4, 36: 9, 48: 4}, 24, "C₂⁺"),
        ({39: 100, 41: 7, 206: 1, 207: 1, 208: 2}, 208, "Pb⁺"),
        ({39: 100, 41: 7, 208: 2}, 208, None),
        ({-35: 3, -37: 1}, -35, "Cl⁻"),
        ({39: 100, 41: 7, -47: 5, -63: 9, -79: 7}, -63, None),
        ({38.9: 10, 39.0: 90, 41.0: 7}, 39.0, "K⁺"),
    ],
)
def test_a_name_follows_the_other_peaks(peaks, mass, expected):
    assert names(peaks).get(mass) == expected


def test_a_lone_peak_is_never_named():
    assert not any(names({mass: 1.0}) for mass in range(-210, 211))


@pytest.mark.parametrize(
    "peaks",
    [
        {39: 100, 41: 7, 524: 80, 1046: 30},
        {39: 10, 41: 0.7, 138: 100, 195: 60},
        {19: 100, 21: 0.2, 37: 5, 33: 2, 45: 1, 59: 3},
        {15: 2, 18: 9, 27: 4, 29: 5, 30: 2, 41: 8, 43: 10, 51: 2, 55: 6, 57: 7},
        {39: 0},
    ],
)
def test_other_kinds_of_spectrum_get_no_names(peaks):
    assert names(peaks) == {}


def test_noise_gets_no_names():
    rng = np.random.default_rng(0)
    assert not any(name_ions(np.arange(-300, 301), rng.exponential(size=601)) for _ in range(50))


def test_the_mean_spectra_of_synthetic_types_are_read_rightly():
    peaks, truth = fasc_gpu.datasets.make_particles(1500, drift=False)
    sums = peaks.groupby(
        [peaks.particle.map(truth.set_index("particle").type), peaks.mz.round()], observed=True
    ).area.sum()
    found = {kind: names(sums[kind].to_dict()) for kind in truth.type.unique()}
    for mass, formula, kinds in [
        (51, "V⁺", {"V-rich"}),
        (27, "Al⁺", {"Dust"}),
        (56, "CaO⁺", {"Ca-rich"}),
        (81, "Na₂Cl⁺", {"Sea salt", "Aged sea salt"}),
    ]:
        assert {kind for kind in found if found[kind].get(mass) == formula} == kinds
    assert found["junk"] == {}
