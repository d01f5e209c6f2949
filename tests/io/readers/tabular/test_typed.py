"""Excel, Parquet and DataFrames."""

import numpy as np
import pandas as pd
import pytest

import fasc_gpu


@pytest.fixture
def frame():
    times = pd.date_range("2024-01-02 03:04:05", periods=3, freq="h")
    columns = {"time": times, 2: [0, 0.1, 0], "velocity": [300, 310, 305], -1: [7, 0, 0], 1: [0, 0, 16777217]}
    return pd.DataFrame(columns, pd.Index(["007", "008", "009"], name="id"))


@pytest.fixture(params=["frame", "xlsx", "parquet"])
def save(request, tmp_path):
    def save(frame):
        path = tmp_path / f"t.{request.param}"
        if request.param == "xlsx":
            frame.to_excel(path, startrow=2)
        elif request.param == "parquet":
            frame.rename(columns=str).to_parquet(path)
        return frame if request.param == "frame" else path

    return save


def test_peaks_and_metadata(frame, save):
    spectra, metadata, mz = fasc_gpu.read(save(frame))
    assert mz.tolist() == [1, 2, -1]
    assert spectra.toarray().tolist() == [[0, 0, 7], [0, 0.1, 0], [16777217, 0, 0]]
    assert metadata.to_dict("list") == frame.reset_index()[["id", "time", "velocity"]].to_dict("list")


def test_a_gap_is_placed(frame, save):
    frame.loc["008", 2] = np.nan
    with pytest.raises(
        ValueError, match=r"(row 5, column C|row 2, column 2|row 1 .*column) .?'2'.*empty_cells"
    ):
        fasc_gpu.read(save(frame))
    assert fasc_gpu.read(save(frame), empty_cells="zero").spectra.nnz == 2


def test_default_column_names_are_no_axis(save):
    matrix = np.random.default_rng(0).integers(0, 9, (4, 6))
    spectra, _, mz = fasc_gpu.read(save(pd.DataFrame(matrix)))
    assert mz is None
    assert spectra.toarray().tolist() == matrix.tolist()


def test_long(save):
    long = pd.DataFrame({"particle": [5, 3, 5], "m/z": [1.1, -1.0, 2.0], "intensity": [4, 5, 6]})
    spectra, metadata, _ = fasc_gpu.read(save(long))
    assert spectra.toarray().tolist() == [[4, 6, 0], [0, 0, 5]]
    assert metadata["particle"].tolist() == [5, 3]


def test_mz_as_the_index(save):
    turned = pd.DataFrame({"a": [1, 0, 2], "b": [0, 3, 0]}, pd.Index([1, 2, -1], name="m/z"))
    spectra, _, mz = fasc_gpu.read(save(turned))
    assert (spectra.toarray().tolist(), mz.tolist()) == ([[1, 0, 2], [0, 3, 0]], [1, 2, -1])


def test_frame_of_other_dtypes():
    frame = pd.DataFrame(
        {
            "mz1": pd.arrays.SparseArray([0.0, 2.0], fill_value=0),
            "mz2": pd.array([3, 0], "Int64"),
            "mz3": ["0", "4.5"],
            "site": pd.Categorical(["a", "b"]),
            "remark": [1, "x"],
        }
    )
    spectra, metadata, _ = fasc_gpu.read(frame)
    assert spectra.toarray().tolist() == [[0, 3, 0], [2, 0, 4.5]]
    assert metadata.to_dict("list") == {"site": ["a", "b"], "remark": ["1", "x"]}


def test_two_sheets(frame, tmp_path):
    path = tmp_path / "t.xlsx"
    with pd.ExcelWriter(path) as book:
        frame.to_excel(book, sheet_name="May")
        frame[:2].to_excel(book, sheet_name="June")
    with pytest.raises(ValueError, match='variable="May"'):
        fasc_gpu.read(path)
    assert fasc_gpu.read(path, variable="June").spectra.shape[0] == 2


@pytest.mark.parametrize("name", ["t.xlsx", "t.parquet"])
def test_damage(tmp_path, name):
    (tmp_path / name).write_text("id,1,2\n")
    with pytest.raises(ValueError, match=f"{name}: not .*damaged"):
        fasc_gpu.read(tmp_path / name)


def test_an_evenly_spaced_index_is_kept(frame, save):
    frame.index = pd.RangeIndex(10, 16, 2, name="id")
    assert fasc_gpu.read(save(frame)).metadata["id"].tolist() == [10, 12, 14]
