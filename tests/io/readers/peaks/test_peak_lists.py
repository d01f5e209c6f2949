import gzip
import pickle
import socket

import numpy as np
import pandas as pd
import pytest

import fasc_gpu
from fasc_gpu.io.readers import decoding, fates, pkl
from fasc_gpu.io.readers.peaks import batches
from tests.io.savers import mzml_text, peaks_of, save_study, term, user_term

TSI = (
    "é\\a,1.amz, 01/13/2024 03:04:05, none, 0.52, 1.1e-003, 9, "
    "{(39.02, 50, 1.0, 8, 0), (38.9, 2, 1.0, 1, 0), (-62.10, 9, 1.0, 3, 0)}, 52, 9\n"
    "e\\b.amz, 01/13/2024 03:04:09, none, 0.33, 1.0e-003, 0, {}, 0, 0\n"
    "e\\c.amz, 01/13/2024 03:04:11, none, 0.41, 1.0e-003, 1, {(22.99, 7.5, 1.0, 4, 0)}, 7, 0\n"
)
FATES = (
    "1, 1, 1, 39.02, 50, 8, 0, 1.0\n3, 1, 1, 22.99, 7.5, 4, 0, 1.0\n"
    "1, 1, 2, 38.9, 2, 1, 0, 1.0\n1, 0, 1, -62.1, 9, 3, 0, 1.0\n"
)
MGF = (
    "COM=test\nBEGIN IONS\nTITLE=é\n39.02 50\n38.9 2\n-62.1 9\nEND IONS\n"
    "BEGIN IONS\nEND IONS\nBEGIN IONS\nCHARGE=1+\n22.99 7.5\nEND IONS\n"
)
MZML = mzml_text([([39.02, 38.9, -62.1], [50, 2, 9], ""), ([], [], ""), ([22.99], [7.5], "")])
AREAS = [{39: 52, -62: 9}, {}, {23: 7.5}]
HEIGHTS = [{39: 9, -62: 3}, {}, {23: 4}]
SAMPLES = {"tsi.pkl": TSI, "fates.pkl": FATES, "a.mgf": MGF, "a.mzML": MZML}
SAVED = {
    "plain": str.encode,
    "gzip": lambda s: gzip.compress(s.encode()),
    "bom": lambda s: s.encode("utf-8-sig"),
    "utf-16": lambda s: s.replace("utf-8", "utf-16").encode("utf-16"),
    "cp1252": lambda s: s.replace("utf-8", "windows-1252").encode("cp1252"),
    "cr": lambda s: s.replace("\n", "\r").encode(),
    "blank lines": lambda s: s.replace("\n", " \r\n\r\n").encode(),
}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    for module in (batches, fates, pkl):
        monkeypatch.setattr(module, "CHUNK_ENTRIES", 8)


@pytest.fixture
def save(tmp_path):
    def save(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", SAMPLES)
def test_however_it_was_saved(save, name, saved):
    assert peaks_of(save(name, SAVED[saved](SAMPLES[name]))) == AREAS


@pytest.mark.parametrize("name", ["tsi.pkl", "fates.pkl"])
def test_pkl_from_a_european_spreadsheet(save, name):
    content = "Campaign 2024\n;;;\n" + SAMPLES[name].replace(", ", ";").replace(".", ",")
    assert peaks_of(save(name, content)) == AREAS


def test_area_or_height(save):
    tsi = save("tsi.pkl", TSI)
    assert peaks_of(tsi, peak_value="height") == peaks_of(tsi, pkl_order="fates") == HEIGHTS
    assert peaks_of(tsi, peak_value="height", pkl_order="fates") == AREAS
    assert peaks_of(save("fates.pkl", FATES), peak_value="height") == HEIGHTS


@pytest.mark.parametrize("name", SAMPLES)
def test_bin_width(save, name):
    assert peaks_of(save(name, SAMPLES[name]), bin_width=0.125)[0] == {39: 50, 38.875: 2, -62.125: 9}


def test_tsi_metadata(save):
    first = fasc_gpu.read(save("a.pkl", TSI.encode("cp1252"))).metadata.iloc[0]
    assert (first["file"], first["diameter_um"]) == ("é\\a,1.amz", 0.52)
    assert first["time"] == pd.Timestamp("2024-01-13 03:04:05")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("tsi.pkl", "7.5", "x", "line 3, peak 1, intensity: 'x'"),
        ("tsi.pkl", "38.9", "nan", "line 1, peak 2: the m/z is nan"),
        ("tsi.pkl", ", 4, 0)}, 7, 0\n", "", "line 3: .*cut short"),
        ("tsi.pkl", "4, 0)", "4, 0", "line 3: .*not a peak"),
        ("tsi.pkl", "9\ne", "9 e", "line 1: two particles"),
        ("fates.pkl", "7.5", "x", r"line 2, column 5 \(area\): 'x'"),
        ("fates.pkl", "1, 1, 1", "NA, 1, 1", "line 1, column 1 .*'NA'"),
        ("fates.pkl", "3, 1, 1", "#N/A, 1, 1", "line 2, column 1 .*'#N/A'"),
        ("fates.pkl", "3, 1, 1", "3, 2, 1", "line 2: the polarity is 2"),
        ("fates.pkl", "22.99", "-22.99", "line 2: .*polarity is positive"),
        ("fates.pkl", "3, 1, 1", "0, 1, 1", "line 2, column 1"),
        ("fates.pkl", "3, 1, 1", "3e9, 1, 1", "line 2, column 1"),
        ("fates.pkl", ", 3, 0, 1.0\n", "", "line 4: expected 8 fields"),
        ("a.mgf", "38.9 2", "38.9 x", "line 5: .*'38.9 x'"),
        ("a.mgf", "38.9 2", "38.9 inf", "line 5: the intensity is inf"),
        ("a.mgf", "38.9 2", "38.9 2,000", 'line 5: .*decimal=","'),
        ("a.mgf", "7.5\nEND IONS\n", "7", "line 12: the file is truncated"),
        ("a.mgf", "9\nEND IONS", "9", "line 7: .*no END IONS"),
        ("a.mgf", "BEGIN IONS\nCHARGE", "CHARGE", "line 11: .*no BEGIN IONS"),
        ("a.mzML", "</spectrumList></run></mzML>", "", "damaged, truncated"),
        ("a.mzML", 'Length="3"', 'Length="4"', r"spectrum 1 \(scan=1\): .*3 values instead of 4"),
        ("a.mzML", "<mzML ", "<!DOCTYPE mzML><mzML ", "DOCTYPE"),
    ],
)
def test_damage_is_located(save, name, old, new, message):
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        fasc_gpu.read(save(name, SAMPLES[name].replace(old, new)))


@pytest.mark.parametrize("name", SAMPLES)
def test_a_truncated_gzip_is_refused(save, name):
    with pytest.raises(ValueError, match=f"{name}.gz: .*truncated"):
        fasc_gpu.read(save(f"{name}.gz", SAVED["gzip"](SAMPLES[name])[:-12]))


@pytest.mark.parametrize(("name", "content"), [("a.pkl", ""), ("a.mgf", "COM=x"), ("a.mzML", mzml_text([]))])
def test_no_spectra_is_an_error(save, name, content):
    with pytest.raises(ValueError, match=f"{name}: there are no spectra"):
        fasc_gpu.read(save(name, content))


def test_a_line_beyond_the_limit_is_refused(save, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_LINE_BYTES", 100)
    with pytest.raises(ValueError, match="line 1: the line is longer than the limit"):
        fasc_gpu.read(save("a.pkl", TSI))


@pytest.mark.parametrize("protocol", [0, 2, 5])
def test_a_pickle_is_refused(save, protocol):
    with pytest.raises(ValueError, match=r"Python pickle.* never loaded"):
        fasc_gpu.read(save("a.pkl", pickle.dumps(np.eye(3), protocol)))


def test_mgf_polarity(save):
    params = ["", "CHARGE=2+", "IONMODE=Positive", "IONMODE=negative\nCHARGE=1", "PEPMASS=90 1 1+"]
    content = "CHARGE=1-\n" + "".join(f"BEGIN IONS\n{line}\n62 1\nEND IONS\n" for line in params)
    assert peaks_of(save("a.mgf", content)) == [{-62: 1}, {62: 1}, {62: 1}, {-62: 1}, {62: 1}]


def test_mzml_polarity_and_metadata_without_the_network(save, monkeypatch):
    attempts = []

    def refuse(*address, **_):
        attempts.append(address)
        raise OSError

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    start = term("scan start time", 1000016, 1.5, 'unitCvRef="UO" unitAccession="UO:0000031"')
    described = [
        term("negative scan", 1000129) + user_term("diameter_um", 0.5),
        '<referenceableParamGroupRef ref="anions"/>',
        term("positive scan", 1000130) + f"<scanList><scan>{start}</scan></scanList>",
    ]
    path = save(
        "a.mzML", mzml_text([([62], [1], x) for x in described], 'startTimeStamp="2024-01-02T03:00:00Z"')
    )
    assert peaks_of(path) == [{-62: 1}, {-62: 1}, {62: 1}]
    metadata = fasc_gpu.read(path).metadata
    assert metadata["diameter_um"][0] == 0.5
    assert metadata["time"][2] == pd.Timestamp("2024-01-02 03:01:30")
    assert not attempts


@pytest.fixture
def study(tmp_path):
    peaks = [(1, 7, 1, 23, 7.5, 4), (2, 7, 1, 39.02, 50, 8), (2, 7, 0, -62.1, 9, 3), (2, 7, 1, 38.9, 2, 1)]
    return save_study(tmp_path, [(2, 7), (1, 9), (1, 7)], ["2024-01-02T03:04:05"] * 3, [0.5, 1, 2], peaks)


def test_a_particle_of_a_study_is_an_instrument_and_a_number(study):
    assert peaks_of(study) == peaks_of(study.parent) == AREAS
    assert peaks_of(study, peak_value="height") == HEIGHTS


def test_a_broken_study_is_refused(study):
    peaks = study.with_name("PEAKMAT_a.bin")
    peaks.write_bytes(peaks.read_bytes()[:-4])
    with pytest.raises(ValueError, match=r"PEAKMAT_a\.bin: .*inside peak 4"):
        fasc_gpu.read(study)
    np.array([2, 9, 1, 23, 1, 1], "<f4").tofile(peaks)
    with pytest.raises(ValueError, match="peak 1: particle 9 of instrument 2 is not in"):
        fasc_gpu.read(study)
    peaks.unlink()
    with pytest.raises(ValueError, match=r"PEAKMAT_a\.bin must be in the same folder"):
        fasc_gpu.read(study)


def test_the_real_study(real_data, monkeypatch):
    monkeypatch.undo()
    folder = real_data / "fates_study"
    spectra, metadata, _ = fasc_gpu.read(folder)
    areas = np.fromfile(folder / "PEAKMAT_testIssue.bin", "<f4")[5::9]
    assert spectra.shape[0] == len(metadata) == 347
    assert spectra.sum() == pytest.approx(areas.sum(dtype=float))
    assert (metadata["time"].dt.year == 2016).all()
    assert 0.2 < metadata["diameter_um"].median() < 5
