import csv

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from fasc_gpu.io.writers.results import write_centers, write_labels


def test_labels_have_eight_decimals(tmp_path):
    rng = np.random.default_rng(0)
    labels, similarities = rng.integers(-1, 50, 40_001, dtype=np.int32), rng.uniform(-1, 1, 40_001)
    write_labels(tmp_path / "labels.csv", labels, similarities)
    assert (tmp_path / "labels.csv").read_bytes().startswith(b"row,label,similarity\n0,")
    table = np.loadtxt(tmp_path / "labels.csv", delimiter=",", skiprows=1)
    expected = np.column_stack([np.arange(len(labels)), labels, similarities])
    np.testing.assert_allclose(table, expected, rtol=0, atol=1e-8)


def cells(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_text_survives_and_formulas_stay_text(tmp_path):
    plain = ["007", "-62", "-1.5e-3", "-0,5", "+39", "a,b", 'say "µ"', "two\nlines", "a=b", ""]
    formulas = ["=1+1", "+A1", "-1+2", "@SUM(A1)", " =1", "\t1", "-1\n=2", '=F("a","b")']
    n = len(plain + formulas)
    metadata = pa.table({"=name": plain + formulas, "drift": [-0.5] * (n - 1) + [None]})
    write_labels(tmp_path / "labels.csv", np.full(n, -1), np.full(n, -0.25), metadata)
    header, *lines = cells(tmp_path / "labels.csv")
    assert header == ["row", "'=name", "drift", "label", "similarity"]
    assert [line[1] for line in lines] == plain + ["'" + text for text in formulas]
    assert [lines[0][2:], lines[-1][2:]] == [["-0.5", "-1", "-0.25"], ["", "-1", "-0.25"]]


@pytest.mark.parametrize("name", ["labels.csv", "labels.parquet"])
def test_metadata_stays_on_its_row_and_yields_its_clashing_names(tmp_path, name):
    n = 140_000
    ids = pa.chunked_array([np.arange(100_000), np.arange(100_000, n)])
    metadata = pa.table({"label": ids, "input_label": pa.array(["a", "b"] * (n // 2)).dictionary_encode()})
    write_labels(tmp_path / name, np.arange(n) % 7, np.ones(n), metadata)
    frame = (pd.read_csv if name.endswith("csv") else pd.read_parquet)(tmp_path / name)
    assert list(frame) == ["row", "input_input_label", "input_label", "label", "similarity"]
    assert frame.row.tolist() == frame.input_input_label.tolist() == list(range(n))
    assert frame.iloc[-2].tolist()[2:] == ["a", (n - 2) % 7, 1]


def test_cells_that_are_neither_text_nor_numbers(tmp_path):
    metadata = pa.table({"list": [[1, 2]], "bytes": [b"\xff"], "time": np.array(["2024-01-02"], "M8[s]")})
    write_labels(tmp_path / "labels.csv", np.zeros(1, int), np.ones(1), metadata)
    assert cells(tmp_path / "labels.csv")[1][1:4] == ["[1, 2]", r"b'\xff'", "2024-01-02 00:00:00"]


@pytest.mark.parametrize(
    ("axis", "expected"),
    [
        ({"mz": np.array([39.05, -62])}, ["39.05", "-62"]),
        ({"names": ["size", "=A1"]}, ["input_size", "'=A1"]),
    ],
)
def test_centers_are_headed_by_mz_or_names(tmp_path, axis, expected):
    write_centers(tmp_path / "centers.csv", np.eye(2), np.array([3, 2]), **axis)
    assert cells(tmp_path / "centers.csv")[0] == ["cluster", "size", *expected]


def test_centers_read_back_to_the_bit(tmp_path):
    centers = np.random.default_rng(0).random((2, 500), dtype=np.float32)
    write_centers(tmp_path / "centers.csv", centers, np.array([3_000_000_001, 2]))
    table = np.loadtxt(tmp_path / "centers.csv", delimiter=",", skiprows=1)
    assert table[:, :2].tolist() == [[0, 3_000_000_001], [1, 2]]
    np.testing.assert_array_equal(table[:, 2:].astype(np.float32), centers)


def test_no_clusters_leave_a_header(tmp_path):
    write_centers(tmp_path / "centers.csv", np.empty((0, 3)), np.empty(0, int))
    assert (tmp_path / "centers.csv").read_text() == "cluster,size,0,1,2\n"
