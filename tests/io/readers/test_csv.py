import gzip

import numpy as np
import pytest
from scipy import sparse

import fasc_gpu
from fasc_gpu.io.chunks import Peaks, ReadOptions
from fasc_gpu.io.column_names import parse_mz
from fasc_gpu.io.readers import csv, decoding

CLEAN = "id,µm Diameter,-62,23,39\n007,0.5,0,1234.5,0\n008,0.75,0.1,0,0\n009,1.5,0,0,16777217\n"
VALUES = [[0, 1234.5, 0], [0.1, 0, 0], [0, 0, 16777217]]
PEAKS = "0,5,0,0,0,0\n0,0,7,0,0,0\n0,0,0,0,9,0\n0,2,0,0,0,0\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "t.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        chunks = list(csv.read(path, ReadOptions(**options), []))
        if isinstance(chunks[0].spectra, Peaks):  # A long table is binned after its reader.
            spectra, _, mz = fasc_gpu.read(path, **options)
            chunks = [chunks[0]._replace(spectra=spectra, mz=mz)]
        values = sparse.vstack([sparse.csr_array(chunk.spectra) for chunk in chunks]).toarray().tolist()
        facts = {}
        for chunk in chunks:
            for name, cells in ({} if chunk.metadata is None else chunk.metadata.to_pydict()).items():
                facts.setdefault(name, []).extend(cell.strip() for cell in cells)
        return values, None if chunks[0].mz is None else chunks[0].mz.tolist(), facts

    return read


def each_line(template, content=CLEAN):
    return "".join(template.format(line, k=k) + "\n" for k, line in enumerate(content.splitlines()))


SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "unended": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace("µm Diameter", '"µm Diameter"').replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "declared": "sep=|\n" + CLEAN.replace(",", "|"),
    "quoted": each_line('"{}"', CLEAN.replace(",", '","')),
    "titles": "Campaign 3\nExported by Ann, 2024,,,\n\n" + CLEAN,
    "blank lines": CLEAN.replace("\n", "\n\n") + ",,,,\n",
    "trailing separator": each_line("{},"),
    "savetxt": "# " + CLEAN,
    "units": CLEAN.replace("39\n", "39\n,[um],,,\n"),
    "joined": CLEAN.replace("009", CLEAN.splitlines()[0] + "\n009"),
    "totals": CLEAN + "Total,,0.1,1234.5,16777217\n",
}


@pytest.mark.parametrize("block_bytes", [24, 2**22])
@pytest.mark.parametrize("way", SAVED)
def test_ways_of_saving_agree(read, monkeypatch, way, block_bytes):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", block_bytes)
    values, mz, facts = read(SAVED[way])
    assert (values, mz) == (VALUES, [-62, 23, 39])
    assert list(facts) == ["id", "µm Diameter"]
    assert facts["id"] == ["007", "008", "009"]


def test_mz_spellings():
    names = ["-62", "mz-62", "MS43 (fraction)", "neg_46", "39+", "m/z 22.99", "PM2.5", "X1", "nan"]
    assert parse_mz(names) == [-62, -62, 43, -46, 39, 22.99, None, None, None]
    assert parse_mz(["X.62", "X39"]) == [-62, 39]


def test_r_header_is_one_short(read):
    assert read('"mz-62","mz39"\n"1",0,5\n"2",7,0\n') == ([[0, 5], [7, 0]], [-62, 39], {"index": ["1", "2"]})


def test_spass(read):
    values, mz, facts = read(
        "Filename\tDate\tAcquisition #\tµm Diameter\t-2\t-1\t0\t1\t2\n"
        "C:/a.txt\t02/01/2024 03:04:05\t1\t0.5\t0\t8\t0\t0\t10\n".encode("cp1252")
    )
    assert (values, mz, len(facts)) == ([[0, 8, 0, 0, 10]], [-2, -1, 0, 1, 2], 4)


@pytest.mark.parametrize("time", ["02.01.2024 03:04:05", "3787009445"])
def test_alabama(read, time):
    values, mz, facts = read(f"{time}\t101.5\t7" + "\t0" * 498 + "\t9\n")
    assert {m: v for m, v in zip(mz, values[0], strict=True) if v} == {-1: 7, 250: 9}
    assert facts == {"time": [time], "velocity": ["101.5"]}


def test_the_authors_layout_keeps_its_first_row(read):
    matrix = np.random.default_rng(0).random((3, 600))
    values, mz, _ = read("\n".join(",".join(map(repr, row)) for row in matrix.tolist()))
    assert values == matrix.tolist()
    assert mz[299:301] == [300, -1]


def test_numeric_metadata_is_not_clustered(read):
    assert read("LaserPower,a,b\n1.5,2,3\n")[0] == [[2, 3]]
    assert read("LaserPower,a,b\n1.5,2,3\n", peak_columns=[0], metadata_columns=["b"])[0] == [[1.5, 2]]
    assert read(each_line("{k},{}", PEAKS))[0] == read(PEAKS)[0]
    assert read(each_line("0.{k}5,{}", PEAKS), metadata_columns=[0])[0] == read(PEAKS)[0]


def test_counts_may_turn_into_fractions(read, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 512)
    assert read("mz1,mz2\n" + "0,16777217\n" * 300 + "0.1,0\n")[0][-2:] == [[0, 16777217], [0.1, 0]]


def test_particles_in_columns(read):
    expected = [[0, 5, 1], [7, 0, 2]], [-62, 23, 39]
    assert read("m/z,a,b\n-62,0,7\n23,5,0\n39,1,2\n") == (*expected, {"particle": ["a", "b"]})
    found = read("id,a,b\nsize,0.5,1\n-62,0,7\n23,5,0\n39,1,2\n", orientation="columns")
    assert found == (*expected, {"particle": ["a", "b"], "size": ["0.5", "1"]})


@pytest.mark.parametrize("block_bytes", [30, 2**22])
def test_long_table(read, monkeypatch, block_bytes):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", block_bytes)
    content = (
        "particle,size,polarity,mz,area,height\n"
        "b,0.5,+,22.9,1,10\na,0.7,neg,62.1,2,20\nc,0.9,,,,\nb,0.5,+,23.2,4,40\nTotal,,+,108.2,7,70\n"
    )
    for peak_value, scale in ((None, 1), ("height", 10)):
        values, mz, facts = read(content, peak_value=peak_value)
        peaks = [{m: v / scale for m, v in zip(mz, row, strict=True) if v} for row in values]
        assert peaks == [{23: 5}, {-62: 2}, {}]
        assert facts == {"particle": ["b", "a", "c"], "size": ["0.5", "0.7", "0.9"]}


@pytest.mark.parametrize(
    ("content", "message", "options", "first_row"),
    [
        ("id,1,2\na,,5\n", r'line 2, column 2 .*empty_cells="zero"', {"empty_cells": "zero"}, [0, 5]),
        ("id;1;2\na;1.234;5\n", r"line 2, column 2 .*decimal=", {"decimal": ","}, [1234, 5]),
        ("23,39,56\n0,5,0\n", "header=True", {"header": True}, [0, 5, 0]),
        ("x,a,b\n-62,0,7\n23,5,0\n39,1,2\n", "orientation=", {"orientation": "columns"}, [0, 5, 1]),
        ("id,1,#REF!,3\na,0,5,1\n", r"metadata_columns=\[2\]", {"metadata_columns": [2]}, [0, 1]),
        (
            each_line("0.{k}5,{}", PEAKS),
            r"peak_columns=\[0\]",
            {"peak_columns": [0]},
            [0.05, 0, 5, 0, 0, 0, 0],
        ),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(read, content, message, options, first_row):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert read(content, **options)[0][0] == first_row


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("z,1,oops", r"t.csv, line 904, column 3 \('39'\): 'oops' is not"),
        ("z,inf,1", r"line 904, column 2 \('-62'\)"),
        ("z,1", "line 904: there are 2 cells"),
        ("z,1,2,3", "line 904: there are 4 cells"),
        ('"y,1,2\n"z",3,4', "line 904: a quote is not closed"),
    ],
)
def test_errors_give_the_true_line(read, monkeypatch, last, message):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 1000)
    with pytest.raises(ValueError, match=message):
        read("Title\n\nid,-62,39\n" + '"two\nlines",0,5\n\n' * 300 + last + "\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: "", "no spectra"),
        (lambda: "id,-62,39\n", "no spectra"),
        (lambda: "id,name\n1,a\n", "no spectra"),
        (lambda: "id,mz39,mz39\na,1,2\n", "both m/z 39"),
        (lambda: "id,mz39,mz100001\na,1,2\n", "largest m/z"),
        (lambda: "0," * 100_001, "columns are more"),
        (lambda: "0" * (2**24 + 1), "longer than the limit"),
        (lambda: gzip.compress(CLEAN.encode())[:-10], "truncated"),
        (lambda: "particle,mz,intensity\n1,23,5\n,39,5\n", "line 3, column 1"),
        (lambda: "1,23,5\n1,39,6\n1,56,7\n2,23,8\n2,39,9\n2,41,3\n", "one peak a row"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content())


def test_a_header_of_words_is_no_title(read):
    assert read("name,size,a,b\nx,0.5,2,3\ny,0.7,4,6\n")[0] == [[2, 3], [4, 6]]
