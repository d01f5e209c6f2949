import errno
import io
import os
import subprocess
import sys

import numpy as np
import pytest

import fasc_gpu
from fasc_gpu.cli import doctor, inputs, main
from tests.rigs import ROOT

X = np.array([[0, 2, 0, 1], [3, 0, 4, 0], [6, 0, 8, 0], [0, 4, 0, 2]], float)
APPEND = ["convert", "x.npy", "-o", "s.fasc", "--append", "--progress"]


@pytest.fixture(autouse=True)
def in_a_folder_with_spectra(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", X)


class Failing(io.StringIO):
    def __init__(self, number):
        super().__init__()
        self.number = number

    def write(self, text):
        raise OSError(self.number, os.strerror(self.number))


@pytest.mark.parametrize("command", ["convert --append", "cluster --no-report"])
def test_what_a_code_page_lacks_is_escaped(monkeypatch, command):
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), "cp1252"))
    os.rename("x.npy", "é京.npy")
    assert main([*command.split(), "é京.npy", "-o", "é京"]) == 0
    assert b"\xe9\\u4eac" in sys.stdout.buffer.getvalue()
    assert b"\xe9\\u4eac" in sys.stderr.buffer.getvalue()


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
@pytest.mark.parametrize("number", [errno.EPIPE, errno.EINVAL, errno.ENOSPC], ids=errno.errorcode.get)
def test_an_append_that_cannot_print_succeeds(monkeypatch, capsys, stream, number):
    with monkeypatch.context() as patch:
        patch.setattr(sys, stream, Failing(number))
        assert main(APPEND) == 0
    assert fasc_gpu.read("s.fasc").spectra.shape == X.shape
    warned = "warning: cannot write to standard output" in capsys.readouterr().err
    assert warned == ((stream, number) == ("stdout", errno.ENOSPC))


def test_real_closed_pipes_do_not_fail_the_shutdown():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "fasc_gpu", *APPEND]
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": ""}
    process = subprocess.run(command, stdout=writer, stderr=writer, env=environment, timeout=120)
    os.close(writer)
    assert process.returncode == 0
    assert fasc_gpu.read("s.fasc").spectra.shape == X.shape


@pytest.mark.parametrize(("number", "status"), [(errno.EPIPE, 141), (errno.EINVAL, 141), (errno.ENOSPC, 2)])
def test_a_command_that_only_prints_fails_if_it_cannot(monkeypatch, number, status):
    monkeypatch.setattr(doctor, "run", lambda args: print("Versions"))
    monkeypatch.setattr(sys, "stdout", Failing(number))
    assert main(["doctor"]) == status


def test_a_mistake_keeps_its_status_when_it_cannot_be_printed(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Failing(errno.EPIPE))
    assert main(["convert", "missing.npy", "-o", "s.fasc"]) == 2


def test_an_append_succeeds_even_if_its_summary_cannot_be_made(monkeypatch, capsys):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(inputs, "read", exhausted)
    assert main(APPEND) == 0
    assert "warning: the rows were written" in capsys.readouterr().err


def test_a_progress_bar_cannot_end_a_call_from_python(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Failing(errno.EINVAL))
    assert len(fasc_gpu.cluster(X, progress=True, backend="numpy").labels) == len(X)
