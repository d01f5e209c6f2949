"""Results and stores remember how their files were read, and what their columns are called."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fasc_gpu
from fasc_gpu.cli import main
from fasc_gpu.io.archive import read_archive, write_archive
from fasc_gpu.io.store import manifest
from tests.io.savers import peaks_of
from tests.io.test_preparing import LONG, WIDE

DATA = Path(__file__).parents[1] / "data"
RECORD = {"align": True, "mz_range": "-100:-10,10:100", "exclude_mz": "-62"}
FLAGS = "--align --mz-range -10:-100,10:100 --exclude-mz -62"
METALS = pd.DataFrame([[9.0, 1, 0]] * 3 + [[0, 1, 9]] * 2, columns=["Fe", "Ti", "Al"])
MIXED = METALS[["Al", "Fe", "Ti"]]


@pytest.fixture(autouse=True)
def in_a_folder_with_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, frame in {"a": LONG, "b": LONG, "whole": LONG.round(), "m": METALS, "x": MIXED}.items():
        frame.to_csv(f"{name}.csv", index=False)


def run(command):
    running = "" if command.startswith("convert") else " --backend numpy"
    return main((command + running).split())


def cluster(X):
    return fasc_gpu.cluster(X, backend="numpy")


def version(path):
    if path.endswith(".fasc"):
        return json.loads(Path(path, manifest.MANIFEST).read_text())["format_version"]
    return read_archive(path, "result", 2)[0]["format_version"]


def test_predict_reads_files_as_the_run_did():
    result = cluster(fasc_gpu.read("a.csv", **RECORD))
    assert result.counts.tolist() == [4, 4, 4]
    result.save("r.npz")
    assert version("r.npz") == 2
    for again in (result, fasc_gpu.load("r.npz"), pickle.loads(pickle.dumps(result))):
        assert again._reading == RECORD
        for X in ("a.csv", LONG, fasc_gpu.read("a.csv", align=True), fasc_gpu.read(WIDE)):
            labels, similarities = again._assign(X, "numpy")
            assert np.array_equal(labels, result.labels)
            assert np.array_equal(similarities, result.similarities)
    with pytest.warns(UserWarning, match="made with align=True and X without"):
        result.predict(fasc_gpu.read("a.csv"), backend="numpy")


def test_the_predict_command_does_too(capsys):
    assert run(f"cluster a.csv {FLAGS} --no-report -o out") == 0
    assert run("predict out b.csv -o later") == 0
    assert Path("later/labels.csv").read_text() == Path("out/labels.csv").read_text()
    for flag in ("--no-align", "--exclude-mz 39", "--align-ions -97,39"):
        assert run(f"predict out b.csv {flag} -o no") != 0
        assert "would not match it" in capsys.readouterr().err
    assert not Path("no").exists()


def test_a_store_is_appended_to_alike_and_aligned_once():
    assert run(f"convert a.csv {FLAGS} --bin-width 0.5 -o s.fasc") == 0
    assert run("convert b.csv --append -o s.fasc") == 0
    assert run("convert whole.csv --append --no-align -o s.fasc") != 0
    assert (version("s.fasc"), manifest.load("s.fasc").reading) == (2, RECORD)
    once = peaks_of("a.csv", bin_width=0.5, **RECORD)
    assert peaks_of("s.fasc") == peaks_of("s.fasc", align=True) == 2 * once
    assert fasc_gpu.read("s.fasc", align=True).metadata.filter(like="align_").shape == (24, 4)
    assert peaks_of(["s.fasc", "a.csv"], bin_width=0.5) == 3 * once
    assert cluster("s.fasc")._reading == RECORD
    narrower = cluster(fasc_gpu.read("s.fasc", mz_range=(30, 200), exclude_mz=41))._reading
    assert narrower == {"align": True, "mz_range": "30:100", "exclude_mz": "-62,41"}
    for options in ({"align": False}, {"align_ions": 39}):
        with pytest.raises(ValueError, match=r"s\.fasc was made with"):
            fasc_gpu.read("s.fasc", **options)


def test_aligned_and_unaligned_rows_share_no_store():
    assert run("convert a.csv -o plain.fasc") == run("convert b.csv --align -o aligned.fasc") == 0
    for command in ("b.csv --align", "aligned.fasc", "b.csv --exclude-mz 39"):
        assert run(f"convert {command} --append -o plain.fasc") != 0
    assert len(manifest.load("plain.fasc").parts) == 1


@pytest.mark.filterwarnings("ignore:.*already held rows")
def test_with_nothing_to_record_the_released_formats_are_written():
    for _ in range(2):
        assert run("convert whole.csv --align --append -o s.fasc") == 0
    cluster("s.fasc").save("r.npz")
    assert version("s.fasc") == version("r.npz") == 1
    assert "reading" not in json.loads(Path("s.fasc", manifest.MANIFEST).read_text())["content"]


def test_files_of_format_2_stay_readable():
    # Never write these again. They hold two particles of sulfate at -98.45 and -97.6, read with RECORD.
    store, result = DATA / "store_format_2.fasc", fasc_gpu.load(DATA / "result_format_2.npz")
    assert peaks_of(store) == [{-97: 5}, {-97: 7}]
    assert manifest.load(str(store)).reading == result._reading == RECORD
    new = pd.DataFrame({"particle": [1, 1, 2], "mz": [-98.4, -62.9, 39.1], "area": [1, 9, 1]})
    assert result.predict(new, backend="numpy").tolist() == [0, -1]


@pytest.mark.parametrize(
    "facts", [{"reading": {"align": 1}}, {"reading": {"format": "csv"}}, {"names": ["a"]}]
)
def test_a_damaged_record_is_refused(facts):
    found, arrays = read_archive(DATA / "result_format_2.npz", "result", 2)
    write_archive("r.npz", "result", 2, found | facts, arrays)
    with pytest.raises(ValueError, match=r"r\.npz is truncated or damaged"):
        fasc_gpu.load("r.npz")


def test_named_columns_are_matched_by_name():
    assert run("convert m.csv -o s.fasc") == run("convert x.csv --append -o s.fasc") == 0
    both = np.vstack([METALS, METALS])
    for given in (["m.csv", "x.csv"], "s.fasc"):
        assert np.array_equal(fasc_gpu.read(given).spectra.toarray(), both)
        assert np.array_equal(cluster(given).centers, cluster(both).centers)
    for X in ("m.csv", METALS, "s.fasc", fasc_gpu.read("m.csv")):
        cluster(X).save("r.npz")
        result = fasc_gpu.load("r.npz")
        assert result.names == ("Fe", "Ti", "Al")
        for new in ("x.csv", MIXED, fasc_gpu.read(MIXED), METALS.set_axis(["Cu", "Zn", "Pb"], axis=1)):
            assert result.predict(new, backend="numpy").tolist() == [0, 0, 0, 1, 1]
    assert run("cluster m.csv --no-report -o out") == run("predict out x.csv -o later") == 0
    assert Path("later/centers.csv").read_text() == Path("out/centers.csv").read_text()


def test_other_named_columns_are_refused():
    other = MIXED.rename(columns={"Ti": "Cu"})
    other.to_csv("o.csv", index=False)
    with pytest.raises(ValueError, match="only one of them has 'Cu', 'Ti'"):
        fasc_gpu.read(["m.csv", "o.csv"])
    with pytest.raises(ValueError, match="'Cu', 'Ti'"):
        cluster(METALS).predict(other)


@pytest.mark.filterwarnings("ignore:.*already held rows")
def test_each_append_keeps_its_own_note_on_alignment():
    for name in "aba":
        run(f"convert {name}.csv -o s.fasc --append --align")
    notes = [note for note in manifest.load("s.fasc").notes if note.startswith("alignment moved")]
    endings = [note.partition(", in ")[2] for note in notes]
    assert endings == ["a.csv", "b.csv", "a.csv, appended after 24 rows"]
