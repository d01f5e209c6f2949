"""mzML, mzXML, MGF and MSP."""

import base64
import subprocess
import sys
import zlib
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fasc_gpu
from fasc_gpu.io.chunks import ReadOptions
from fasc_gpu.io.readers.peaks import xml_arrays
from fasc_gpu.io.readers.peaks.scans import level_of, polarity_of
from fasc_gpu.io.reading import open_dataset
from tests.io.readers.peaks.writers import mzxml_peaks, mzxml_scan, mzxml_text
from tests.io.savers import mzml_text, peaks_of, term

MZ, INTENSITY, ZLIB = (
    term("m/z array", 1000514),
    term("intensity array", 1000515),
    term("zlib compression", 1000574),
)
PLAIN, NUMPRESS = term("no compression", 1000576), term("MS-Numpress positive integer compression", 1002313)


def peak_lines(mz, values):
    return "".join(f"{m} {value}\n" for m, value in zip(mz, values, strict=True))


def mgf(scans):
    return "".join(
        f"BEGIN IONS\nMSLEVEL={level}\nCHARGE=1{sign}\n{peak_lines(mz, values)}END IONS\n"
        for mz, values, sign, level in scans
    )


def msp(scans):
    return "".join(
        f"Spectrum_type: MS{level}\nIon_mode: {sign}\nNum Peaks: {len(mz)}\n{peak_lines(mz, values)}\n"
        for mz, values, sign, level in scans
    )


def mzml(scans):
    terms = {"+": term("positive scan", 1000130), "-": term("negative scan", 1000129)}
    return mzml_text(
        [(*peaks, terms[sign] + term("ms level", 1000511, level)) for *peaks, sign, level in scans]
    )


def mzxml(scans):
    return mzxml_text(
        mzxml_scan(1, *peaks, f'msLevel="{level}" polarity="{sign}"', compressed=level == 2)
        for *peaks, sign, level in scans
    )


WRITERS = {"a.mgf": mgf, "a.msp": msp, "a.mzML": mzml, "a.mzXML": mzxml}


@pytest.fixture
def save(tmp_path):
    def save(name, text):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return save


def notes_of(path, **options):
    return "\n".join(open_dataset(path, ReadOptions(**options)).notes)


@pytest.mark.parametrize("name", WRITERS)
@settings(derandomize=True, database=None, deadline=None, max_examples=10)
@given(
    st.lists(
        st.tuples(
            st.dictionaries(st.integers(1, 300), st.floats(2**-10, 2**30, width=32), max_size=5),
            st.floats(-0.4, 0.4),
            st.sampled_from("+-"),
            st.integers(1, 3),
        ),
        max_size=4,
    )
)
def test_round_trip(tmp_path_factory, name, drawn):
    drawn = [*drawn, ({7: 1.0}, 0, "+", 1)]
    scans = [([mz + shift for mz in peaks], list(peaks.values()), *rest) for peaks, shift, *rest in drawn]
    (path := tmp_path_factory.mktemp("scans") / name).write_text(WRITERS[name](scans))
    assert peaks_of(path) == [
        {int(f"{sign}{mz}"): v for mz, v in peaks.items()} for peaks, _, sign, _ in drawn
    ]


@pytest.mark.parametrize("name", WRITERS)
def test_levels(save, name):
    path = save(name, WRITERS[name]([([46], [1], "+", 1), ([62], [2], "+", 2), ([97], [3], "-", 2)]))
    assert "several MS levels are read together (1 of MS1, 2 of MS2)" in notes_of(path)
    assert peaks_of(path, ms_level=2) == [{62: 2}, {-97: 3}]
    assert "1 of MS1" in notes_of(path, ms_level=2)
    assert "together" not in notes_of(path, ms_level=2)
    metadata = fasc_gpu.read(path).metadata.filter(like="level")
    assert metadata.to_dict("list") == {"mslevel" if name == "a.mgf" else "ms_level": [1, 2, 2]}
    with pytest.raises(ValueError, match=f"{name}.*ms_level=3|ms_level=3.*{name}"):
        fasc_gpu.read(path, ms_level=3)


def test_a_spectrum_of_no_stated_level_is_kept(save):
    path = save("a.mgf", mgf([([46], [1], "+", ""), ([62], [2], "+", 2)]))
    assert peaks_of(path, ms_level=1) == [{46: 1}]
    assert "1 spectra state no MS level" in notes_of(path, ms_level=1)


@pytest.mark.parametrize(
    ("text", "level"), [("2", 2), ("MS3", 3), ("MS/MS", 2), ("2.0", 2), ("centroid", None)]
)
def test_spellings_of_a_level(text, level):
    assert level_of({"ms level": text}) == level_of({"spectrum_type": text}) == level


@pytest.mark.parametrize(
    ("sign", "key", "texts"),
    [
        (
            -1,
            "charge",
            ["1-", "-1", "-1+", "-2+ and -3+", "-0", "0-", "-0+", "-1.0+", "\u22121", "2- and 3-"],
        ),
        (1, "charge", ["1", "+1", "2+ and 3+", "2-3+", "1+-3+"]),
        (0, "charge", ["", "0", "0+", "-"]),
        (-1, "ion mode", ["N", "Negative", "ESI-", "-1", "ESI negative", "négatif"]),
        (1, "polarity", ["P", "positive", "ESI+", "+", "pos-"]),
        (0, "ionmode", ["n/a", "None", "NaN", "null", "NA"]),
        (-1, "adduct", ["[M-H]-", "[M-2H]2-"]),
        (1, "precursor_type", ["[M-H2O+H]+"]),
    ],
)
def test_spellings_of_a_polarity(sign, key, texts):
    assert {text: polarity_of({key: text}) for text in texts} == dict.fromkeys(texts, sign)


@pytest.mark.parametrize("name", WRITERS)
def test_a_profile_is_known_by_its_values(save, name):
    mz = np.linspace(45.8, 46.2, 21)
    smooth, jagged = np.exp(-(((mz - 46) / 0.05) ** 2)), 1 + np.arange(21) % 2
    assert "1 spectra look like profile" in notes_of(save(name, WRITERS[name]([(mz, smooth, "+", 1)])))
    assert "profile" not in notes_of(
        save(name, WRITERS[name]([(mz, jagged, "+", 1), (mz * 50, smooth, "+", 1)]))
    )


def test_a_stated_profile_is_noted(save):
    for path in (
        save("a.mzML", mzml_text([([46], [1], term("profile spectrum", 1000128))])),
        save("a.mzXML", mzxml_text([mzxml_scan(1, [46], [1], 'centroided="0"')])),
    ):
        assert "1 spectra are profile scans" in notes_of(path)


@pytest.mark.parametrize(
    ("axis", "kind"),
    [
        (term("wavelength array", 1000617), ""),
        (term("time array", 1000595), term("ms level", 1000511, 1)),
        (term("non-standard data array", 1000786, "energy"), ""),
        (term("m/z array", 1000514, unit='unitCvRef="UO" unitAccession="UO:0000018"'), ""),
        (MZ, term("absorption spectrum", 1000806)),
        ("", ""),
    ],
)
def test_a_scan_that_is_no_mass_spectrum_is_left_out(save, axis, kind):
    other = ([210], [1], kind)
    path = save("a.mzML", mzml_text([other, ([46], [2], "")]).replace(MZ, axis, 1))
    assert peaks_of(path) == [{46: 2}]
    assert "no mass spectra are left out: 1 with" in notes_of(path)
    with pytest.raises(ValueError, match=r"a\.mzML: there are no mass spectra"):
        fasc_gpu.read(save("a.mzML", mzml_text([other]).replace(MZ, axis)))


@pytest.mark.parametrize("default", [0, 5])
def test_an_array_may_state_its_own_length(save, default):
    text = mzml_text([([46, 62], [1, 2], "")]).replace('Length="2"', f'Length="{default}"')
    text = text.replace("<binaryDataArray>", '<binaryDataArray arrayLength="2">')
    assert peaks_of(save("a.mzML", text)) == [{46: 1, 62: 2}]
    with pytest.raises(ValueError, match="2 values instead of 3"):
        fasc_gpu.read(save("a.mzML", text.replace('arrayLength="2"', 'arrayLength="3"')))


def with_intensities(terms, data):
    head, _, tail = mzml_text([([46], [0], "")]).partition(ZLIB + INTENSITY)
    return (
        f"{head}{terms}{INTENSITY}<binary>{base64.b64encode(data).decode()}{tail[tail.index('</binary>') :]}"
    )


@pytest.mark.parametrize(
    ("terms", "data"),
    [
        (PLAIN + NUMPRESS, b"\7"),
        (NUMPRESS + PLAIN, b"\7"),
        (ZLIB + NUMPRESS, zlib.compress(b"\7")),
        (NUMPRESS + ZLIB, zlib.compress(b"\7")),
        (
            NUMPRESS.replace("compression", "compression followed by zlib compression") + ZLIB,
            zlib.compress(b"\7"),
        ),
    ],
    ids=range(5),
)
def test_all_compression_terms_apply(save, monkeypatch, terms, data):
    path = save("a.mzML", with_intensities(terms, data))
    assert peaks_of(save("b.mzML", with_intensities(PLAIN + ZLIB, zlib.compress(np.float64(7))))) == [{46: 7}]
    monkeypatch.setitem(sys.modules, "pynumpress", SimpleNamespace(decode_pic=lambda packed: 2.0 * packed))
    assert peaks_of(path) == [{46: 14}]
    monkeypatch.setitem(sys.modules, "pynumpress", None)
    with pytest.raises(
        ValueError, match=r"\(scan=1\): MS-Numpress compression needs `pip install pynumpress`$"
    ):
        fasc_gpu.read(path)


@pytest.mark.parametrize(
    ("terms", "data", "message"),
    [
        (term("zstd compression", 1003780), bytes(8), "zstd compression is not read"),
        (term("external offset", 1000102, 16), b"", "this is imzML"),
        (ZLIB, zlib.compress(bytes(8))[:-2], "cut short"),
        (ZLIB, zlib.compress(bytes(800)), "more than the limit"),
    ],
    ids=range(4),
)
def test_an_array_that_cannot_be_read_is_named(save, monkeypatch, terms, data, message):
    monkeypatch.setattr(xml_arrays, "MAX_ARRAY_BYTES", 100)
    with pytest.raises(ValueError, match=rf"a\.mzML, spectrum 1 .*{message}"):
        fasc_gpu.read(save("a.mzML", with_intensities(terms, data)))


def test_mzxml_nested_split_and_empty_scans(save):
    inner = mzxml_scan(2, [20], [2], 'msLevel="2"', mzxml_scan(3, [30], [3], 'msLevel="3"'), precision=32)
    split = "".join(mzxml_peaks([n], content=kind) for n, kind in [(50, "m/z"), (5, "intensity"), (9, "S/N")])
    scans = [
        mzxml_scan(1, [10], [1], 'msLevel="1" retentionTime="PT1M1.5S"', inner + mzxml_scan(4, [], [])),
        f'<scan num="5" peaksCount="1">{split}</scan>',
        mzxml_scan(6, [210], [1], 'msLevel="0"'),
    ]
    path = save("a.mzXML", mzxml_text(scans))
    assert peaks_of(path) == [{10: 1}, {20: 2}, {30: 3}, {}, {50: 5}]
    assert fasc_gpu.read(path).metadata["scan_start_s"][0] == 61.5
    assert "left out: S/N" in notes_of(path)
    assert "1 of MS level 0" in notes_of(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('peaksCount="1"', 'peaksCount="2"', "scan 1: .*peaksCount is 2"),
        ("m/z-int", "m/z ruler", "scan 1: .*'m/z ruler' are not read"),
        ('"64"', '"16"', "scan 1: .*16 bits"),
        ("</msRun></mzXML>", "", "truncated"),
        ("<mzXML ", "<!DOCTYPE mzXML><mzXML ", "DOCTYPE"),
        ("mzXML", "mzML", 'format="mzml"'),
    ],
)
def test_damaged_mzxml(save, old, new, message):
    with pytest.raises(ValueError, match=rf"a\.mzXML.*{message}"):
        fasc_gpu.read(save("a.mzXML", mzxml([([46], [1], "+", 1)]).replace(old, new)))


@pytest.mark.parametrize(
    "peaks",
    [
        "12 5; 39 7.5;",
        "12\t5\n39\t7.5",
        "12 5 39 7.5",
        "(12,5) (39,7.5)",
        "12:5 39:7.5",
        "12,5\n39,7.5",
        "12, 5, 39, 7.5",
        "12,01 5\n39,02 7,5",
        '12 5 "a; 1 2"\n39 7.5 "b,c: 3"',
        "12 5 C; 2H\n39 7.5 b2/0.1,y1 3",
        "12 5 1\n39 7.5 1",
    ],
)
def test_spellings_of_msp_peaks(save, peaks):
    assert peaks_of(save("a.msp", f"Name: a\nNum Peaks: 2\n{peaks}\n")) == [{12: 5, 39: 7.5}]


def test_msp_parameters(save):
    comment = '"ms level=MS2" "ionization mode=negative"'
    path = save("a.msp", f"Name: a: b\nSynon: c\nSynon: d\nComments: {comment}\nNum Peaks: 1\n62 1 NO3\n")
    assert peaks_of(path) == [{-62: 1}]
    assert fasc_gpu.read(path).metadata.iloc[0].tolist() == ["a: b", "c; d", comment, 2]
    assert "annotations" in notes_of(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("39 7\n", "", "line 1: .*1 peaks instead of 2"),
        ("39 7", "39 7; 40 1", "line 1: .*3 peaks instead of 2"),
        ("39 7", "39 x", "line 4: .*'39 x'"),
        ("39 7", "39 7,000", "line 4: .*ambiguous"),
        ("39 7", "39 7,000.5", "line 4: expected an m/z"),
        ("39 7", "39 1e999", "line 4: the intensity is inf"),
        ("Num Peaks: 2\n", "", "line 2: expected `Num Peaks:`"),
        ("Peaks: 2", "Peaks: two", "line 2: .*'two'"),
        ("39 7\n", "39 7\nName: b\n", "line 5: the file is truncated"),
        ("Name: a\n", "Name: b\nName: a\n", "line 2: .*has no `Num Peaks:`"),
    ],
)
def test_damaged_msp(save, old, new, message):
    with pytest.raises(ValueError, match=rf"a\.msp, {message}"):
        fasc_gpu.read(save("a.msp", "Name: a\nNum Peaks: 2\n12 5\n39 7\n".replace(old, new)))


@pytest.mark.filterwarnings("ignore:hdf5plugin is missing")
def test_the_real_mzxml_file_is_read_as_pyteomics_reads_it(real_data):
    from pyteomics import mzxml

    with mzxml.read(str(path := real_data / "samples" / "test.mzXML")) as scans:
        sums = [scan["intensity array"].sum(dtype=float) for scan in scans]
    np.testing.assert_allclose(fasc_gpu.read(path).spectra.sum(axis=1), sums, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "options", "n_rows", "note"),
    [
        ("S30657.mzML.gz", {}, 1073, "961 of MS1, 112 of MS2"),
        ("S30657.mzML.gz", {"ms_level": 2}, 112, "112 spectra are profile"),
        ("uv_test_mini.mzML.gz", {}, 5, "5 with 'wavelength array'"),
        ("MoNA-export-GC-MS-first10.msp", {"ms_level": 1}, 10, ""),
        ("multiline_semicolon.msp", {}, 2, "2 spectra state no polarity"),
        ("riken_style_five_spectra.msp", {}, 5, ""),
    ],
)
def test_real_files(real_data, name, options, n_rows, note):
    dataset = open_dataset(real_data / "samples" / name, ReadOptions(**options))
    assert dataset.source.n_rows == n_rows
    assert note in "\n".join(dataset.notes)


@pytest.mark.slow
def test_the_first_mzxml_file_gives_no_warning_of_another_format(save):
    path = save("t.mzXML", mzxml_text([mzxml_scan(1, [23.0], [1.0])]))
    code = "import sys, fasc_gpu; fasc_gpu.read(sys.argv[1])"
    done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
