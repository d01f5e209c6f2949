import struct

import numpy as np
import pandas as pd
import pytest

import fasc_gpu
from tests.io.savers import ibw_bytes, itx_text, notes_of, peaks_of, pxp_bytes

X = np.array([[1.0, 0, 2], [0, 3, 0]])
PEAKS = [{12: 1, 14: 2}, {13: 3}]
ACSM = {
    "OrgSpecs_err": X + 1,
    "Org_Specs": X,
    "amus": [12.0, 13, 14],
    "acsm_local_time": [3_786_915_600.0, 3_786_917_400],
    "acsm_utc_time": [3_786_912_000.0, 3_786_913_800],
    "site": ["roof top", "ship"],
}


@pytest.fixture
def write(tmp_path):
    def save(content, suffix="itx"):
        (path := tmp_path / f"a.{suffix}").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return path

    return save


@pytest.mark.parametrize(
    ("content", "suffix"),
    [
        (itx_text(ACSM), "itx"),
        (itx_text(ACSM).replace("\n", "\r"), "itx"),
        (itx_text(ACSM).encode("utf-16"), "itx"),
        (pxp_bytes(ACSM), "pxp"),
        (pxp_bytes({"ACSM": ACSM}, ">"), "pxp"),
    ],
    ids=["text", "CR", "UTF-16", "packed", "big-endian folder"],
)
def test_an_acsm_export(write, content, suffix):
    path = write(content, suffix)
    assert peaks_of(path) == PEAKS
    metadata = fasc_gpu.read(path).metadata
    assert list(metadata["time"]) == [pd.Timestamp("2024-01-01 00:00"), pd.Timestamp("2024-01-01 00:30")]
    assert list(metadata["site"]) == ACSM["site"]
    assert notes_of(path).endswith("OrgSpecs_err' (2, 3)")


def test_a_wave_is_chosen_by_igors_own_path(write):
    path = write(pxp_bytes({"ACSM": ACSM}), "pxp")
    assert peaks_of(path, variable="root:ACSM:orgspecs_err")[1] == {12: 1, 13: 4, 14: 1}


@pytest.mark.parametrize(
    ("matrix", "commands"),
    [
        (X, ['SetScale/P x 0,1,"", w; SetScale/P y 12,1,"", w; SetScale d 0,0,"", w']),
        (X, ["SetScale/I y 12,14,w"]),
        (X, ["SetScale y, 12, 15, 'W'"]),
        (X, ['SetScale/P x 1,1,"", w', 'SetScale/P y 12,1,"amu", w']),
        (X.T, ['SetScale/P x 12,1,"", w']),
        (X, [f"SetDimLabel 1, {i}, mz{12 + i}, w" for i in range(3)]),
    ],
)
def test_scaling_and_labels_give_the_axis(write, matrix, commands):
    assert peaks_of(write(itx_text({"w": matrix}, *commands))) == PEAKS


def test_a_binary_wave_has_scaling_and_labels(write):
    path = write(ibw_bytes("w" * 40, X, [(3_786_912_000, 60, "dat"), (12, 1, "")]), "ibw")
    assert peaks_of(path, variable="w" * 40) == PEAKS
    assert fasc_gpu.read(path).metadata["time"][1] == pd.Timestamp("2024-01-01 00:01")
    assert peaks_of(write(ibw_bytes("w", X, labels=["mz12", "mz13", "mz14"]), "ibw")) == PEAKS


def test_waves_that_are_each_a_spectrum(write):
    waves = {"a": [1, np.nan, 2], "b": [3.0], "other": [1.0, 2]}
    path = write(
        itx_text(waves, 'SetScale/P x 12,1,"", a; SetScale y 0,0,"", a', "SetScale/P x 13,1,b") + "SMILES C"
    )
    assert peaks_of(path) == PEAKS
    assert list(fasc_gpu.read(path).metadata["name"]) == ["a", "b"]
    assert all(said in notes_of(path) for said in ("NaN", "'other'", "SMILES"))
    assert peaks_of(write("IGOR\nWAVES mz, a, 'b c'\nBEGIN\n12 1 0\n13,0,3\n14 2 0 // last\nEND\n")) == PEAKS


def test_waves_that_are_each_an_ion(write):
    assert peaks_of(write(itx_text({"mz12": X[:, 0], "mz13": X[:, 1], "mz14": X[:, 2]}))) == PEAKS


def test_a_scaling_that_is_not_understood_is_named(write):
    path = write(itx_text({"w": X.T}, "SetScale/P y 2*6,1,w"))
    assert "line 8: left out" in notes_of(path)


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("WAVES/N=(2,2) w\nBEGIN\n1 2\n3\nEND", "line 5: there are 1 values"),
        ("WAVES/N=(999999999999,999999999999) w\nBEGIN\nEND", "line 2: 'w' declares shape"),
        ("WAVES/N=(0,999999999999999) w\nBEGIN\nEND", "no spectra"),
        ("WAVES/N=(0,999999999999999,999999999999999) w\nBEGIN\nEND", "no spectra"),
        ("WAVES/N=(2,-2) w\nBEGIN\nEND", "line 2: /N=.* is no shape"),
        ("WAVES a b\nBEGIN\n1 2\n3\n4\nEND", "line 5: there are 1 values"),
        ("WAVES w\nBEGIN\n1,5\nEND", "line 4: .*decimal points"),
        ("WAVES w\nBEGIN\n1\nx\nEND", "line 5: 'x' is not a number"),
        ("WAVES w\nBEGIN\n1", "truncated"),
        ("WAVES w\n1\nEND", "line 2: WAVES is not followed by BEGIN"),
        ("BEGIN\n1\nEND", "line 2: BEGIN has no WAVES"),
        ("WAVES/C/N=(2,2) w\nBEGIN\n1 2 3 4\n5 6 7 8\nEND", "no spectra.*complex"),
        ("WAVES w\nBEGIN\n1\n2\nEND", "no spectra.*'w'.*variable="),
        ("WAVES/N=(3,2) w\nBEGIN\n1 2\n3 NaN\n5 6\nEND", "particle 2.*empty_cells="),
    ],
)
def test_bad_text_is_refused_with_its_place(write, body, said):
    with pytest.raises(ValueError, match=rf"a\.itx.*{said}"):
        fasc_gpu.read(write(f"IGOR\n{body}\n"))


@pytest.mark.parametrize("offset", [4, 8, 12, 20, 36, 52, 76, 132])
def test_a_huge_size_in_a_header_is_refused_without_logging(write, caplog, offset):
    content = bytearray(ibw_bytes("w", X.T))
    struct.pack_into("<i", content, offset, 2**31 - 1)
    with pytest.raises(ValueError, match=r"a\.ibw: the file is damaged.*declares"):
        fasc_gpu.read(write(content, "ibw"))
    assert not caplog.records


def test_a_superseded_record_is_skipped_and_a_cut_one_refused(write):
    old, content = pxp_bytes({"Org_Specs": 5 * X}), pxp_bytes(ACSM)
    assert peaks_of(write(b"\x03\x80" + old[2:] + content, "pxp")) == PEAKS
    with pytest.raises(ValueError, match=r"a\.pxp: the file is damaged"):
        fasc_gpu.read(write(content[:-1], "pxp"))


def test_real_files(real_data):
    samples = real_data / "samples"
    spectra, _, mz = fasc_gpu.read(sorted(samples.glob("*.itx")))
    assert list(mz[spectra.toarray().argmax(axis=1)]) == [44, 18]
    for name in ("win-version5.ibw", "polar-graphs-demo.pxp"):
        with pytest.raises(ValueError, match="no spectra"):
            fasc_gpu.read(samples / name)
    assert fasc_gpu.read(samples / "win-version5.ibw", variable="version5").spectra.sum() == 15
    assert fasc_gpu.read(samples / "polar-graphs-demo.pxp", variable="radiusData").spectra.shape[0] == 1
