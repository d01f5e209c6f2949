"""From a table with metadata to the output folder, and on to `predict` and `report`."""

import os
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import fasc_gpu
from fasc_gpu.analysis import details
from fasc_gpu.cli import main

CAMPAIGN = """\
id,time,diameter,-2,-1,1,2,3
007,2024-01-02 03:00:00,0.50,0,5,3,0,0
008,2024-01-02 04:00:00,0.60,4,0,0,0,2
=A1,2024-01-02 05:00:00,0.70,0,9,7,1,0
010,2024-01-02 06:00:00,0.80,0,8,0,9,0
011,2024-01-02 07:00:00,0.90,1,9,6,0,0
012,2024-01-02 08:00:00,1.00,8,1,0,0,5
"""
LABELS = [0, 1, 0, -1, 0, 1]
CLUSTER = "cluster july.csv --similarity dual-cosine -o out"


@pytest.fixture(autouse=True)
def in_a_folder_with_a_campaign(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("july.csv").write_text(CAMPAIGN)


def run(command):
    return main(command.split())


def test_a_table_comes_back_with_its_own_columns(capsys):
    assert run(f"{CLUSTER} --no-report --parquet --mat") == 0
    said = capsys.readouterr().err
    for fact in ("6 rows", "+1 to +3", "-1 to -2", "3 + 2 columns", "'id', 'time', 'diameter'"):
        assert fact in said
    lines = Path("out/labels.csv").read_text().splitlines()
    assert lines[0] == "row,id,time,diameter,label,similarity"
    assert lines[1].startswith("0,007,2024-01-02 03:00:00,0.50,0,0.9")
    assert lines[3].startswith("2,'=A1,")
    assert Path("out/centers.csv").read_text().startswith("cluster,size,1,2,3,-1,-2\n0,3,")

    result, frame = fasc_gpu.load("out/result.npz"), pd.read_parquet("out/labels.parquet")
    assert (frame.label.tolist(), frame.id[2]) == (LABELS, "=A1")
    np.testing.assert_array_equal(frame.similarity, result.similarities)
    np.testing.assert_array_equal(pd.read_parquet("out/centers.parquet").iloc[:, 2:], result.centers)
    saved = loadmat("out/clusters.mat")
    assert saved["ptcIdx"].tolist() == [[1], [2], [1], [0], [1], [2]]
    assert saved["cN"].tolist() == [[3], [2]]
    np.testing.assert_array_equal(saved["cC"], result.centers)


def test_overwriting_leaves_nothing_of_the_earlier_run():
    assert run(f"{CLUSTER} --no-report --mat") == 0
    Path("out/report.html").touch()
    Path("out/mine.txt").touch()
    assert run(f"{CLUSTER} --no-report --overwrite") == 0
    assert sorted(os.listdir("out")) == ["centers.csv", "details.npz", "labels.csv", "mine.txt", "result.npz"]


def test_a_failing_report_keeps_the_labels_and_can_be_redrawn(monkeypatch, capsys):
    with monkeypatch.context() as patch:
        patch.setattr("fasc_gpu.analysis.report.write_report", lambda *_: 1 / 0)
        assert run(f"{CLUSTER} --embed tsne") == 1
    assert "could not make report.html (division by zero)" in capsys.readouterr().err
    assert pd.read_csv("out/labels.csv").label.tolist() == LABELS
    saved = details.load("out/details.npz")
    assert saved.times.counts.sum() == saved.sizes.counts.sum() == len(saved.embedding.points) == 6
    os.remove("july.csv")
    assert run("report out") == 0
    assert "july.csv" in Path("out/report.html").read_text()


def test_predict_aligns_another_axis():
    assert run(f"{CLUSTER} --no-report") == 0
    # Another order, no +2, and a strong +5 in the last row that no centre has.
    Path("august.csv").write_text("id,3,1,-1,-2,5\na,2,0,0,4,0\nb,0,3,5,0,0\nc,0,3,5,0,50\n")
    assert run("predict out august.csv -o later") == 0
    later = pd.read_csv("later/labels.csv")
    assert (later.id.tolist(), later.label.tolist()) == (["a", "b", "c"], [1, 0, -1])
    assert pd.read_csv("later/centers.csv")["size"].tolist() == [1, 1]


def test_init_is_aligned_too():
    assert run(f"{CLUSTER} --no-report") == 0
    Path("august.csv").write_text("id,5,1,3,-1,-2\n" + "a,0,0,2,0,4\nb,0,3,0,5,0\nc,0,3,0,5,0\n" * 2)
    assert run("cluster august.csv --init out/result.npz --max-iter 1 --no-report -o later") == 0
    assert pd.read_csv("later/labels.csv").label.tolist() == [1, 0, 0] * 2


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("predict out july.csv -o out --overwrite", "holds a run"),
        ("predict july.csv july.csv -o later", "july.csv"),
        ("report nowhere", "holds no result.npz"),
        ("cluster . -o .", "is an input"),
        ("demo --embed tsne", "-o DIR"),
    ],
)
def test_mistakes(command, cause, capsys):
    assert run(f"{CLUSTER} --no-report") == 0
    assert run(command) == 2
    assert cause in capsys.readouterr().err.splitlines()[-1]


def test_a_missing_umap_fails_before_the_run(monkeypatch, capsys):
    monkeypatch.setattr("fasc_gpu.analysis.embedding_libraries.find_spec", lambda _: None)
    assert run(f"{CLUSTER} --embed umap") == 2
    assert ".[umap]" in capsys.readouterr().err
    assert not Path("out").exists()


@pytest.mark.slow
def test_the_guide_to_clustering_runs():
    text, names = (Path(__file__).parents[2] / "docs/guide/clustering.md").read_text(), {}
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, names)
        else:
            assert main(shlex.split(code)[1:]) == 0
    assert "july.csv" in Path("july/report.html").read_text()
    assert names["scores"].purity > 0.8
    assert (pd.read_csv("august/labels.csv").label >= 0).mean() > 0.5
