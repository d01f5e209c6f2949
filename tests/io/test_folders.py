"""Which of a folder's files are read, and what is said of formats that are not."""

import pytest

import fasc_gpu
from tests.io.readers.peaks.writers import save_tsi, trace, zipped
from tests.io.savers import peaks_of

CSV, MSP = b"id,23,39\n7,1,2\n", b"Name: a\nNum Peaks: 1\n62 5\n"
README = b"Spectra of 2010, from the roof.\nAsk us.\n"


def fill(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


@pytest.mark.parametrize("table", ["a.csv", "a.txt"])
@pytest.mark.parametrize("stray", ["b.msp", "b.itx", "b.ict", "b.mzXML", "b.par", "b.raw", "b/b.set"])
def test_a_stray_file_changes_no_rows(tmp_path, table, stray):
    fill(tmp_path, {table: CSV, stray: MSP})
    with pytest.warns(UserWarning, match=f"Left out of .*: {stray.partition('/')[0]}") as caught:
        assert peaks_of(tmp_path) == [{23: 1, 39: 2}]
    assert len(caught) == 1


def test_other_formats_are_read_on_request_or_alone(tmp_path):
    fill(tmp_path, {"a.csv": CSV, "b.msp": MSP, "README.txt": README})
    with pytest.warns(UserWarning, match=r"a\.csv"):
        assert peaks_of(tmp_path, format="msp") == [{62: 5}]
    (tmp_path / "a.csv").unlink()
    with pytest.warns(UserWarning, match="README"):
        assert peaks_of(tmp_path) == [{62: 5}]


def test_a_peak_list_goes_before_the_raw_data_beside_it(tmp_path):
    folder = fill(save_tsi(tmp_path, [trace({50: 30})]).parent, {"e.pkl": b"1, 1, 1, 39, 50, 8, 0, 1\n"})
    with pytest.warns(UserWarning, match=r"e\.par"):
        assert peaks_of(folder) == [{39: 50}]
    with pytest.warns(UserWarning, match=r"e\.pkl"):
        assert peaks_of(folder, format="tsi") == [{25: 30}]


UNREAD = [
    ("a.imzML", b"", "imzML.*pyimzML"),
    ("a.nc", b"\x89HDF", 'netCDF.*format="hdf5"'),
    ("a.CDF.gz", b"", "netCDF"),
    ("a.RAW", b"", "Thermo or Waters.*msconvert"),
    ("a.wiff.scan", b"", "SCIEX.*msconvert"),
    ("a.baf", b"", "Bruker"),
    ("a.tdf", b"SQLite format 3\0", "Bruker raw"),
    ("a.lcd", b"", "Shimadzu"),
    ("a.ams", b"", "Prather.*FATES"),
    ("a.amz", b"", r"TSI.*\.par"),
    ("a.set", b"", r"list of particles.*\.par"),
    ("a.dat", b"CDF\1\0\0", "netCDF"),
    ("a.mzML", b"\1\xa1" + "Finnigan".encode("utf-16-le"), "Thermo raw"),
    ("a", zipped(trace()), "TSI ATOFMS trace"),
    ("a.xml", b'<?xml version="1.0"?><mzML><cvParam accession="IMS:1000030"/>', "imzML"),
    ("a.d/AcqData/MSScan.bin", b"", "Agilent raw.*msconvert"),
    ("a.d/other", b"", "Agilent or Bruker"),
    ("a/analysis.tdf", b"", "Bruker raw"),
    ("a.raw/_FUNC001.DAT", b"\0\1", "Waters raw"),
]


@pytest.mark.parametrize(("name", "content", "message"), UNREAD, ids=[case[0] for case in UNREAD])
def test_a_format_that_is_not_read_is_named(tmp_path, name, content, message):
    top = name.partition("/")[0]
    for path in (fill(tmp_path, {name: content}) / top, tmp_path):
        with pytest.raises(ValueError, match=f"{top} is .*{message}"):
            fasc_gpu.read(path)


def test_it_is_named_beside_other_files_too(tmp_path):
    with pytest.raises(ValueError, match=r"b\.wiff is SCIEX"):
        fasc_gpu.read(fill(tmp_path, {"README.txt": README, "b.wiff": b""}))
    with pytest.warns(UserWarning, match=r"b\.wiff is SCIEX.*msconvert"):
        assert peaks_of(fill(tmp_path / "x", {"a.csv": CSV, "b.wiff": b""})) == [{23: 1, 39: 2}]


def test_a_vendors_suffix_does_not_hide_a_table(tmp_path):
    fill(tmp_path, {"a.d/a.csv": CSV, "a.raw": CSV})
    assert peaks_of(tmp_path / "a.d") == peaks_of(tmp_path / "a.raw", format="csv") == [{23: 1, 39: 2}]
