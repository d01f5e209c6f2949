import struct
import tracemalloc
import zipfile
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fasc_gpu
from fasc_gpu.io.chunks import ReadOptions
from fasc_gpu.io.readers import tsi
from fasc_gpu.io.readers.peaks.tsi_traces import Thresholds, pick_peaks
from fasc_gpu.io.reading import open_dataset
from fasc_gpu.runtime import progress
from tests.io.readers.peaks.writers import CAL, save_tsi, trace, zipped
from tests.io.savers import peaks_of

TRACES = [trace({49: 30, 50: 100, 51: 30, 60: 20}, {70: 40}), trace(), trace({100: 25})]
ROWS = [{25: 160, -36: 40}, {}, {100: 25}]


@pytest.fixture
def par(tmp_path):
    return save_tsi(tmp_path / "site" / "campaign", TRACES)


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def notes_of(path):
    return "\n".join(open_dataset(path, ReadOptions()).notes)


def test_from_the_file_its_folder_or_one_above(par):
    for path in (par, *par.parents[:3]):
        assert peaks_of(path) == peaks_of(path, format="tsi") == ROWS
    save_tsi(par.parents[1], TRACES[2:], "f")
    assert peaks_of(par.parents[1]) == [*ROWS, ROWS[2]]


def test_times_and_diameters(par):
    edit(par.with_suffix(".set"), "3.amz,2000", "3.amz,100")
    metadata = fasc_gpu.read(par).metadata
    assert metadata["time"].tolist() == list(pd.date_range("2010-07-09 12:00:01", periods=3, freq="s"))
    np.testing.assert_allclose(metadata["diameter_um"], [2.2, 2.2, np.nan])
    assert "1 particles have no diameter" in notes_of(par)


def test_thresholds_and_heights(par):
    assert peaks_of(par, min_height=30)[0] == {25: 100, -36: 40}
    assert peaks_of(par, min_height=19, min_area=19)[0] == {25: 160, 36: 20, -36: 40}
    assert peaks_of(par, min_height=19, min_area=19, min_relative_area=0.2)[0] == ROWS[0]
    assert peaks_of(par, min_area=40) == [{25: 160}, {}, {}]
    assert peaks_of(par, peak_value="height")[0] == {25: 100, -36: 40}
    with pytest.raises(ValueError, match="min_relative_area must be"):
        fasc_gpu.read(par, min_relative_area=5)


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("height", [0, 20, 20.5, 1e9])
def test_picking_equals_the_plain_computation(dtype, height):
    traces = np.random.default_rng(0).integers(0, 256, (6, 60)).astype(dtype)
    traces[:2, -6:], traces[2, -1], traces[3, 0] = 100, 255, 255
    wanted = []
    for row, samples in enumerate(traces):
        above = samples - samples[-6:].mean()
        runs = [list(run) for is_peak, run in groupby(range(60), (above > height).__getitem__) if is_peak]
        least = max(30, 0.05 * sum(above[run].sum() for run in runs))
        for run in (run for run in runs if above[run].sum() > least):
            wanted.append((row, np.average(run, weights=above[run]), above[run].sum(), above[run].max()))
    found = pick_peaks(traces, Thresholds(height, 30, 0.05))
    np.testing.assert_allclose(np.column_stack(found), np.reshape(wanted, (-1, 4)))


@settings(derandomize=True, database=None, deadline=None, max_examples=10)
@given(
    st.lists(
        st.tuples(
            *[st.dictionaries(st.integers(2, 15), st.integers(21, 250), max_size=4)] * 2,
            st.sampled_from([201, 202, 768, 770]),
        ),
        min_size=1,
        max_size=4,
    )
)
def test_round_trip(tmp_path_factory, particles):
    traces = [
        trace({10 * k: v for k, v in up.items()}, {10 * k + 10: v for k, v in down.items()}, version=version)
        for up, down, version in particles
    ]
    rows = [
        {k * k: v for k, v in up.items()} | {-k * k: v for k, v in down.items()} for up, down, _ in particles
    ]
    assert peaks_of(save_tsi(tmp_path_factory.mktemp("tsi"), [*traces, TRACES[2]])) == [*rows, ROWS[2]]


@pytest.mark.parametrize("n_threads", [1, 3])
def test_rows_keep_their_order_across_threads_and_batches(tmp_path, monkeypatch, n_threads):
    monkeypatch.setattr(tsi, "usable_cpus", lambda: n_threads)
    monkeypatch.setattr(tsi, "_TASK_PARTICLES", 2)
    monkeypatch.setattr(tsi, "_TASKS_PER_THREAD", 2)
    par = save_tsi(tmp_path, [trace({50: 30 + i}) for i in range(27)])
    assert peaks_of(par) == [{25: 30 + i} for i in range(27)]


def test_progress(par, capsys):
    with progress.shown(True):
        fasc_gpu.read(par)
        assert "Picking peaks in e.par: 100%" in capsys.readouterr().err
        with progress.shown(False):
            fasc_gpu.read(par)
    assert capsys.readouterr().err == ""


def test_the_nearest_calibration_counts_unless_one_is_given(par):
    above = par.parents[1] / "a.cal"
    par.with_name("b.CAL").write_text(CAL.replace("0.1\n0\n", "0,2\n0\n"))
    assert peaks_of(par)[2] == {400: 25}
    assert peaks_of(par, mass_calibration=above) == ROWS
    par.with_name("c.cal").write_text(CAL)
    with pytest.raises(ValueError, match=r"b\.CAL, c\.cal; choose one with mass_calibration"):
        fasc_gpu.read(par)


def test_without_calibrations(par, tmp_path):
    noz = (par.parents[1] / "a.noz").rename(tmp_path / "sizes")
    assert "no diameters" in notes_of(par)
    assert "diameter_um" not in fasc_gpu.read(par).metadata
    assert "diameter_um" in fasc_gpu.read(par, size_calibration=noz).metadata
    (par.parents[1] / "a.cal").unlink()
    with pytest.raises(ValueError, match=r"e\.par: no \.cal file.*mass_calibration"):
        fasc_gpu.read(par)


def test_spilled_unzipped_and_renamed(par):
    (spill := par.parents[1] / "e~0001").mkdir()
    par.with_name("3.amz").rename(spill / "3.AMZ")
    edit(par.with_suffix(".set"), "e\\3", "E~0001\\3")
    par.with_name("1.amz").unlink()
    par.with_name("1.ams").write_bytes(TRACES[0])
    par.parent.rename(par.parents[1] / "monday")
    assert peaks_of(par.parents[1]) == ROWS


def test_what_is_left_out_is_noted(tmp_path):
    par = save_tsi(tmp_path, [trace({50: 30}, {2: 99})])
    par.with_name("stray.amz").touch()
    assert peaks_of(par) == [{25: 30}]
    assert "1 peaks come before" in notes_of(par)
    assert "1 traces are not listed" in notes_of(par)


def test_missing_traces_are_named(par):
    par.with_name("2.amz").unlink()
    with pytest.raises(ValueError, match=r"e\.set: 1 of its 3 traces are missing: e\\2\.amz \(line 2\)"):
        fasc_gpu.read(par)


@pytest.mark.parametrize("path", ["..\\x.amz", "e/../../x.amz", "C:x.amz", "{site}/x.amz"])
def test_a_path_may_not_lead_outside(par, path):
    (par.parents[2] / "x.amz").write_bytes(zipped(TRACES[1]))
    edit(par.with_suffix(".set"), "e\\2.amz", path.format(site=par.parents[2]))
    with pytest.raises(ValueError, match=r"e\.set, line 2: .* leads outside"):
        fasc_gpu.read(par)


@pytest.mark.parametrize(
    ("link", "target", "path"), [("x.amz", "x.amz", "e\\x.amz"), ("up", "", "e\\up\\x.amz")]
)
def test_nor_may_a_link(par, link, target, path):
    (par.parents[2] / "x.amz").write_bytes(zipped(TRACES[1]))
    try:
        par.with_name(link).symlink_to(par.parents[2] / target, target_is_directory=not target)
    except OSError:
        pytest.skip("this user may not make links")
    edit(par.with_suffix(".set"), "e\\2.amz", path)
    with pytest.raises(ValueError, match=r"e\.set, line 2: .* leads outside"):
        fasc_gpu.read(par)


@pytest.mark.parametrize("is_honest", [True, False])
def test_a_zip_bomb_is_not_unpacked(par, is_honest):
    bomb = bytearray(zipped(TRACES[1] + bytes(2**24)))
    if not is_honest:
        struct.pack_into("<I", bomb, bomb.rindex(b"PK\1\2") + 24, len(TRACES[1]))
    fasc_gpu.read(par)  # so that imports are not measured
    par.with_name("2.amz").write_bytes(bomb)
    tracemalloc.start()
    try:
        with pytest.raises(
            ValueError, match=r"2\.amz: .*" + ("more than a trace" if is_honest else "damaged")
        ):
            fasc_gpu.read(par)
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()


DAMAGED_TRACES = {
    "empty": b"",
    "truncated": zipped(TRACES[1])[:-9],
    "one stored or deflated": zipped(TRACES[1], method=zipfile.ZIP_BZIP2),
    "a zip of one": zipped(TRACES[1], TRACES[1]),
    "not a header and two traces": TRACES[1][:500],
    "does not fit": TRACES[1][:-2],
    "Prather": b"\1\0" + TRACES[1][2:],
}


@pytest.mark.parametrize("message", DAMAGED_TRACES)
def test_a_damaged_trace_is_named(par, message):
    par.with_name("2.amz").write_bytes(DAMAGED_TRACES[message])
    with pytest.raises(ValueError, match=rf"2\.amz: .*{message}"):
        fasc_gpu.read(par)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("e/e.set", "2.amz,2000", "2.amz,x", "line 2: the scatter delay 'x'"),
        ("e/e.set", "2.amz,2000", "2.amz,2.000", "line 2: .*'2.000' is ambiguous"),
        ("e/e.set", "2.amz,2000,", "2.amz,", "line 2: expected TSI's index"),
        ("e/e.set", " 12:00:03", "", "line 3: .* is no date and time"),
        ("e/e.set", "07/09", "13/09", "line 1: .*date_order"),
        ("a.cal", "-1\n", "", "line 4: expected a number for negative intercept"),
        ("a.cal", "0.1\n0\n", "0\n0\n", "line 1: the positive slope is 0"),
        ("a.noz", "C3", "X", "one value of C3"),
        ("a.noz", "=-1", "=nan", "line 3: expected a number for C1"),
    ],
)
def test_damaged_text_is_located(par, file, old, new, message):
    edit(par.parents[1] / file, old, new)
    with pytest.raises(ValueError, match=f"{file[-5:]}.*{message}"):
        fasc_gpu.read(par)


def test_the_real_data_set_agrees_with_its_table_of_peaks(real_data):
    table = pd.read_csv(real_data / "atofms_milwaukee_peaks.csv.gz", parse_dates=["time"])
    table = table[table["particle"] <= 300]
    (chunk,) = tsi.read(real_data / "tsi_raw" / "e" / "e.par", ReadOptions(), [])
    peaks = chunk.spectra
    listed = np.abs(peaks.mz) < 300.5  # where the table ends
    np.testing.assert_array_equal(peaks.rows[listed] + 1, table["particle"])
    np.testing.assert_allclose(peaks.mz[listed], table["mz"], rtol=0, atol=0.000501)
    np.testing.assert_allclose(peaks.values[listed], table["area"], rtol=0, atol=0.501)

    metadata, first = fasc_gpu.read(real_data / "tsi_raw").metadata, table.groupby("particle").first()
    assert metadata["time"].tolist() == first["time"].tolist()
    # The table was rounded to four decimals and then to three.
    np.testing.assert_allclose(metadata["diameter_um"], first["diameter_um"], rtol=0, atol=0.00055)
