"""Layouts that pandas writes with ease, and that could be misread."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest

import fasc_gpu

MZ = [1, 2, 3, 4, -1, -2, -3, -4]


@pytest.fixture
def frame() -> Any:
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.integers(1, 900, (20, 8)) * (rng.random((20, 8)) < 0.4), columns=MZ)


def assert_reads_as(frame: Any, source: Any, **options: Any) -> None:
    spectra, _, mz = fasc_gpu.read(source, **options)
    np.testing.assert_array_equal(mz, MZ)
    np.testing.assert_array_equal(spectra.toarray(), frame)


def test_polarity_above_mz(frame: Any, tmp_path: Path) -> None:
    levels = pd.MultiIndex.from_product([["pos", "neg"], range(1, 5)])
    frame.set_axis(levels, axis=1).to_csv(tmp_path / "a.csv")
    assert_reads_as(frame, tmp_path / "a.csv")


def test_appended_table_in_another_order(frame: Any, tmp_path: Path) -> None:
    frame.to_csv(tmp_path / "a.csv", index=False)
    frame.iloc[:, ::-1].to_csv(tmp_path / "a.csv", index=False, mode="a")
    with pytest.raises(ValueError, match=r"line 22.*repeats the header"):
        fasc_gpu.read(tmp_path / "a.csv")


def test_transposed_frame(frame: Any) -> None:
    with pytest.raises(ValueError, match="index looks like m/z"):
        fasc_gpu.read(frame.T)
    assert_reads_as(frame, frame.T, orientation="columns")


def test_index_after_a_margin(frame: Any, tmp_path: Path) -> None:
    frame.to_excel(tmp_path / "a.xlsx", startrow=2, startcol=1)
    assert_reads_as(frame, tmp_path / "a.xlsx")


def test_ions_are_peaks_and_velocity_is_not(frame: Any) -> None:
    ions = frame.set_axis(["NO+", "Na+", "K+", "Fe+", "NO-", "CN-", "Cl-", "NO3-"], axis=1)
    assert list(fasc_gpu.read(ions.assign(vel=400.0)).metadata) == ["vel"]


def test_signed_names_are_one_family(frame: Any) -> None:
    assert list(fasc_gpu.read(frame.add_prefix("area_").assign(wind=3.5)).metadata) == ["wind"]


def test_times_inside_a_matrix(frame: Any, tmp_path: Path) -> None:
    from scipy.io import savemat

    savemat(tmp_path / "a.mat", {"X": np.c_[739_000 + np.arange(20) / 100, frame]})
    with pytest.warns(UserWarning, match="column 1 looks like times"):
        fasc_gpu.read(tmp_path / "a.mat")
    assert fasc_gpu.read(tmp_path / "a.mat", metadata_columns=[0]).spectra.shape == (20, 8)
