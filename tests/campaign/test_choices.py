import numpy as np
import pytest
from scipy import sparse

import fasc_gpu
from fasc_gpu.campaign.choices import Sample, assumed_axis, clustering_choices, recognise
from fasc_gpu.datasets import make_particles, make_spectra
from fasc_gpu.sources.axis import parse_axis

MZ = parse_axis("1:300,-1:-300")
X = make_spectra(200)[0]
OTHER_INSTRUMENTS = {
    "electron ionisation": {12: 1, 18: 20, 27: 6, 28: 20, 36: 1, 39: 5, 41: 9, 43: 15, 44: 20, 55: 8},
    "proton transfer": {19: 5, 21: 3, 30: 2, 37: 60, 39: 25, 59: 5},
    "plasma": {23: 50, 24: 5, 27: 10, 39: 20, 56: 10, 63: 2},
    "plasma with its argon": {12: 1, 23: 40, 36: 1, 40: 40, 56: 5, 80: 10, 81: 2, 83: 1},
    "nitrate chemical ionisation": {-62: 70, -125: 25, -97: 2, -188: 3},
    "electrospray": {104: 30, 118: 50, 136: 10, -89: 10, -133: 30},
}


def sample_of(rows, mz=MZ, files=()):
    return Sample(sparse.csr_array(rows), mz, None, files, [])


def chosen(sample=None, n_particles=200, **given):
    choices = clustering_choices(sample or sample_of(X), n_particles, True, given)
    assert all(choice.reason for choice in choices)
    return {choice.option: choice.value for choice in choices}


@pytest.mark.parametrize("bin_width", [1, 0.25])
def test_drifting_particles_are_recognised_in_either_polarity(bin_width):
    spectra = fasc_gpu.read(make_particles(150)[0], bin_width=bin_width)
    for columns in (spectra.mz != 0, spectra.mz > 0, spectra.mz < 0):
        assert recognise(sample_of(spectra[0][:, columns], spectra.mz[columns]))[0]


@pytest.mark.parametrize("name", OTHER_INSTRUMENTS)
def test_other_instruments_are_not(name):
    spectrum = np.array([OTHER_INSTRUMENTS[name].get(mz, 0) for mz in MZ])
    rows = spectrum * np.random.default_rng(0).lognormal(0, 0.2, (50, 600))
    assert not recognise(sample_of(rows))[0]
    assert assumed_axis(sample_of(rows, None)) is None


def test_the_format_decides_only_where_it_is_telling():
    positive = X[:, :300], MZ[:300]
    assert recognise(sample_of(*positive, ["a.h5"]))[0]
    assert not recognise(sample_of(*positive, ["a.mzML.gz"]))[0]
    assert recognise(sample_of(X, MZ, ["a.mgf"]))[0]
    assert recognise(sample_of(np.eye(600)[200:203], MZ, ["a.par"]))[0]


def test_an_axis_is_assumed_only_if_the_peaks_bear_it_out():
    assert assumed_axis(sample_of(X, None))[:2] == ("mz", "1:300,-1:-300")
    rows, noise = X.toarray(), np.random.default_rng(0).normal(size=(50, 600))
    for other in (np.roll(rows, 300, 1), np.roll(rows, 1, 1), rows[:, ::-1], rows[:, :599], noise, 0 * noise):
        assert assumed_axis(sample_of(other, None)) is None
    assert not any(recognise(s)[0] for s in (sample_of(X, None), sample_of(noise), sample_of(0 * noise)))


def test_polarities_are_compared_apart_only_if_there_are_two():
    assert chosen().items() >= {"similarity": "dual-cosine", "missing_polarity": "match"}.items()
    assert chosen(sample_of(X, None), polarity=300)["similarity"] == "dual-cosine"
    for sample in (sample_of(X, None), sample_of(X[:, :300], MZ[:300]), sample_of(X.toarray() * (MZ > 0))):
        assert not chosen(sample).keys() & {"similarity", "missing_polarity"}


def test_clusters_that_will_be_named_are_kept_apart():
    assert chosen().items() >= {"rule": "sf", "tau_inter": 0.9}.items()
    assert chosen(tau_intra=0.94)["tau_inter"] == 0.98
    assert "rule" not in chosen(density_weight=0.1)
    assert not {c.option for c in clustering_choices(sample_of(X), 200, False, {})} & {"rule", "tau_inter"}


def test_budget_and_support_follow_the_size():
    options = [chosen(n_particles=n) for n in (1, 100, 5_000, 1_000_000, 12_000_000)]
    assert [o["max_clusters"] for o in options] == [50, 50, 280, 500, 120]
    assert [o["min_support"] for o in options] == [1, 2, 2, 20, 240]


@pytest.mark.parametrize(
    "given",
    [
        {"similarity": "entropy"},
        {"similarity": "Dual-Cosine"},
        {"similarity": lambda a, b: a @ b.T},
        {"tau_intra": 0},
        {"tau_inter": 0},
        {"similarity": "maximum", "tau_intra": 0.3},
        {"max_clusters": [3, 5], "min_support": 3, "patience": None},
        {"init": X[:70]},
    ],
)
def test_the_choices_fit_with_what_is_given(given):
    """A misfit would raise or warn."""
    options = chosen(**given)
    assert not options.keys() & given.keys()
    assert len(fasc_gpu.cluster(X, backend="numpy", **options, **given).counts)


def test_one_particle_makes_a_cluster():
    options = chosen(sample_of(X[:1]), 1)
    assert fasc_gpu.cluster(X[:1], backend="numpy", **options).labels.tolist() == [0]
