import h5py
import numpy as np
import pandas as pd
import pytest

import fasc_gpu
from fasc_gpu.io.chunks import ReadOptions
from fasc_gpu.io.readers import tofdaq
from fasc_gpu.io.readers.matrices import variables
from tests.io.savers import notes_of, peaks_of, save_tofdaq

DATA = np.arange(1, 37, dtype=np.float32).reshape(2, 3, 2, 3)
ROWS = DATA.reshape(-1, 3)
MASSES, LABELS = [26.981, 47.947, 55.9344], ["[27Al]+", "[48Ti]+", "[56Fe]+"]
SECONDS = np.array([[0, 0.5, 1], [1.5, 2, 2.5]])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


def test_peaks_polarity_and_times(path):
    save_tofdaq(path, DATA, MASSES, SECONDS, "2024-05-06T07:08:09", "negative")
    assert peaks_of(path)[1] == {-26.981: 4, -47.947: 5, -55.9344: 6}
    assert fasc_gpu.read(path).metadata.iloc[7].to_dict() == {
        "time": pd.Timestamp("2024-05-06 07:08:10.5"),
        "elapsed_s": 1.5,
        "write": 1,
        "buffer": 0,
        "segment": 1,
    }
    assert "left out: TPS2" in notes_of(path)


@pytest.mark.parametrize("n_rows", [1, 2, 5, 6, 12])
def test_rows_are_streamed_in_order(path, monkeypatch, n_rows):
    monkeypatch.setattr(variables, "CHUNK_ENTRIES", 3 * n_rows)
    chunks = list(tofdaq.read(save_tofdaq(path, DATA, MASSES, SECONDS), ReadOptions(), []))
    assert max(len(chunk.spectra) for chunk in chunks) <= n_rows
    np.testing.assert_array_equal(np.vstack([chunk.spectra for chunk in chunks]), ROWS)
    assert [s for chunk in chunks for s in chunk.metadata["elapsed_s"].to_pylist()] == list(SECONDS.repeat(2))


@pytest.mark.parametrize("seconds", [None, SECONDS, 0 * SECONDS, SECONDS[:1]])
def test_no_date_is_invented(path, seconds):
    spectra, metadata, _ = fasc_gpu.read(save_tofdaq(path, DATA, MASSES, seconds))
    assert spectra.shape == ROWS.shape
    assert "time" not in metadata


def test_only_unwritten_buffers_are_left_out(path):
    data, seconds = DATA.copy(), SECONDS.copy()
    data[0, :2] = data[1, 2] = seconds[1, 1:] = 0  # One unwritten buffer keeps stale values.
    save_tofdaq(path, data, MASSES, seconds)
    np.testing.assert_array_equal(fasc_gpu.read(path).spectra.toarray(), data.reshape(-1, 3)[:8])
    assert "4 rows that were never written" in notes_of(path)


def test_peaks_of_one_mass_are_added_unless_one_is_set_aside(path):
    save_tofdaq(path, DATA, [187, 56, 187], labels=["Re", "Fe", "Os"])
    assert peaks_of(path)[0] == {56: 2, 187: 4}
    assert "added up: 'Re', 'Os'" in notes_of(path)
    assert peaks_of(path, metadata_columns=["Os"])[0] == {56: 2, 187: 1}
    with pytest.raises(ValueError, match=r"a\.h5: metadata_columns names 'Au'.*Re, Fe, Os"):
        fasc_gpu.read(path, metadata_columns=["Au"])


def test_a_total_is_metadata(path):
    save_tofdaq(path, DATA, [20, 30, 50], labels=["a", "b", "all"], widths=np.array([0.5, 0.5, 45]))
    assert peaks_of(path)[0] == {20: 1, 30: 2}
    assert list(fasc_gpu.read(path).metadata["all"]) == list(ROWS[:, 2])
    assert peaks_of(path, peak_columns=["all"])[0] == {20: 1, 30: 2, 50: 3}


def test_labels_can_name_the_columns(path):
    [chunk] = tofdaq.read(save_tofdaq(path, DATA, MASSES, labels=LABELS), ReadOptions(header=True), [])
    assert (chunk.mz, chunk.names) == (None, LABELS)


def test_full_spectra_are_binned_and_logs_are_read_only_by_name(path):
    with h5py.File(save_tofdaq(path, DATA, MASSES), "r+") as file:
        file["FullSpectra/TofData"], file["FullSpectra/MassAxis"] = DATA, [17.9, 18.1, 19.0]
    assert peaks_of(path, variable="FullSpectra/TofData")[0] == {18: 3, 19: 3}
    with h5py.File(path, "r+") as file:
        del file["PeakData"]
    assert peaks_of(path, bin_width=0.1)[0] == {17.9: 1, 18.1: 2, 19: 3}
    with h5py.File(path, "r+") as file:
        del file["FullSpectra"]
    with pytest.raises(ValueError, match=r"a\.h5: no spectra: a TofDAQ file"):
        fasc_gpu.read(path)
    assert fasc_gpu.read(path, variable="TPS2/TwData").spectra.shape == (40, 30)


def test_a_table_that_does_not_fit_and_a_huge_shape_are_refused(path):
    with pytest.raises(ValueError, match=r"a\.h5: PeakData/PeakTable .* the 3 masses"):
        fasc_gpu.read(save_tofdaq(path, DATA, MASSES[:2]))
    with h5py.File(path, "r+") as file:
        del file["PeakData/PeakData"]
        file.create_dataset("PeakData/PeakData", (10**9, 10**3, 1, 2), "f4", chunks=(1, 10, 1, 2))
    with pytest.raises(ValueError, match=r"a\.h5: .* declares shape"):
        fasc_gpu.read(path)


def test_real_files(real_data):
    icp = fasc_gpu.read(real_data / "samples/tofwerk_testdata.h5")
    assert icp.spectra.shape[0] == 4895
    assert icp.spectra.sum(dtype=float) == pytest.approx(1_005_258.458, abs=0.001)
    ptr = fasc_gpu.read(real_data / "samples/Control2.h5")  # Its log says that it stopped after 47 buffers.
    assert ptr.spectra.shape[0] == 47
    assert (
        len(fasc_gpu.read(real_data / "samples/Control2.h5", variable="FullSpectra/TofData").metadata) == 47
    )
    assert ptr.metadata["time"][0].floor("s") == pd.Timestamp("2019-07-02 10:00:11")
