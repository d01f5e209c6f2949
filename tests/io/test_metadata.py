from datetime import datetime

import numpy as np
import pyarrow as pa
import pytest

from fasc_gpu.io.chunks import ReadOptions
from fasc_gpu.io.metadata import interpret


def meaning(columns, **options):
    return interpret(pa.table(columns), ReadOptions(**options))


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-01-13 15:04:05",
        "2024-01-13T16:04:05.000+01:00",
        "13/01/2024 15:04:05",
        "1/13/24 3:04:05 PM",
        "13-JAN-2024 15:04:05",
        "Jan 13, 2024 15:04:05",
        "13.01.2024 15:04:05",
        "739264.62783565",
        "3788003045",
        "1705158245",
        "45304,62783565",
    ],
)
def test_time_spellings(spelling):
    found = meaning({"time": [spelling, ""]})
    assert found.times.tolist() == [datetime(2024, 1, 13, 15, 4, 5), None]


def test_date_and_time_in_two_columns():
    found = meaning({"Date": ["02.01.2024"], "Time": ["12:04:05 AM"]})
    assert found.times.tolist() == [datetime(2024, 1, 2, 0, 4, 5)]


def test_day_or_month_first():
    columns = {"Date": ["02/01/2024 03:04"]}
    with pytest.warns(UserWarning, match="day or the month.*date_order"):
        found = meaning(columns)
    assert found.times is None
    assert found.frame["Date"].tolist() == columns["Date"]
    assert meaning(columns, date_order="mdy").times.tolist() == [datetime(2024, 2, 1, 3, 4)]
    spass = meaning(columns | {"Filename": ["a"], "Acquisition #": ["1"]})
    assert spass.times.tolist() == [datetime(2024, 1, 2, 3, 4)]


def test_an_impossible_date_is_reported_and_kept():
    with pytest.warns(UserWarning, match="'2023-02-29' in spectrum 3"):
        found = meaning({"time": ["2023-02-27", "2023-02-28", "2023-02-29"]})
    assert np.isnat(found.times).tolist() == [False, False, True]
    assert found.frame["time"][2] == "2023-02-29"


def test_numbers_are_typed_and_names_are_not():
    text = {"code": ["007", "8"], "id": ["1.10", "1.1"], "long": ["1" * 25, "2"]}
    found = meaning(text | {"shot": [" 9007199254740993", ""], "power": ["1,5", "2"]})
    assert found.frame[list(text)].to_dict("list") == text
    assert int(found.frame["shot"][0]) == 9007199254740993
    assert found.frame["power"].tolist() == [1.5, 2]


@pytest.mark.parametrize(
    ("name", "cell"), [("da_um", "0.52"), ("µm Diameter", "0,52"), ("Dva (nm)", "520"), ("size", "520")]
)
def test_sizes_are_micrometres(name, cell):
    found = meaning({"id": ["1", "2"], name: [cell, "NaN"]})
    assert found.size_column == name
    np.testing.assert_array_equal(found.sizes, [0.52, np.nan])


def test_chosen_columns():
    assert meaning({"size": ["1"], "other": ["2"]}, size_column="other").sizes.tolist() == [2]
    with pytest.raises(ValueError, match=r"time_column=\"when\" is not among .*'size'"):
        meaning({"size": ["1"]}, time_column="when")
