import numpy as np
import pandas as pd
import pytest

import fasc_gpu
from fasc_gpu.cli import main
from fasc_gpu.io import preparing
from fasc_gpu.io.chunks import ReadOptions
from fasc_gpu.io.reading import has_fractional_mz
from tests.io.savers import notes_of, peaks_of
from tests.io.test_alignment import particles

ROWS, TRUE, MZ, AREAS = particles(12)
LONG = pd.DataFrame({"particle": ROWS, "mz": MZ.round(1), "area": AREAS})
WIDE = LONG.pivot_table("area", "particle", "mz", fill_value=0).reset_index(drop=True)
TABLE = pd.DataFrame([[1.0, 2, 3, 4, 5]], columns=["19.018", "21.022", "21.3", "59.049", "-62.0"])


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def mgf(name, *spectra):
    with open(name, "w") as file:
        file.writelines(f"BEGIN IONS\n{spectrum}\nEND IONS\n" for spectrum in spectra)
    return name


def test_every_kind_of_input_is_aligned_alike(monkeypatch):
    monkeypatch.setattr(preparing, "CHUNK_ENTRIES", 40)
    expected = fasc_gpu.read(LONG, align=True)
    assert peaks_of(LONG, align=True) == peaks_of(LONG.assign(mz=TRUE)) != peaks_of(LONG)
    LONG.to_csv("long.csv", index=False)
    np.save("x.npy", WIDE.to_numpy())
    mgf(
        "a.mgf",
        *(
            one.to_csv(sep=" ", columns=["mz", "area"], header=False, index=False)
            for _, one in LONG.groupby("particle")
        ),
    )
    assert main(["convert", "long.csv", "--bin-width", "0.1", "-o", "fine.fasc"]) == 0
    for given, options in [(WIDE, {}), ("x.npy", {"mz": WIDE.columns}), ("a.mgf", {}), ("fine.fasc", {})]:
        assert has_fractional_mz(given, ReadOptions(**options))
        found = fasc_gpu.read(given, align=True, **options)
        assert np.array_equal(found.mz, expected.mz)
        assert np.array_equal(found.spectra.toarray(), expected.spectra.toarray())
        assert found.metadata.filter(like="align_").equals(expected.metadata.filter(like="align_"))


def test_the_metadata_and_the_note_tell_of_the_corrections():
    frame = pd.DataFrame({"particle": [1, 2, 2], "mz": [-98.45, 22.99, 38.96], "area": 1})
    first, second = fasc_gpu.read(frame, align=True).metadata.itertuples()
    stretch, shift = first.align_stretch_negative, first.align_shift_negative
    assert (98.45**0.5 * (1 + stretch) + shift) ** 2 == pytest.approx(96.96, abs=0.1)
    assert (first.align_stretch_positive, *second[2:]) == (0,) * 5
    far = 100 - (10 * (1 + stretch) + shift) ** 2
    assert f"moved 1 of 2 particles, by a median of {far:.2f} and at most {far:.2f}" in notes_of(
        frame, align=True
    )


@pytest.mark.parametrize("data", [LONG.round(), pd.DataFrame(np.eye(3))])
def test_whole_numbers_give_nothing_to_work_with(data):
    assert not has_fractional_mz(data, ReadOptions())
    assert "nothing to work with" in notes_of(data, align=True)
    plain, asked = fasc_gpu.read(data), fasc_gpu.read(data, align=True)
    assert (plain.spectra != asked.spectra).nnz == 0
    assert asked.metadata.equals(plain.metadata)
    assert not asked.metadata.attrs


def test_a_bad_peak_is_refused_at_its_place_before_alignment():
    with pytest.raises(ValueError, match=r"a\.mgf, .*the m/z is 1e\+06"):
        fasc_gpu.read(mgf("a.mgf", "39.4 1\n1e6 2"), align=True)


@pytest.mark.parametrize(
    ("options", "kept", "named"),
    [
        ({"exclude_mz": 21}, [1, 4, 5], "+21.022 to +21.3"),
        ({"exclude_mz": "21.02, \u221262"}, [1, 3, 4], "+21.022, -62"),
        ({"exclude_mz": [19, np.float32(59.049)]}, [2, 3, 5], "+19.018, +59.049"),
        ({"exclude_mz": [(-70, -60), "20:22"]}, [1, 4], "+21.022 to +21.3, -62"),
        ({"mz_range": (20, 59)}, [2, 3, 4], "+19.018, -62"),
        ({"mz_range": "21.1:300,-10:-300", "exclude_mz": 59}, [3, 5], "+19.018 to +21.022, +59.049"),
    ],
)
def test_columns_are_left_out_and_named(options, kept, named):
    assert list(peaks_of(TABLE, **options)[0].values()) == kept
    assert notes_of(TABLE, **options).endswith(f": m/z {named}")


def test_a_peak_list_loses_whole_bins_after_alignment():
    path = mgf("a.mgf", "18.7 1\n19.3 2\n19.5 4", "-98.45 8")
    assert peaks_of(path, exclude_mz=19.018) == [{20: 4}, {-98: 8}]
    assert peaks_of(path, exclude_mz=19, bin_width=0.1)[0] == {19.5: 4}
    assert peaks_of(path, mz_range="-97:-1", align=True) == [{}, {-97: 8}]
    assert "no m/z to leave out" in notes_of(path, exclude_mz=50)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mz_range": 10}, "mz_range must be"),
        ({"mz_range": "10,300"}, "mz_range must be"),
        ({"mz_range": "10-300"}, "mz_range must be"),
        ({"exclude_mz": [np.nan]}, "exclude_mz must be"),
        ({"exclude_mz": True}, "exclude_mz must be"),
        ({"align_ions": "23:39"}, "align_ions must be"),
        ({"align_ions": []}, "align_ions must be"),
        ({"align_ions": 23, "align": False}, "no use with align=False"),
        ({"align": "no"}, "True or False"),
        ({"ms_level": 0}, "ms_level must be"),
        ({"min_relative_area": 5}, "min_relative_area must be"),
        ({"mass_calibration": 5}, "path of a file"),
        ({"mz_range": "100:200"}, r"No m/z is left.*\+19.018 to \+59.049, -62"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fasc_gpu.read(TABLE, **options)


def test_a_choice_of_mz_needs_an_axis():
    with pytest.raises(ValueError, match="no m/z axis"):
        fasc_gpu.read(pd.DataFrame(np.eye(3)), exclude_mz=1)


def test_mz_0_is_named():
    assert "2 peak(s) of a.mgf in the bin at m/z 0" in notes_of(mgf("a.mgf", "0 5\n-0.3 1\n23 1", "0 0"))
    assert "m/z 0" not in notes_of(mgf("b.mgf", "0 0\n0.5 1"))
    np.save("x.npy", np.eye(3))
    assert "column at m/z 0 of x.npy" in notes_of("x.npy", mz="0:2")
    assert "m/z 0" not in notes_of("x.npy", mz="1:3", exclude_mz=2)


def test_an_ion_that_is_nearly_all_of_every_row():
    values = np.random.default_rng(0).random((200, 3)) + np.array([50, 0, 0])
    frame = pd.DataFrame(values, columns=["21.022", "33.033", "59.049"])
    assert "exclude_mz=21.022 leaves it out" in notes_of(frame)
    assert "nearly all" not in notes_of(frame, exclude_mz=21.022)
    assert "metadata_columns=['Fe']" in notes_of(frame.set_axis(["Fe", "Ti", "Al"], axis=1))
    frame.iloc[100:] = values[100:, ::-1]
    assert "nearly all" not in notes_of(frame)


def test_files_that_differ_in_ms_level():
    files = [
        mgf("a.mgf", "MSLEVEL=1\n23 1"),
        mgf("b.mgf", "MSLEVEL=2\n39 1"),
        mgf("c.mgf", "MSLEVEL=2\n41 1"),
    ]
    assert "(a.mgf has MS1, b.mgf has MS2); choose one" in notes_of(files)
    assert "differ" not in notes_of(files[1:]) + notes_of(files, ms_level=2)
    assert main(["convert", *files, "-o", "s.fasc"]) == 0
    assert peaks_of(files, ms_level=2) == peaks_of("s.fasc", ms_level=2) == [{39: 1}, {41: 1}]
    for given in (files, "s.fasc"):
        with pytest.raises(ValueError, match=r"no spectrum with ms_level=3 in (a\.mgf|s\.fasc)"):
            fasc_gpu.read(given, ms_level=3)
    assert "states no MS levels" in notes_of(TABLE, ms_level=1)


def test_a_notebook_shows_the_users_text_as_text():
    frame = pd.DataFrame({"<i>": ["<script>", "b"], "Fe<b>": [1.0, 2], "Ti": [2.0, 1]})
    page = fasc_gpu.read(frame)._repr_html_()
    assert all(text in page for text in ("2 spectra x 2 columns", "Fe&lt;b&gt;, Ti", "&lt;script&gt;"))
    assert not any(tag in page for tag in ("<script>", "<i>", "<b>"))
    assert "read with align=True" in fasc_gpu.read(LONG, align=True)._repr_html_()
