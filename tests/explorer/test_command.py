import signal
import sys
import time

import numpy as np
import pytest

import fasc_gpu
from fasc_gpu.cli import explore, main


@pytest.fixture
def opened(monkeypatch):
    """Runs the command up to where it would serve, and gives what it would show."""
    subjects = []
    monkeypatch.setattr("fasc_gpu.explorer.server.serve", lambda *given, browser: None)
    monkeypatch.setattr("fasc_gpu.explorer.workspace.Workspace", lambda subject, _: subjects.append(subject))
    return lambda *words: main(["explore", *map(str, words), "--port", "0"]) or subjects.pop()


def test_a_folder_of_cluster_needs_its_inputs_once_and_stays_as_it_was(
    opened, serve, table, tmp_path, capsys
):
    table.to_csv(path := tmp_path / "in.csv", index=False)
    cluster = ["cluster", str(path), "-o", str(out := tmp_path / "out"), "--no-report", "--overwrite"]
    assert main(cluster) == 0
    before = {file: file.read_bytes() for file in out.iterdir()}
    assert opened(out) == 2
    assert "Name its inputs after it" in capsys.readouterr().err
    client = serve(opened(out, path))
    assert client.wait(lambda status: status["start"]["found"])["start"]["clustering"] == []
    client.ask("run", options={})
    assert client.wait()["job"]["state"] == "done"
    assert {file: file.read_bytes() for file in out.iterdir() if file.is_file()} == before
    np.testing.assert_array_equal(opened(out).result.labels, fasc_gpu.load(out).labels)
    assert main([*cluster, "--max-clusters", "2"]) == 0
    assert opened(out) == 2
    assert "other clusters" in capsys.readouterr().err


def test_mistakes_are_told_before_anything_is_served(opened, campaign, tmp_path, capsys, monkeypatch):
    (path := tmp_path / "in.csv").write_text("1,2")
    for words, message in (
        ([tmp_path / "none"], "No such file"),
        ([campaign.folder, "--tau", "0.9"], "has been analysed already, so --tau-"),
        ([path, "-o", campaign.folder], "holds an analysis already"),
    ):
        assert opened(*words) == 2
        assert message in capsys.readouterr().err
    monkeypatch.setattr(explore, "find_spec", lambda name: None)
    assert opened(campaign.folder) == 1
    assert 'pip install ".[explore]"' in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="signals")
def test_a_killed_server_loses_nothing_and_ctrl_c_leaves_nothing(command, campaign, table, tmp_path):
    first = command(campaign.folder)
    assert f"ssh -N -L {first.port}:127.0.0.1:{first.port} " in first.tunnel
    answered = first.ask("edit", revision=0, action="assign", chosen={"selection": "EC"}, name="Soot")
    first.process.kill()
    second = command(campaign.folder)
    assert second.ask("listing")["types"] == answered["types"]
    assert "Soot" in [own["name"] for own in answered["types"]]
    assert second.request(first.root)[0] == 403

    table.to_csv(tmp_path / "in.csv", index=False)
    # A signal that is ignored here, as under nohup, would be ignored there.
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    for sent in (signal.SIGINT, signal.SIGHUP):
        third = command(tmp_path / "in.csv", "-o", tmp_path / "new")
        third.wait(lambda status: status["start"]["found"])
        for _ in range(2):
            third.process.send_signal(sent)
            time.sleep(0.05)
        assert third.process.wait(60) == 0
        assert not (tmp_path / "new").exists()
    signal.signal(signal.SIGHUP, before)
