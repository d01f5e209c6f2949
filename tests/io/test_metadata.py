from datetime import datetime

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import csv as arrow_csv

from fasc_gpu.io import metadata, times_and_sizes
from fasc_gpu.io.chunks import ReadOptions
from fasc_gpu.io.metadata import interpret
from fasc_gpu.runtime.spool import Spool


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


@pytest.fixture(params=["whole", "in slices"])
def times_of(request, monkeypatch):
    if request.param == "in slices":
        monkeypatch.setattr(times_and_sizes, "_SLICE_ROWS", 3)
        monkeypatch.setattr(times_and_sizes, "_SAMPLE_ROWS", 2)
        monkeypatch.setattr(metadata, "_SLICE_ROWS", 2)
    return lambda columns: times_and_sizes.find_times_and_sizes(pa.table(columns), ReadOptions(), Spool())


@pytest.mark.parametrize(
    ("days", "first", "last"),
    [
        ("07/09 07/09 07/10 07/10", "month", datetime(2010, 7, 10, 8)),
        ("09/07 10/07 10/07 12/07", "day", datetime(2010, 7, 12, 8)),
        ("07/09 07/13 07/01 07/10", None, datetime(2010, 7, 10, 8)),
    ],
)
def test_row_order_settles_day_or_month(times_of, days, first, last):
    found = times_of({"time": [f"{day}/2010 08:00" for day in days.split()]})
    assert found.times.tolist()[-1] == last
    assert first is None or f"{first} first" in found.notes[0]


@pytest.mark.parametrize(
    "days", ["07/09 07/09 07/09 07/09", "07/09 07/11 07/10 07/12", "01/02 01/03 05/06 05/07"]
)
def test_row_order_may_settle_nothing(times_of, days):
    with pytest.warns(UserWarning, match="day or the month"):
        assert times_of({"time": [f"{day}/2010 08:00" for day in days.split()]}).times is None


@pytest.mark.parametrize(
    ("name", "start", "step"),
    [
        ("Time_Start", 36000, 1),
        ("UTC", 50000.5, 10),
        ("time", 43200, 0.1),
        ("timestamp", 40000.1234, 0.377),
        ("Time [s]", 36000, 0.001),
        ("time_ms", 730_000, 10),
        ("elapsed time", 7e8, 1000),
    ],
)
def test_no_date_is_invented(times_of, name, start, step):
    assert times_of({name: start + step * np.arange(9)}).times is None


@pytest.mark.parametrize(
    ("name", "step"), [("AbsTime", 0.01), ("time", 1 / 24), ("time", 1 / 12), ("Date", 1)]
)
def test_excel_days(times_of, name, step):
    found = times_of({name: 45304 + step * np.arange(9)})
    assert found.times[0] == np.datetime64("2024-01-13")
    assert (np.diff(found.times) == np.timedelta64(round(step * 86_400), "s")).all()


def test_rounded_excel_days_far_apart():
    times = meaning({"time": ["45304.41667", "45305.45833"]}).times
    assert times.astype("M8[D]").tolist() == [datetime(2024, 1, 13).date(), datetime(2024, 1, 14).date()]


def test_fill_values_are_no_times_or_sizes():
    found = meaning({"time": ["1705158245", "-9999"], "size_um": ["-9999", "0.5"]})
    assert np.isnat(found.times).tolist() == [False, True]
    np.testing.assert_array_equal(found.sizes, [np.nan, 0.5])


@settings(derandomize=True, database=None, deadline=None, max_examples=30)
@given(
    st.lists(st.datetimes(datetime(1970, 1, 1), datetime(2068, 1, 1)), min_size=1, max_size=4),
    st.sampled_from(
        ["%Y-%m-%dT%H", "%d/%m/%Y %H", "%m/%d/%y %I", "%d.%m.%Y %H", "%d-%b-%Y %H", "%a %d %B %Y %I"]
    ),
)
def test_dates_round_trip(moments, start):
    cells = [moment.strftime(start + ":%M:%S.%f" + " %p" * start.endswith("I")) for moment in moments]
    assert meaning({"time": cells}, date_order="mdy" if start[1] == "m" else "dmy").times.tolist() == moments


def test_the_milwaukee_dates_need_no_option(real_data):
    found = interpret(arrow_csv.read_csv(real_data / "atofms_milwaukee_meta.csv"), ReadOptions())
    assert found.times[[0, -1]].tolist() == [
        datetime(2010, 7, 9, 12, 12, 46),
        datetime(2010, 7, 10, 8, 6, 12),
    ]
