"""What h5py, pyteomics and igor2 hand over differently from how a file has it."""

import struct

import h5py
import numpy as np
import pytest

import fasc_gpu
from tests.io.readers.peaks.writers import mzxml_scan, mzxml_text
from tests.io.savers import ibw_bytes, mzml_text, notes_of, save_mat73

X = np.array([[1.0, 0, 2], [0, 3, 0], [4, 5, 6], [0, 0, 7]])


def metadata_of(path, text=None, **options):
    if text is not None:
        path.write_text(text)
    return fasc_gpu.read(path, **options)[1]


def test_mzxml_durations(tmp_path):
    times = {
        "P1DT2H": 93_600,
        "-PT3S": -3,
        "PT-3S": -3,
        "PT1.2E3S": 1200,
        "PT.5S": 0.5,
        "P0Y0M0DT1M1.5S": 61.5,
    }
    scans = [mzxml_scan(1, [12], [1], f'retentionTime="{time}"') for time in times]
    assert list(metadata_of(tmp_path / "a.mzXML", mzxml_text(scans))["scan_start_s"]) == [*times.values()]


def test_mzxml_keeps_pairs_without_a_type_and_times_that_are_no_duration(tmp_path):
    pairs = '<nameValue name="site" value="roof"/><nameValue name="sky" value="clear" type="xsd:string"/>'
    scan = mzxml_scan(1, [12], [1], 'retentionTime="noon"', pairs)
    found = metadata_of(tmp_path / "a.mzXML", mzxml_text([scan]))
    assert [found[name][0] for name in ("site", "sky", "retentionTime")] == ["roof", "clear", "noon"]


@pytest.mark.parametrize("label", ["20240101_1200", "12345678901234567891"])
def test_mzml_labels_are_not_rounded_to_floats(tmp_path, label):
    text = mzml_text([([12], [1], f'<userParam name="tag" value="{label}"/>')])
    assert str(metadata_of(tmp_path / "a.mzML", text)["tag"][0]) == label


@pytest.mark.parametrize(("unit", "seconds"), [("UO:0000028", 0.002), ("UO:0000032", 7200)])
def test_mzml_units_given_only_by_accession(tmp_path, unit, seconds):
    time = f'name="scan start time" accession="MS:1000016" value="2" unitCvRef="UO" unitAccession="{unit}"'
    text = mzml_text([([12], [1], f"<scanList><scan><cvParam {time}/></scan></scanList>")])
    assert metadata_of(tmp_path / "a.mzML", text)["scan_start_s"][0] == seconds


def test_a_long_igor_unit_is_not_taken_for_none(tmp_path):
    wave = bytearray(ibw_bytes("w", X, [(10, 1, ""), (12, 1, "")]))
    struct.pack_into("<3i", wave, 12, 4, 6, 7)
    (path := tmp_path / "a.ibw").write_bytes(wave + b"note" + b"counts" + b"seconds")
    assert "particles are in rows, going by the scaling" in notes_of(path)


@pytest.mark.parametrize(("key", "name"), [("#shots", "#shots"), (b"size \xb5m", "size µm")])
def test_hdf5_names(tmp_path, key, name):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["X"], file["mz"] = X, [12.0, 13, 14]
        file["plain"] = [1.0, 2, 3, 4]
        file.id.links.move(b"plain", file.id, key if isinstance(key, bytes) else key.encode())
    assert list(metadata_of(path)[name]) == [1, 2, 3, 4]


def test_cells_that_are_not_text_are_not_blanked(tmp_path):
    save_mat73(
        path := tmp_path / "a.mat", {"X": X, "mz": np.array([12.0, 13, 14]), "site": ["a", 5.0, X, "b"]}
    )
    assert list(metadata_of(path)["site"]) == ["a", "5", "(a MATLAB double that is not read)", "b"]


def test_matlab_text_that_is_declared_but_not_stored_is_refused(tmp_path):
    save_mat73(path := tmp_path / "a.mat", {"X": X, "mz": np.array([12.0, 13, 14])})
    with h5py.File(path, "r+") as file:
        file.create_dataset("site", (2**26, 4), "u2", chunks=True).attrs["MATLAB_class"] = np.bytes_("char")
    with pytest.raises(ValueError, match="the file stores only"):
        fasc_gpu.read(path)
