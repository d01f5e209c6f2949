"""Which columns are peaks, which values are missing, and where the table starts."""

import logging

import numpy as np
import pandas as pd
import pytest

import fasc_gpu
from fasc_gpu.io.column_names import parse_header
from fasc_gpu.io.readers import decoding

A, B = [9, 0] * 6, [0, 7] * 6
UNEVEN = [0.07, 0.09, 0.1, 0.31, 0.4, 0.44, 0.9, 1.3, 1.31, 1.6, 2.2, 2.3]
HUMID = [55, 54, 57, 60, 58, 52] * 2


@pytest.fixture(params=["frame", "csv", "xlsx", "parquet"])
def save(request, tmp_path):
    def save(columns):
        frame, path = pd.DataFrame(columns), tmp_path / f"t.{request.param}"
        if request.param == "frame":
            return frame
        getattr(frame, "to_" + request.param.replace("xlsx", "excel"))(path, index=False)
        return path

    return save


@pytest.fixture
def read_text(tmp_path):
    def read(content, **options):
        (tmp_path / "t.csv").write_text(content, encoding="utf-8")
        return fasc_gpu.read(tmp_path / "t.csv", **options)

    return read


def peaks(found):
    values = found.spectra.toarray()
    return [{m: v for m, v in zip(found.mz.tolist(), row, strict=True) if v} for row in values.tolist()]


def test_every_kind_of_table_is_judged_alike(save):
    columns = {"Ag": [*A[:-1], -9999], "tick": UNEVEN, "Rh": [*B[:-1], -9999], "RH": HUMID}
    with pytest.warns(UserWarning, match=r"2 cell.*\(-9999\).*missing data.*1 row"):
        found = fasc_gpu.read(save(columns))
    assert found.spectra.toarray().T.tolist() == [[*A[:-1], 0], [*B[:-1], 0]]
    assert list(found.metadata) == ["tick", "RH"]


@pytest.mark.parametrize(
    ("columns", "metadata"),
    [
        ({"103Rh (cts)": A, "Rh 103": B, "[103Rh]+": A, "Rh_103": B}, []),
        ({"NO": HUMID, "SO4": A, "NaNO": B}, []),
        ({"AG": A, "RH": HUMID, "AU": B}, []),
        ({"Rh": A, "other": B}, []),
        ({"Rh": HUMID}, []),
        ({"C2H3": A, "C3H5": B, "C4H7": A, "C5H9": B, "CO2": A}, []),
        ({"Temp": HUMID, "Rh": HUMID, "Fe": A, "Ti": B}, ["Temp", "Rh"]),
        ({"Rh (%)": HUMID, "Fe": A, "Ti": B}, ["Rh (%)"]),
        ({"Rh": HUMID, "a": A, "b": B}, ["Rh"]),
        ({"NO": [1, 2, 3], "Fe": A[:3], "Ti": B[:3]}, ["NO"]),
        ({"No": HUMID, "Fe": A, "Rh (nm)": B}, ["No", "Rh (nm)"]),
        ({"a": A, "Zyklus": range(12), "b": B, "t": UNEVEN}, ["Zyklus", "t"]),
        ({"N": range(1, 13), "Fe": A, "Ti": B}, ["N"]),
        ({"left": range(120, 0, -10), "a": A}, ["left"]),
        ({"t": [*range(60), *range(60)], "a": A * 10}, ["t"]),
        ({"t": np.arange(36) // 3, "a": A * 3}, ["t"]),
        ({"t [ms]": [5, 9], "a": A[:2]}, ["t [ms]"]),
        ({"t": [1.7e9, 1.7e9 + 4, 1.7e9 + 5], "a": A[:3]}, ["t"]),
        ({"t": UNEVEN, "V1": A, "V2": B, "V3": A}, ["t"]),
        # Peaks may rise too: for a few rows, in a sorted table, or all together.
        ({"a": [1, 2, 3, 4, 5, 6], "b": B[:6]}, []),
        ({"Fe": UNEVEN, "Ti": B}, []),
        ({"a": [0] * 12 + UNEVEN, "b": B * 2}, []),
        ({"a": range(12), "b": UNEVEN}, []),
        ({"Ag (cts)": UNEVEN[::-1], "Ag (fg)": np.multiply(UNEVEN[::-1], 0.3), "Au (cts)": A}, ["Ag (fg)"]),
        ({"Fe (He)": HUMID, "Fe (H2)": HUMID[::-1]}, []),
    ],
    ids=lambda value: ",".join(value),
)
def test_names_and_values_choose_the_peaks(columns, metadata):
    frame = pd.DataFrame(columns)
    found = fasc_gpu.read(frame)
    assert list(found.metadata) == metadata
    assert found.spectra.toarray().tolist() == frame.drop(columns=metadata).to_numpy().tolist()


@pytest.mark.parametrize("options", [{"peak_columns": ["t"]}, {"mz": "1:2"}])
def test_a_rising_column_is_named_and_can_be_clustered(options, caplog):
    frame = pd.DataFrame({"t": UNEVEN, "a": A})
    with caplog.at_level(logging.INFO, "fasc_gpu"):
        fasc_gpu.read(frame)
    assert "column 't' runs steadily" in caplog.text
    assert fasc_gpu.read(frame, **options).spectra.shape == (12, 2)


def test_times_without_a_header(read_text):
    found = read_text("".join(f"{t},{a},{b}\n" for t, a, b in zip(UNEVEN, A, B, strict=True)))
    assert found.spectra.toarray().T.tolist() == [A, B]


@pytest.mark.parametrize(
    ("names", "mz"),
    [
        (["Cycle", "m21.022", "m033.033 (Methanol) (Conc)"], [None, 21.022, 33.033]),
        (["mz59_049", "m/z 33.03 ch5", "M45.03_ppb"], [59.049, 33.03, 45.03]),
        (["X21.02", "X33.03"], [21.02, 33.03]),
        (["59.05 Th", "33 amu"], [59.05, 33]),
        (["m21", "m33", "m62-"], [21, 33, -62]),
        (["m1", "m2", "m3"], [None] * 3),
        (["m33 raw", "m33 conc"], [None] * 2),
        (["mz43", "mz44", "mz57_flag"], [43, 44, None]),
        (["M12", "M20", "a", "b", "c"], [None] * 5),
    ],
)
def test_headers_of_mz(names, mz):
    assert parse_header(names) == mz


@pytest.mark.parametrize("fill", ["-999", "-9999.0", "-99999.99", "-8888", "9.9E29", "-1e31", "9.96921e36"])
def test_fill_values_are_no_signal(read_text, fill):
    with pytest.warns(UserWarning, match=r"t.csv: 3 cell.*missing data.*1 row"):
        found = read_text(f"id,mz1,mz2\na,-0.5,{fill}\nb,{fill},{fill}\nc,2,3\n")
    assert peaks(found) == [{1: -0.5}, {}, {1: 2, 2: 3}]


def test_nines_are_missing_only_in_whole_rows(read_text):
    with pytest.warns(UserWarning, match="3 cell"):
        found = read_text("mz1,mz2,mz3\n9999,9999,9999\n9999,5,0\n")
    assert peaks(found) == [{}, {1: 9999, 2: 5}]


@pytest.mark.parametrize("rows", [[[-999, 5], [-640, 1200]], [[-99, 1], [-1, -1]], [[9999, 9999], [0, 1]]])
def test_measurements_are_no_fill_values(rows):
    assert fasc_gpu.read(pd.DataFrame(rows, columns=["a", "b"])).spectra.toarray().tolist() == rows


@pytest.mark.parametrize(
    "content", ["id,a,b\nx,3,1\ny,-9999,2\nz,0,4\nTotal,-9996,7\n", "a,b\n3,1\n-9999,2\n0,4\n"]
)
def test_fill_values_in_a_total_or_a_first_column(read_text, content):
    assert read_text(content, empty_cells="zero").spectra.toarray().tolist() == [[3, 1], [0, 2], [0, 4]]


def test_an_element_with_negative_values_is_no_axis(read_text):
    assert read_text("Ag,Au\n3,1\n-2,2\n0,4\n").spectra.toarray().tolist() == [[3, 1], [-2, 2], [0, 4]]


def test_fill_values_far_down(read_text, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 512)
    with pytest.warns(UserWarning, match="1 cell"):
        found = read_text("mz1,mz2\n-640,1\n" + "0,1\n" * 400 + "-999,-99999\n")
    assert peaks(found)[-1] == {1: -999}


@pytest.mark.parametrize(
    "content",
    ["particle,mz,area\na,23,5\na,39,-9999\nb,-9999,-9999\n", "m/z,a,b\n23,5,-9999\n39,-9999,-9999\n"],
)
def test_fill_values_in_other_layouts(read_text, content):
    found = read_text(content, empty_cells="zero")
    assert (peaks(found), found.mz.min()) == ([{23: 5}, {}], 1)


@pytest.mark.parametrize("header", ["m/z,p1,,p3", "m/z,,,", "m/z,,,p3,"])
def test_particles_without_names(read_text, header):
    end = "," * (header.count(",") - 3) + "\n"
    found = read_text(f"{header}\n12,1,7,0{end}23,2,6,1{end}39,3,5,0{end}")
    assert found.spectra.sum(axis=1).tolist() == [6, 18, 1]


def test_an_unnamed_particle_that_starts_late_is_not_lost(read_text):
    content = "m/z,a,,b\n" + "".join(f"{m},1,,2\n" for m in range(1, 250))
    assert read_text(content).spectra.shape[0] == 2
    with pytest.raises(ValueError, match=r"line 251, column 3: .*has no name"):
        read_text(content + "250,1,5,2\n", empty_cells="zero")


def test_an_unnamed_fact_of_a_long_table_is_kept(read_text):
    assert read_text("id,,mz,area\n1,x,23,5\n1,x,39,2\n").metadata["column 2"].tolist() == ["x"]


PREAMBLES = {
    "comments as wide as the table": "# Options,Uptake,Efficiency\n# ,0.3,0.08\n# 1,2,3\n",
    "more comments than the sample": "# 1,2,3,4,5,6\n" * 300,
    "other marks": "% a,b,c\n// 1,2,3\n! x;y;z\n",
    "a lone quote": '# size,"5\n',
    "settings": "Instrument,Model,Serial\nTOF,X2,A17\nDwell,0.1,ms\n",
    "a title as wide as the table": "Intensity Vs Time,Counts,Raw\n",
    "a title and a remark": "Intensity,Counts,Raw\nAcquired : 01/02/2023 using a.b\n",
}


@pytest.mark.parametrize("header", ["Time [Sec],Ag,Au", "t (s),mz1,mz2"])
@pytest.mark.parametrize("preamble", PREAMBLES)
def test_what_stands_above_the_header(read_text, preamble, header):
    found = read_text(
        f"{PREAMBLES[preamble]}{header}\n0.1,0,9\n# 7,7,7\n0.2,8,0\n0.3,1,2\n\n Printed:01/02/2023\n"
    )
    assert found.spectra.toarray().tolist() == [[0, 9], [8, 0], [1, 2]]
    assert list(found.metadata) == [header.partition(",")[0]]


def test_comments_above_a_sheet(tmp_path):
    rows = [["# Options", 1, 2, 3, 4]] * 210 + [["Time (s)", "Ag", "Au"], [0.1, 0, 9], [0.2, 8, 0]]
    rows = [row + [None] * (5 - len(row)) for row in rows]
    pd.DataFrame(rows).to_excel(tmp_path / "t.xlsx", header=False, index=False)
    assert fasc_gpu.read(tmp_path / "t.xlsx").spectra.toarray().tolist() == [[0, 9], [8, 0]]


@pytest.mark.parametrize(
    "content",
    [
        "# made by,a,script\n# id,Ag,Au\n# a remark\n1,0,9\n2,8,0\n",
        "# ,0.3,0.08\n0,9\n8,0\n",
        "# a,b,c,d,e\nid\tAg\tAu\n1\t0\t9\n2\t8\t0\n",
        "# Options,Uptake,Flow\nid,1,2\na,0,9\nb,8,0\n",
        "#,Ag,Au\n#1,0,9\n#2,8,0\n",
        "#1,0,9\nlast,8,0\n",
        "id,Ag,Au\n# 1,0,9\n# 2,8,0\n",
        "time,Ag,Au\ns,ug/m3,ug/m3\n1,0,9\n2,8,0\n",
        "time,a,b\ns,V,K\n1,0,9\n2,8,0\n",
    ],
)
def test_hashes_and_units_that_belong_to_the_table(read_text, content):
    assert read_text(content).spectra.toarray().tolist() == [[0, 9], [8, 0]]


@pytest.mark.parametrize(
    "content",
    ["Fe,Ti\n1,2\n3,0\nAg,Au\n5,6\n7,0\n", "id,Fe\na1,oops\nb,3\nc,4\n", "Fe,Ti\n1,2\n#REF!,3\n0,4\n"],
)
def test_a_bad_row_is_neither_header_nor_comment(read_text, content):
    with pytest.raises(ValueError, match="is not a finite number"):
        read_text(content)


def test_real_exports(real_data):
    ptr = fasc_gpu.read(real_data / "samples/ptr_export.txt")
    assert (ptr.spectra.shape, ptr.mz[0]) == ((1305, 97), 21.0217)
    assert list(ptr.metadata) == ["AbsTime", "RelTime", "Cycle"]
    path = next(real_data.glob("samples/sptool_*.csv"))
    counts = pd.read_csv(path, comment="#").filter(like="(cts)")
    np.testing.assert_allclose(fasc_gpu.read(path).spectra.toarray(), counts, rtol=1e-12)
    assert fasc_gpu.read(real_data / "icp_titanium").spectra.shape == (39_864, 14)
