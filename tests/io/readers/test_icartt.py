import logging
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fasc_gpu
from fasc_gpu.io.readers import decoding
from tests.fuzz.seeds_tables import ICARTT, PALMS, ames_text


@pytest.fixture
def read(tmp_path):
    def read(content, name="t.ict", **options):
        (tmp_path / name).write_text(content)
        return fasc_gpu.read(tmp_path / name, **options)

    return read


@pytest.mark.parametrize("name", ["t.ict", "t.na", "t.txt", "t.csv"])
def test_icartt(read, name, caplog):
    with caplog.at_level(logging.INFO, "fasc_gpu"):
        spectra, metadata, mz = read(ICARTT, name)
    assert mz.tolist() == [1, 2]
    assert spectra.toarray().tolist() == [[0, 0], [1.5, -2], [0, 30]]
    assert metadata["time"].tolist() == [
        datetime(2020, 1, 2, 10),
        datetime(2020, 1, 2, 10, 0, 1),
        datetime(2020, 1, 3),
    ]
    np.testing.assert_array_equal(metadata["Dva (nm)"], [np.nan, 200, 300])
    assert "3 cell(s) hold a fill value (-8888, -9999): they are missing data" in caplog.text


@pytest.mark.parametrize("block_bytes", [16, 2**22])
@pytest.mark.parametrize(("polarity", "sign"), [("Negative", -1), ("Positive", 1)])
def test_palms(read, monkeypatch, polarity, sign, block_bytes):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", block_bytes)
    spectra, metadata, mz = read(PALMS.replace("Negative", polarity), "t.txt")
    assert mz.tolist() == [sign, 2 * sign]
    assert spectra.toarray().tolist() == [[0.25, 0.75], [0, 1]]
    assert list(metadata) == ["time", "TIME (UT SECONDS)", "AeroDiam (um)", "TOTION (electrons)"]
    np.testing.assert_array_equal(metadata["AeroDiam (um)"], [0.5, np.nan])


@pytest.mark.parametrize(
    ("independent", "time"),
    [
        ("days from the file's reference point", datetime(2020, 1, 3, 12)),
        ("Time (UT hours)", datetime(2020, 1, 2, 1, 30)),
        ("seconds since 2020-01-02 00:00", datetime(2020, 1, 2, 0, 0, 1, 500_000)),
        ("seconds since 1970", None),
        ("Day of year", None),
        ("Altitude (km)", None),
    ],
)
def test_no_time_is_invented(read, independent, time):
    found = read(ames_text([("mz1", 1, 99), ("mz2", 1, 99)], ["1.5 3 99"], independent=independent))
    assert (found.metadata["time"][0] if "time" in found.metadata else None) == time
    assert found.spectra.toarray().tolist() == [[3, 0]]


def test_variables_without_mz(read):
    variables = [("Org, ug m-3", 1, -9), ("SO4, ug m-3", 1, -9), ("Theta, K", 1, -9)]
    content = ames_text(variables, ["1, 2, 3, 280"], separator=", ")
    with pytest.raises(ValueError, match=r"t.ict: there are no spectra.*Org, SO4, Theta.*peak_columns"):
        read(content)
    for options in ({"peak_columns": ["Org", "SO4"]}, {"metadata_columns": ["Theta"]}):
        assert read(content, **options).spectra.toarray().tolist() == [[2, 3]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1001", "2110", "line 1: format 2110 is not read"),
        ("18, 1001", "17, 1001", "line 18: the header ends here"),
        ("18, 1001", "time, a", "line 1: an ICARTT or NASA Ames file starts"),
        ("2020, 01, 02", "2020, 13, 02", "line 7: .* is no year"),
        ("1, 0.5, 10", "1, x, 10", "line 11: expected 3 scale factors"),
        ("200, 3, -0.2", "200, 3", "line 20: the record .* 4 values"),
        ("-8888, 3\n", "-8888\n", "line 21: the record .* cut short"),
        ("200, 3,", "200, oops,", "line 20: 'oops' is not"),
        ("200, 3,", "200, ,", "line 20, column 3 .*empty_cells"),
    ],
)
def test_damage_is_placed(read, old, new, message):
    with pytest.raises(ValueError, match="t.ict.*" + message):
        read(ICARTT.replace(old, new))


def test_tables_that_only_start_alike_stay_tables(read):
    assert read("19,1001\n" + "0,5\n" * 8, "t.csv", header=False).spectra.shape == (9, 2)


def test_igor_text_is_handed_over(read):
    assert read("IGOR\nWAVES/N=(3,2) x\nBEGIN\n1 2\n3 4\n5 6\nEND\n", "t.txt").spectra.sum() == 21


@settings(derandomize=True, database=None, deadline=None, max_examples=15)
@given(
    rows=st.lists(st.lists(st.none() | st.floats(-50, 1e9), min_size=3, max_size=3), min_size=1, max_size=4),
    scale=st.sampled_from([1, 0.001, 8]),
    layout=st.sampled_from([(", ", ", "), (" ", "  "), (" ", "\n")]),
)
def test_round_trip(tmp_path_factory, rows, scale, layout):
    records = [
        layout[1].join(repr(-9999 if v is None else v) for v in [k, *row]) for k, row in enumerate(rows)
    ]
    path = tmp_path_factory.mktemp("ames") / "t.na"
    path.write_text(ames_text([(f"mz{m}", scale, -9999) for m in (1, 2, 3)], records, separator=layout[0]))
    spectra, metadata, _ = fasc_gpu.read(path)
    assert spectra.toarray().tolist() == [[(v or 0) * scale for v in row] for row in rows]
    assert metadata["time"].dt.second.tolist() == list(range(len(rows)))


def test_a_real_file_of_gases(real_data):
    path = next(real_data.glob("samples/*.ict"))
    with pytest.raises(ValueError, match="no spectra"):
        fasc_gpu.read(path)
    found = fasc_gpu.read(path, peak_columns=["O3_MoleFraction", "CO2_DryMoleFrac_PICARRO"])
    assert found.spectra.shape == (1630, 2)
    assert found.spectra.min() >= 0
    assert found.metadata["time"][0] == datetime(2016, 7, 15, 16, 49, 27)


@pytest.mark.parametrize("flag", ["-66", "-1.5e3"])
def test_any_declared_flag_for_a_limit_is_no_signal(read, flag):
    assert "LLOD_FLAG" in ICARTT
    found = read(ICARTT.replace("-8888", flag), fill_values="none")
    assert found.spectra.toarray().tolist() == [[0, 0], [1.5, -2], [0, 30]]
