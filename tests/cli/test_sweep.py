import os
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import fasc_gpu
from fasc_gpu.cli import main

X = np.repeat([[1, 0], [0.8, 0.6], [0, 1]], [5, 4, 1], axis=0)


@pytest.fixture(autouse=True)
def in_a_folder_with_spectra(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", X)


def run(command):
    return main(["sweep", "--backend", "numpy", *command.split()])


def test_it_prints_and_writes_the_librarys_table(capsys):
    assert run("x.npy --taus 0.7,0.9 0.95 --rule sf -o out") == 0
    table = fasc_gpu.sweep(X, [0.7, 0.9, 0.95], rule="sf", backend="numpy")
    assert str(table) in capsys.readouterr().out
    pd.testing.assert_frame_equal(pd.read_csv("out/sweep.csv"), pd.DataFrame(table))
    assert ElementTree.parse("out/sweep.svg").getroot().tag.endswith("svg")
    assert run("x.npy -o out") == 2
    assert "--overwrite" in capsys.readouterr().err


@pytest.mark.parametrize(("similarity", "last"), [("cosine", "0.95"), ("maximum", "0.475")])
def test_the_default_thresholds_suit_the_score(capsys, similarity, last):
    assert run(f"x.npy --similarity {similarity}") == 0
    assert capsys.readouterr().out.splitlines()[-1].split()[0] == last
    assert os.listdir() == ["x.npy"]


def test_it_says_where_the_budget_is_full(capsys):
    assert run("x.npy --taus 0.7,0.9 --max-clusters 2") == 0
    assert "budget is full at 0.9," in capsys.readouterr().err


def test_a_bad_threshold_writes_nothing(capsys):
    assert run("x.npy --taus 0.7,70 -o out") == 2
    assert "70" in capsys.readouterr().err
    assert os.listdir() == ["x.npy"]


def test_an_input_is_never_overwritten(capsys):
    Path("sweep.csv").write_text("1,2\n1,2\n")
    assert run("sweep.csv -o . --overwrite") == 2
    assert "is an input" in capsys.readouterr().err
