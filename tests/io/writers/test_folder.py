import errno
import os

import pytest

from fasc_gpu.io.writers.folder import check_folder, write_folder

NAMES = ["a", "b", "c"]


def writers(text):
    return dict.fromkeys(NAMES, lambda path: path.write_text(text))


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_checking_leaves_nothing(tmp_path):
    check_folder(tmp_path / "runs" / "july", NAMES, overwrite=False)
    assert contents(tmp_path) == {}


@pytest.mark.parametrize("name", ["file", "file/out", "runs/" + "x" * 300], ids=["file", "in-file", "long"])
def test_an_impossible_folder_is_named(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match="cannot write there") as caught:
        check_folder(tmp_path / name, NAMES, overwrite=True)
    assert caught.value.filename == str(tmp_path / name)


def test_overwriting_is_asked_for_and_spares_other_files(tmp_path):
    (tmp_path / "notes").write_text("mine")
    write_folder(tmp_path, writers("old"), overwrite=False)
    with pytest.raises(FileExistsError):
        write_folder(tmp_path, writers("new"), overwrite=False)
    assert contents(tmp_path) == dict.fromkeys(NAMES, "old") | {"notes": "mine"}
    write_folder(tmp_path, writers("new"), overwrite=True)
    assert contents(tmp_path) == dict.fromkeys(NAMES, "new") | {"notes": "mine"}


def test_a_folder_is_never_overwritten(tmp_path):
    (tmp_path / "b").mkdir()
    with pytest.raises(IsADirectoryError):
        write_folder(tmp_path, writers("new"), overwrite=True)
    assert os.listdir(tmp_path) == ["b"]


def test_a_full_disk_keeps_the_old_set(tmp_path):
    def fail(path):
        raise OSError(errno.ENOSPC, "Disk full", str(path))

    write_folder(tmp_path, writers("old"), overwrite=False)
    with pytest.raises(OSError, match="Disk full"):
        write_folder(tmp_path, writers("new") | {"c": fail}, overwrite=True)
    assert contents(tmp_path) == dict.fromkeys(NAMES, "old")


@pytest.mark.parametrize("step", range(2 * len(NAMES)))
@pytest.mark.parametrize("after", [False, True])
def test_ctrl_c_at_any_rename_keeps_the_old_set(tmp_path, monkeypatch, step, after):
    write_folder(tmp_path, writers("old"), overwrite=False)
    replace, generations = os.replace, []

    def interrupted(source, target):
        generations.append({path.read_text() for path in tmp_path.glob("[abc]")})
        now = len(generations) == step + 1
        if after or not now:
            replace(source, target)
        if now:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_folder(tmp_path, writers("new"), overwrite=True)
    assert contents(tmp_path) == dict.fromkeys(NAMES, "old")
    assert {"old", "new"} not in generations
