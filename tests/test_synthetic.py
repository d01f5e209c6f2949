import numpy as np
import pandas as pd
import pytest

import fasc_gpu
from fasc_gpu.datasets import make_particles


@pytest.fixture(scope="module")
def steady():
    return make_particles(4000, drift=False)


def areas_at(peaks, truth, mz):
    found = peaks[peaks.mz.round() == mz].groupby("particle").area.sum()
    return found.reindex(truth.particle, fill_value=0).to_numpy()


def test_read_takes_the_peaks_as_they_are():
    peaks, truth = make_particles(300)
    data = fasc_gpu.read(peaks)
    assert np.array_equal(data.spectra.sum(axis=1), peaks.groupby("particle").area.sum())
    assert np.array_equal(data.metadata.time, truth.time)
    assert np.allclose(data.metadata.diameter_um, truth.diameter_um)


@pytest.mark.parametrize("n_particles", [1, 2, 150])
def test_a_seed_repeats_and_every_particle_has_a_peak(n_particles):
    peaks, truth = make_particles(n_particles, random_state=3)
    pd.testing.assert_frame_equal(peaks, make_particles(n_particles, random_state=3)[0])
    assert not peaks.equals(make_particles(n_particles, random_state=4)[0])
    assert peaks.particle.unique().tolist() == truth.particle.tolist() == list(range(1, n_particles + 1))


def test_drift_moves_peaks_out_of_their_bins_and_changes_nothing_else(steady):
    peaks, truth = make_particles(4000)
    pd.testing.assert_frame_equal(truth, steady[1])
    pd.testing.assert_frame_equal(peaks.drop(columns="mz"), steady[0].drop(columns="mz"))
    sulfate = steady[0].mz.round() == -97
    assert 0.3 < (peaks.mz[sulfate].round() != -97).mean() < 0.7


@pytest.mark.parametrize(
    ("rows", "minor", "major", "ratio"),
    [
        ("type == 'K-rich'", 41, 39, 0.072),
        ("type == 'Fe-rich'", 54, 56, 0.063),
        ("type == 'Sea salt'", -37, -35, 0.32),
        ("type == 'Sea salt'", -95, -93, 0.64),
        ("lead", 206, 208, 0.46),
    ],
)
def test_isotopes_have_their_natural_ratios(steady, rows, minor, major, ratio):
    chosen = steady[1].eval(rows)
    found = areas_at(*steady, minor)[chosen].sum() / areas_at(*steady, major)[chosen].sum()
    assert found == pytest.approx(ratio, rel=0.1)


def test_tags_show_in_the_spectra(steady):
    truth = steady[1]
    seen = truth.has_negative_ions
    assert 0.15 < 1 - seen.mean() < 0.4
    for tag, mz in {"nitrate": -46, "sulfate": -97, "ammonium": 18, "oxalate": -89, "amine": 59}.items():
        areas = areas_at(*steady, mz)
        assert (areas[seen & truth[tag]] > 0).mean() > 0.97
        assert areas[seen & truth[tag]].mean() > 20 * areas[seen & ~truth[tag]].mean()


def test_times_and_sizes_follow_the_types(steady):
    truth = steady[1]
    assert truth.time.is_monotonic_increasing
    assert truth.time.diff().max() > pd.Timedelta("11h")
    rare = truth.time[truth.type == "rare"]
    assert len(rare) == 6
    assert rare.max() - rare.min() < pd.Timedelta("10min")
    hours = truth.time.dt.hour[truth.type == "EC"]
    assert hours.between(5, 10).sum() > 2 * hours.between(17, 22).sum()
    sizes = truth.groupby("type", observed=True).diameter_um.median()
    assert sizes[["Dust", "Sea salt"]].min() > 2 * sizes[["EC", "OC"]].max()


@pytest.mark.parametrize("bad", [{"n_particles": 0}, {"random_state": 1.5}, {"drift": "no"}])
def test_a_bad_argument_is_named(bad):
    with pytest.raises((TypeError, ValueError), match=next(iter(bad))):
        make_particles(**bad)
