"""What Windows and macOS do differently, simulated."""

import errno
import mmap
import os
import sys
import tempfile
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import fasc_gpu
from bench.inputs import write_store
from fasc_gpu.cli import main, outputs, wording
from fasc_gpu.io import atomic
from fasc_gpu.io.chunks import Chunk
from fasc_gpu.io.store import writing
from fasc_gpu.io.writers.folder import check_folder, write_folder
from fasc_gpu.runtime import scratch

X = np.array([[0, 2, 0, 1], [3, 0, 4, 0], [6, 0, 8, 0], [0, 4, 0, 2]], float)
LOCK = Path("s.fasc/fasc-store.lock")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pretend(monkeypatch, module, platform):
    monkeypatch.setattr(module, "sys", SimpleNamespace(platform=platform))


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


def in_use():
    error = PermissionError(errno.EACCES, "The file is being used by another process")
    error.winerror = 32
    return error


def hold_open(monkeypatch, name, n_tries):
    """Refuse the next renames from or to this name, as Windows does while a program has the file open."""
    replace, refusals = os.replace, iter(range(n_tries))

    def refusing(source, target):
        if name in (Path(source).name, Path(target).name) and next(refusals, None) is not None:
            raise in_use()
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(atomic, "_RETRY_SECONDS", (0, 0, 0))


def write_labels(text):
    write_folder(Path("out"), {"labels.csv": lambda path: path.write_text(text)}, overwrite=True)


@pytest.fixture(params=["missing", "unsupported"])
def without_fallocate(request, monkeypatch):
    monkeypatch.setattr(os, "posix_fallocate", failing(errno.EOPNOTSUPP), raising=False)
    if request.param == "missing":
        monkeypatch.delattr(os, "posix_fallocate")


@pytest.mark.usefixtures("without_fallocate")
@pytest.mark.parametrize("free", [2**20, 2**22])
def test_a_full_scratch_disk_is_found_before_the_map_is_written(monkeypatch, free):
    make, written = tempfile.TemporaryFile, []

    class SmallDisk:
        def __init__(self, **options):
            self.file = make(**options)

        def write(self, data):
            written.append(len(data))
            return (self.file.write if sum(written) <= free else failing(errno.ENOSPC))(data)

        def __getattr__(self, name):
            return getattr(self.file, name)

    monkeypatch.setattr(tempfile, "TemporaryFile", SmallDisk)
    if free < 4 * 700_001:
        with pytest.raises(OSError, match=r"Cannot write scratch files \(No space"):
            scratch.Scratch(1).zeros(700_001, np.int32)
    else:
        assert not scratch.Scratch(1).zeros(700_001, np.int32).any()
        assert sum(written) == 4 * 700_001


@pytest.mark.skipif(sys.platform == "win32", reason="imitates its mmap")
def test_scratch_files_on_windows_are_small_and_not_filled_first(monkeypatch):
    make, sizes = mmap.mmap, []

    def extending(descriptor, size):
        sizes.append((os.fstat(descriptor).st_size, size))
        os.ftruncate(descriptor, size)
        return make(descriptor, size)

    pretend(monkeypatch, scratch, "win32")
    monkeypatch.setattr(mmap, "mmap", extending)
    monkeypatch.setattr(scratch, "_FIRST_FILE", 2**33)
    np.testing.assert_array_equal(scratch.Scratch(1).keep([X])[0], X)
    assert sizes == [(0, 2**30)]


def test_the_demo_knows_the_memory_without_sysconf(monkeypatch, capsys):
    sysconf = getattr(os, "sysconf", None)
    monkeypatch.setattr("fasc_gpu.datasets.make_spectra", lambda _: pytest.fail("generation started"))
    monkeypatch.setattr(os, "sysconf", lambda name: sysconf(name.replace("PHYS", "NO")), raising=False)
    assert main(["demo", "--rows", str(10**14)]) == 2
    assert "will not fit" in capsys.readouterr().err


def test_a_brief_reader_does_not_fail_a_writer(monkeypatch):
    write_store("s.fasc", [Chunk(X)])
    hold_open(monkeypatch, "fasc-store.json", 3)
    assert len(write_store("s.fasc", [Chunk(X)], append=True).parts) == 2
    hold_open(monkeypatch, "labels.csv", 3)
    write_labels("new")
    assert Path("out/labels.csv").read_text() == "new"


def test_results_that_excel_has_open_are_refused_before_the_run_and_kept(monkeypatch):
    write_labels("old")
    hold_open(monkeypatch, "labels.csv", 8)
    with pytest.raises(PermissionError, match=r"labels\.csv is open in another program"):
        check_folder(Path("out"), ["labels.csv"], overwrite=True)
    with pytest.raises(PermissionError, match=r"labels\.csv is open in another program"):
        write_labels("new")
    assert os.listdir("out") == ["labels.csv"]
    assert Path("out/labels.csv").read_text() == "old"


def test_an_old_file_that_cannot_be_deleted_does_not_fail_the_new_one(monkeypatch):
    write_labels("old")
    with monkeypatch.context() as patch:
        patch.setattr(os, "rmdir", lambda *_, **__: failing(errno.ENOTEMPTY)())
        write_labels("new")
    assert Path("out/labels.csv").read_text() == "new"


def test_results_are_not_made_in_a_private_folder():
    def write(path):
        path.touch()
        assert {folder.stat().st_mode for folder in path.parents[:-1]} == {Path("out").stat().st_mode}

    write_folder(Path("out"), {"labels.csv": write}, overwrite=False)


def test_parts_that_a_reader_has_mapped_are_left_for_the_next_writer(monkeypatch):
    write_store("s.fasc", [Chunk(X)])
    with monkeypatch.context() as patch:
        patch.setattr(os, "unlink", failing(errno.EACCES))
        write_store("s.fasc", [Chunk(X[:1])], overwrite=True)
    write_store("s.fasc", [Chunk(X[:1])], append=True)
    assert fasc_gpu.read("s.fasc").spectra.shape[0] == len(list(LOCK.parent.glob("*.csr"))) == 2


@pytest.mark.parametrize("fails", [False, True])
def test_a_writer_waits_for_one_of_the_released_version(monkeypatch, fails):
    fcntl = pytest.importorskip("fcntl")
    flock, refused = fcntl.flock, threading.Event()

    def impatient(descriptor, operation):
        """As on Windows, a call cannot wait for as long as it takes."""
        try:
            flock(descriptor, operation | fcntl.LOCK_NB)
        except OSError:
            refused.set()
            raise

    def chunks():
        with open(LOCK, "ab") as other, pytest.raises(BlockingIOError):
            flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield Chunk(X)

    monkeypatch.setattr(fcntl, "flock", impatient)
    LOCK.parent.mkdir()
    second = threading.Thread(target=write_store, args=("s.fasc", chunks()))
    with open(LOCK, "ab") as file:
        flock(file, fcntl.LOCK_EX)
        second.start()
        assert refused.wait(30)
        assert os.listdir("s.fasc") == [LOCK.name]
        if fails:
            LOCK.unlink()
            LOCK.parent.rmdir()
    second.join()
    assert fasc_gpu.read("s.fasc").spectra.shape == X.shape


def test_the_lock_file_stays_empty_and_shared():
    write_store("s.fasc", [Chunk(X)])
    LOCK.chmod(0o666)
    write_store("s.fasc", [Chunk(X)], append=True)
    assert (LOCK.stat().st_mode & 0o777, LOCK.stat().st_size) == (0o666, 0)


@pytest.mark.filterwarnings("ignore:flock not supported")
def test_a_file_system_without_locks_is_refused(monkeypatch):
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", failing(errno.ENOSYS))
    with pytest.raises(OSError, match="cannot write the store"):
        write_store("s.fasc", [Chunk(X)])


@pytest.mark.skipif(sys.platform != "linux", reason="finds open files through /proc")
def test_a_failed_store_is_removed_where_open_files_cannot_be(monkeypatch):
    unlink = os.unlink

    def refusing(path):
        if os.path.realpath(path) in map(os.path.realpath, Path("/proc/self/fd").iterdir()):
            raise in_use()
        unlink(path)

    monkeypatch.setattr(writing, "_WINDOWS", True)
    monkeypatch.setattr(os, "unlink", refusing)
    with pytest.raises(ValueError, match="NaN"):
        write_store("s.fasc", [Chunk(X * np.nan)])
    assert os.listdir() == []


def test_a_store_is_written_where_folders_cannot_be_opened(monkeypatch):
    real = os.open

    def refusing(path, flags, *rest, **options):
        if flags == os.O_RDONLY and os.path.isdir(path):
            raise PermissionError(errno.EACCES, "Permission denied", path)
        return real(path, flags, *rest, **options)

    monkeypatch.setattr(os, "open", refusing)
    assert len(write_store("s.fasc", [Chunk(X)]).parts) == 1


@pytest.mark.parametrize("name", [".DS_Store", "._a.npy", "Thumbs.db", "desktop.ini", "~$a.xlsx"])
def test_the_files_that_a_desktop_adds_are_ignored(name):
    for folder in ("july", "empty"):
        os.mkdir(folder)
        Path(folder, name).write_bytes(b"\0\5\x16\7")
    np.save("july/a.npy", X)
    assert main(["convert", "july", "--format", "numpy", "-o", "empty"]) == 0
    assert fasc_gpu.read("july").spectra.shape == fasc_gpu.read("empty").spectra.shape == X.shape


def test_wildcards_that_the_shell_left_are_expanded(capsys):
    os.mkdir("run[1]")
    for name in ("day10", "day2", "~$day2"):
        np.save(f"run[1]/{name}.npy", X[:1])
    assert main(["convert", "run[1]/*.npy", "-o", "s.fasc"]) == 0
    origins = fasc_gpu.read("s.fasc").metadata["source_file"]
    assert [Path(name).stem for name in origins] == ["day2", "day10"]
    assert main(["convert", "*.csv", "-o", "t.fasc"]) == 2
    assert "error: *.csv: " in capsys.readouterr().err


def test_a_checkpoint_that_differs_from_a_result_only_in_case_is_refused(monkeypatch, capsys):
    pretend(monkeypatch, outputs, "darwin")
    assert main(["cluster", "x.npy", "-o", "out", "--checkpoint", "Out/Result.npz"]) == 2
    assert "would replace the checkpoint" in capsys.readouterr().err


def test_advice_is_quoted_for_the_shells_of_windows(monkeypatch):
    pretend(monkeypatch, wording, "win32")
    advice = wording.as_flags('separator=";" or variable="My sheet" or rule="sf"')
    assert advice == '--separator ";" or --variable "My sheet" or --rule sf'
