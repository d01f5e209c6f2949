import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import fasc_gpu
from fasc_gpu.cli import main

# Three rows of one kind, two of another, and one alone.
X = np.array([[0, 2, 0, 1], [3, 0, 4, 0], [6, 0, 8, 0], [1, 9, -9, 0], [0, 4, 0, 2], [3, 0, 4, 0]], float)
LABELS = [1, 0, 0, -1, 1, 0]
FILES = ["centers.csv", "details.npz", "labels.csv", "result.npz"]


@pytest.fixture(autouse=True)
def in_a_folder_with_spectra(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", X)


def run(command):
    return main(["cluster", "--no-report", *command.split()])


def table(name):
    return np.loadtxt(name, delimiter=",", skiprows=1, ndmin=2)


def test_files_are_stacked_clustered_and_written(capsys):
    np.savez("a.npz", areas=X[:2], heights=X[2:4])
    sparse.save_npz("b.npz", sparse.csr_array(X[2:]))
    assert run("a.npz b.npz --variable areas -o runs/out") == 0
    assert sorted(os.listdir("runs/out")) == FILES
    result, frame = fasc_gpu.load("runs/out/result.npz"), pd.read_csv("runs/out/labels.csv")
    assert frame.pop("source_file").tolist() == ["a.npz"] * 2 + ["b.npz"] * 4
    labels = frame.to_numpy()
    assert labels[:, 0].tolist() == list(range(6))
    assert labels[:, 1].tolist() == result.labels.tolist() == LABELS
    np.testing.assert_allclose(labels[:, 2], [1, 1, 1, 18 / np.sqrt(5 * 163), 1, 1], atol=1e-6)
    centers = [[0, 3, 0.6, 0, 0.8, 0], [1, 2, 0, 0.8**0.5, 0, 0.2**0.5]]
    np.testing.assert_allclose(table("runs/out/centers.csv"), centers, atol=1e-6)
    assert result.stop_reason in capsys.readouterr().out


def test_earlier_results_need_overwrite(capsys):
    assert run("x.npy -o out") == 0
    assert run("x.npy -o out --min-support 3") == 2
    assert "--overwrite" in capsys.readouterr().err
    assert len(table("out/centers.csv")) == 2
    assert run("x.npy -o out --min-support 3 --overwrite") == 0
    assert len(table("out/centers.csv")) == 1


def test_a_bad_target_fails_before_the_run(monkeypatch, capsys):
    monkeypatch.setattr(fasc_gpu, "cluster", lambda *_, **__: pytest.fail("the run started"))
    assert run("x.npy -o x.npy/out") == 2
    assert "x.npy/out: cannot write there" in capsys.readouterr().err


def test_an_input_is_never_overwritten(capsys):
    np.savez("result.npz", X)
    assert run("result.npz -o . --overwrite") == 2
    assert "is an input" in capsys.readouterr().err


@pytest.mark.parametrize("init", ["first/result.npz", "centers.npy"])
def test_init_decides_which_cluster_gets_the_only_slot(init):
    np.save("centers.npy", X[:1])
    np.save("minority.npy", X[[0, 4]])
    assert run("minority.npy -o first") == 0
    assert run(f"x.npy -o out --max-clusters 1 --init {init}") == 0
    assert table("out/labels.csv")[:, 1].tolist() == [0, -1, -1, -1, 0, -1]


def test_polarity_ranges_and_a_density_function_reach_the_run():
    np.save("y.npy", [[1, 0, 9, 1], [9, 0, 1, 0.1]])  # Alike unless columns 0 and 2 share a polarity.
    flags = "y.npy --similarity dual-cosine --density-function sqrt --tau 0.7 --overwrite -o out"
    assert run(f"{flags} --polarity 2:4,0:2") == 0
    assert table("out/labels.csv")[:, 1].tolist() == [0, 0]
    assert run(f"{flags} --polarity 3:4,0:3") == 0
    assert table("out/labels.csv")[:, 1].tolist() == [-1, -1]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("missing.npy", "missing.npy: No such file"),
        ("x.npy narrow.npy", "narrow.npy"),
        ("nan.npy", "row 1"),
        ("x.npy --tau-intra 7", "--tau-intra"),
        ("x.npy --rule best", "--rule"),
        ("x.npy --max-clusters 0", "--max-clusters"),
        ("narrow.npy --similarity dual-cosine", "--polarity"),
        ("x.npy --mz 1:3", "--mz lists 3"),
        ("x.npy --time-column t", "--time-column"),
        ("x.npy --init two.npz", "file of their own"),
    ],
)
def test_a_mistake_gets_one_line_and_no_files(command, cause, capsys):
    np.save("narrow.npy", X[:, :3])
    np.save("nan.npy", np.where(X == 3, np.nan, X))
    np.savez("two.npz", X, X)
    assert run(f"{command} -o out") == 2
    last = capsys.readouterr().err.splitlines()[-1]
    assert last.startswith("fasc-gpu: error: ")
    assert cause in last
    assert not Path("out").exists()


def test_no_clusters_give_a_plain_warning_and_valid_files(capsys):
    assert run("x.npy -o out --min-support 4") == 0
    warning = capsys.readouterr().err.splitlines()[-1]
    assert warning.startswith("fasc-gpu: warning: ")
    assert table("out/labels.csv")[:, 1].tolist() == [-1] * 6


def test_verbose_logs_for_that_run_only(capsys):
    run("x.npy -o a --verbose")
    assert "Iteration 1" in capsys.readouterr().err
    run("x.npy -o b")
    assert "Iteration 1" not in capsys.readouterr().err


def start(*python_arguments, **streams):
    environment = os.environ | {"PYTHONPATH": str(Path(fasc_gpu.__file__).parents[1])}
    command = [sys.executable, *python_arguments, "cluster", "x.npy", "-o", "out", "--no-report"]
    return subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True, **streams)


def test_a_closed_pipe_is_quiet_and_keeps_the_results():
    reader, writer = os.pipe()
    os.close(reader)
    process = start("-m", "fasc_gpu", stdout=writer)
    os.close(writer)
    lines = [line for line in process.communicate()[1].splitlines() if "is using the CPU" not in line]
    assert lines[-1] == "fasc-gpu: clustering by cosine, with no polarity split"
    assert process.returncode == 0
    assert sorted(os.listdir("out")) == FILES


STUBBORN_RUN = """
import signal, sys, time, fasc_gpu, fasc_gpu.cli

def cluster(*_):
    try:
        print("running", flush=True)
        time.sleep(60)
    except KeyboardInterrupt:  # As happens inside a compiler's callback.
        sys.exit(0)

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits "ignore".
fasc_gpu.cluster = cluster
sys.exit(fasc_gpu.cli.main())
"""


def test_ctrl_c_cannot_be_swallowed():
    with start("-c", STUBBORN_RUN, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() == "running\n"
        process.send_signal(signal.SIGINT)
        assert process.communicate()[1].endswith("\nfasc-gpu: interrupted\n")
    assert process.returncode == 130
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("flags", "full", "hidden"),
    [
        ("", False, False),
        ("--max-clusters 1", True, False),
        ("--max-clusters 2", False, False),  # The one outlier could form no cluster.
        ("--mz 1:2,-1:-2", False, True),
        ("--mz 1:2,-1:-2 --similarity dual-cosine", False, False),
        ("--mz 1:4", False, False),
    ],
)
def test_it_says_when_the_budget_is_full_or_cosine_hides_a_polarity(capsys, flags, full, hidden):
    assert run(f"x.npy -o out --backend numpy {flags}") == 0
    said = capsys.readouterr().err
    assert ("A larger --max-clusters" in said, "use --similarity dual-cosine" in said) == (full, hidden)
