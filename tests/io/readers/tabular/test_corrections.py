"""Tables that come close to a guess, and the options that replace one."""

import numpy as np
import pandas as pd
import pytest

import fasc_gpu
from fasc_gpu.cli import main
from fasc_gpu.io.chunks import ReadOptions
from fasc_gpu.io.reading import open_dataset
from fasc_gpu.io.times_and_sizes import find_times_and_sizes
from fasc_gpu.runtime.spool import Spool

A, B = [9.5, 0] * 6, [0, 7.5] * 6
SHUFFLED = [3, 1, 12, 7, 2, 9, 4, 11, 5, 10, 8, 6]


@pytest.fixture
def save(tmp_path):
    def save(columns):
        pd.DataFrame(columns).to_csv(tmp_path / "t.csv", index=False)
        return tmp_path / "t.csv"

    return save


@pytest.mark.parametrize("fill", [-6999, -(2**31), 1e20, -1e35])
def test_further_fill_values(save, fill):
    path = save({"Fe": [*A, fill, 1, fill], "Cu": [*B, 1, fill, 1]})
    with pytest.warns(UserWarning, match='3 cell.*fill_values="none"'):
        assert fasc_gpu.read(path).spectra.toarray()[-3:].tolist() == [[0, 1], [1, 0], [0, 1]]
    kept = fasc_gpu.read(path, fill_values="none").spectra.toarray()
    assert kept[-3:].tolist() == [[fill, 1], [1, fill], [fill, 1]]


@pytest.mark.parametrize("other", [-1500, 1e6])
def test_a_recurring_negative_among_its_like_is_measured(save, other):
    found = fasc_gpu.read(save({"Fe": [*A, -6999, -6999, -6999], "Cu": [*B, 1, other, 1]}))
    assert found.spectra.min() == -6999


def test_own_fill_values_replace_the_guess(save, tmp_path):
    path = save({"Fe": [*A, -1, -9999], "Cu": [*B, 3, 99999]})
    assert main(["convert", str(path), "--fill-values", "-1,99999", "-o", str(tmp_path / "s.fasc")]) == 0
    for found in fasc_gpu.read(path, fill_values=[-1, 99999]), fasc_gpu.read(tmp_path / "s.fasc"):
        assert found.spectra.toarray()[-2:].tolist() == [[0, 3], [-9999, 0]]


@pytest.mark.parametrize("bad", ["x", "", 0, np.nan, [[1]], True, {}])
def test_bad_fill_values(save, bad):
    with pytest.raises(ValueError, match="fill_values must be"):
        fasc_gpu.read(save({"Fe": A, "Cu": B}), fill_values=bad)


@pytest.mark.parametrize(
    ("name", "values", "is_peak"),
    [
        ("NaCl(s)", SHUFFLED, True),
        ("sulfate (s)", B, True),
        ("transit (ms)", SHUFFLED, False),
        ("Time (s)", B, False),
        ("NO", SHUFFLED, False),
        ("NO", [1, 2, 5, 6, 9, 14, 15, 22, 23, 24, 30, 41], False),
        ("NO", [3, 1, 12, 7, 3, 9, 40, 11, 5, 10, 8, 6], True),
        ("q", 1.7e9 + np.array([1, 0, 2, 4, 3, 5, 7, 6, 8, 9, 11, 10]), False),
        ("q", 1.7e9 + np.array(SHUFFLED), True),
    ],
)
def test_values_decide_a_doubtful_column(save, name, values, is_peak):
    found = fasc_gpu.read(save({"Fe": A, name: values, "Cu": B}))
    assert (found.spectra.shape[1], list(found.metadata)) == ((3, []) if is_peak else (2, [name]))


@pytest.mark.parametrize(
    ("spelling", "step", "order"),
    [
        ("%Y%m%dT%H%M%S", "7h", None),
        ("%Y%m%dT%H%M%SZ", "7h", None),
        ("%Y%m%d%H%M%S", "7h", None),
        ("%Y-%m-%d_%H-%M-%S", "7h", None),
        ("%y/%m/%d %H:%M", "7h", None),
        ("%d/%m/%y %H:%M", "7h", None),
        ("%m-%d-%y %H:%M", "7h", None),
        ("%y/%m/%d %H:%M", "1min", "ymd"),
    ],
)
def test_spellings_of_time(save, spelling, step, order):
    times, options = pd.date_range("2024-03-05 10:07", periods=12, freq=step), ReadOptions(date_order=order)
    dataset = open_dataset(save({"time": times.strftime(spelling), "Fe": A, "Cu": B}), options)
    np.testing.assert_array_equal(find_times_and_sizes(dataset.metadata, options, Spool()).times, times)
