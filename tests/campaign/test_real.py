"""What `analyze` makes of whole campaigns with no flags."""

import warnings

import numpy as np
import pytest
from scipy import sparse

import fasc_gpu
from bench.data import load_mnist
from bench.experiments import types
from fasc_gpu.campaign.choices import Sample, assumed_axis, recognise
from fasc_gpu.datasets import make_particles
from fasc_gpu.sources.axis import parse_axis

AEROSOL = ["atofms_milwaukee.npz", "atofms_milwaukee_lowthr.npz", "fates_demo.npz", "tsi_raw"]
AEROSOL += [types.AMBIENT, types.SEA_SPRAY]
OTHERS = ["tofwerk_testdata.h5", "Control2.h5", "ptr_export.txt", "L_STD_C_087_alanine.itx", "test.mzXML"]
OTHERS += ["MoNA-export-GC-MS-first10.msp", "S30657.mzML.gz", "uv_test_mini.mzML.gz", "../icp_titanium"]


def read(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of what the readers leave out
        spectra = fasc_gpu.read(path)
    return Sample(sparse.csr_array(spectra[0]), spectra.mz, None, [], [])


def values(figures):
    return {figure.name.partition(": ")[2]: figure.value for figure in figures}


def test_the_ambient_set_meets_its_targets(real_data, tmp_path):
    figures = list(types.ambient_figures(types.analyzed(real_data / types.AMBIENT, tmp_path / "out")))
    assert [figure for figure in figures if figure.target and not figure.met] == []
    found = values(figures)
    assert found["outliers from 1 um up"] < 1.5 * found["outliers below 1 um"]


def test_sea_spray_that_gave_ions_is_sea_salt(real_data, tmp_path):
    """Nearly a fifth of this study's spectra are noise, which no rule should name."""
    campaign = types.analyzed(real_data / types.SEA_SPRAY, tmp_path / "out")
    assert values(types.sea_spray_figures(campaign))["sea salt, of the spectra with ions"] >= 80


@pytest.mark.parametrize("name", AEROSOL)
def test_real_particles_are_recognised_by_their_values_in_either_polarity(real_data, name):
    sample = read(real_data / name)
    mz = parse_axis(assumed_axis(sample).value) if sample.mz is None else sample.mz
    for columns in (mz != 0, mz > 0, mz < 0):
        assert recognise(sample._replace(rows=sample.rows[:, columns], mz=mz[columns]))[0]


@pytest.mark.parametrize("name", OTHERS)
def test_other_instruments_are_told_apart_by_their_values(real_data, name):
    assert not recognise(read(real_data / "samples" / name))[0]


def test_pictures_are_not_taken_for_spectra(real_data):
    pixels = sparse.csr_array(load_mnist()[0][:1000])
    assert not recognise(Sample(pixels, np.arange(1.0, 785), None, [], []))[0]
    assert assumed_axis(Sample(pixels[:, 92:692], None, None, [], [])) is None


@pytest.mark.slow
def test_synthetic_particles_get_their_true_types_and_tags(tmp_path):
    peaks, truth = make_particles(5000, random_state=1)
    found = values(types.synthetic_figures(types.analyzed(peaks, tmp_path / "out"), truth))
    assert found["given their true type"] > 85
    assert found["the same, with EC, ECOC and OC as one"] > 95
    assert found["junk given a type"] < 5
    assert min(value for name, value in found.items() if name.endswith("tags that are right")) > 85
    assert min(value for name, value in found.items() if name.endswith("where it can show")) > 70
