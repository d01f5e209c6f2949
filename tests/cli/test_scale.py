import socket
import sys
from pathlib import Path

import numpy as np
import pytest

import fasc_gpu
from fasc_gpu.analysis.details import load
from fasc_gpu.cli import main


@pytest.fixture(autouse=True)
def in_a_folder_with_spectra(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.csv").write_text("time,1,2,-1\n01/02/2024 10:00,3,0,4\n01/02/2024 11:00,6,0,8\n")
    Path("b.csv").write_text("site,1,5,-1\nroof,3,0,4\nroof,0,9,1\nyard,0,8,1\n")


def run(command):
    return main(command.split())


def test_a_store_gives_the_outputs_of_its_files():
    assert run("convert a.csv --date-order dmy -o s.fasc") == 0
    assert run("convert b.csv -o s.fasc --append") == 0
    assert run("cluster a.csv b.csv --date-order dmy --no-report -o files") == 0
    assert run("cluster s.fasc/ --memory-limit 1MB --parquet --no-report -o store") == 0
    assert run("predict files s.fasc --memory-limit 1MB -o again") == 0
    for name in ("labels.csv", "centers.csv"):
        assert len({Path(folder, name).read_text() for folder in ("files", "store", "again")}) == 1
    assert str(load("store/details.npz").times.edges[0]).startswith("2024-02-01")


def test_a_store_keeps_its_bin_width(capsys):
    Path("p.mgf").write_text("BEGIN IONS\n2.1 5\n6.2 1\nEND IONS\n")
    assert run("convert p.mgf --bin-width 2 -o s") == run("convert p.mgf -o s --append") == 0
    assert "already held rows from a file named p.mgf" in capsys.readouterr().err
    assert fasc_gpu.read("s").mz.tolist() == [2, 4, 6]
    assert run("convert p.mgf --bin-width 1 -o s --append") == 2
    assert "made with --bin-width 2" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("convert b.csv -o s.fasc", "pass --append or --overwrite"),
        ("convert s.fasc -o s.fasc --append", "appended to itself"),
        ("convert b.csv -o a.csv --overwrite", "not a store"),
        ("convert b.csv -o s.fasc --append --time-column when", "--time-column when is not among"),
        ("cluster s.fasc -o out --memory-limit lots", "--memory-limit must be"),
        ("cluster s.fasc -o out --checkpoint out/result.npz", "replace the checkpoint"),
        ("cluster s.fasc -o out --scheduler 127.0.0.1:0 --backend numba", "implies --backend dask"),
    ],
)
def test_mistakes_leave_the_store_alone(command, message, capsys):
    run("convert b.csv -o s.fasc")
    assert run(command) == 2
    assert message in capsys.readouterr().err
    assert fasc_gpu.read("s.fasc").spectra.shape[0] == 3


def test_a_checkpoint_in_the_output_folder_is_resumed(capsys):
    command = "cluster b.csv --no-report --checkpoint out/state.npz -o out --overwrite -v"
    assert run(f"{command} --max-iter 2") == run(command) == 0
    assert "Resuming after iteration" in capsys.readouterr().err


def test_a_scheduler_does_the_work():
    from distributed import LocalCluster

    run("convert b.csv -o s.fasc")
    private = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **private) as cluster:
        assert run(f"cluster s.fasc --no-report -o out --scheduler {cluster.scheduler_address}") == 0
        assert cluster.scheduler.n_tasks > 0
    np.testing.assert_array_equal(fasc_gpu.load("out/result.npz").labels, fasc_gpu.cluster("b.csv").labels)


def test_a_silent_scheduler_is_one_line(capsys):
    import dask

    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        ours.bind(("127.0.0.1", 0))
        assert run(f"cluster b.csv -o out --scheduler 127.0.0.1:{ours.getsockname()[1]}") == 1
    assert "no Dask scheduler answers at 127.0.0.1" in capsys.readouterr().err


def test_dask_without_the_extra_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert run("cluster b.csv -o out --backend dask") == 1
    assert ".[dask]" in capsys.readouterr().err
