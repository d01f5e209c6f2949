"""Write several files into a folder as one set."""

import errno
import os
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from fasc_gpu.io.atomic import replace, writing_to


def check_folder(folder: Path, names: Collection[str], *, overwrite: bool) -> None:
    """Raise OSError now if `write_folder` would refuse later. Leaves nothing behind."""
    with writing_to(folder):
        target = Path(os.path.realpath(folder))
        existing = next(path for path in (target, *target.parents) if path.exists())
        # Rehearse: permission bits say nothing of read-only mounts, quotas or illegal names.
        with _staging(existing) as probe:
            Path(probe, target.relative_to(existing)).mkdir(parents=True, exist_ok=True)
    _check_names(folder, names, overwrite)
    with writing_to(folder):
        for path in (folder / name for name in names if (folder / name).exists()):
            replace(path, path)  # This changes nothing, but Windows refuses it if Excel has the file open.


def write_folder(
    folder: Path,
    writers: Mapping[str, Callable[[Path], object]],
    *,
    overwrite: bool,
    stale: Collection[str] = (),
) -> None:
    """Call each writer with a path to fill, then give all the files their names in `folder`.

    `stale` names files of an earlier set, which go even if nothing replaces them.
    A failure or Ctrl-C leaves the earlier files as they were. A process killed outright during the final
    renames can leave some of one set, but never files of both.
    """
    with staged(folder, [*writers, *stale], overwrite=overwrite) as new, writing_to(folder):
        for name, write in writers.items():
            write(new / name)


@contextmanager
def staged(folder: Path, names: Collection[str], *, overwrite: bool) -> Iterator[Path]:
    """Yield an empty folder. When the block ends, what it holds replaces all of `names` in `folder`.

    The names are moved in their order.
    """
    with ExitStack() as cleanup:
        with writing_to(folder):
            folder.mkdir(parents=True, exist_ok=True)
            new = cleanup.enter_context(_staging(folder))
            # Unlike rmtree, this can remove the read-only files of Windows.
            old = Path(
                cleanup.enter_context(tempfile.TemporaryDirectory(dir=new, ignore_cleanup_errors=True))
            )
        yield new
        names = list(dict.fromkeys(names))
        _check_names(folder, names, overwrite)  # Another run may have finished in the meantime.
        moves = [(folder / name, old / name) for name in names if os.path.lexists(folder / name)]
        moves += [(new / name, folder / name) for name in names if (new / name).exists()]
        with writing_to(folder):
            _move_all(moves)


@contextmanager
def _staging(parent: Path) -> Iterator[Path]:
    """Not tempfile: its folders are private, and on Windows a file stays so when it is moved out of one."""
    path = parent / f".fasc-{os.urandom(6).hex()}"
    try:
        path.mkdir()
        yield path
    finally:
        shutil.rmtree(path, ignore_errors=True)  # A file that is still in use must not fail finished work.


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))  # Before the move, since Ctrl-C can land right after it.
            replace(source, target)
    except BaseException:
        for source, target in reversed(begun):
            with suppress(FileNotFoundError):
                replace(target, source)
        raise


def _check_names(folder: Path, names: Collection[str], overwrite: bool) -> None:
    present = [name for name in names if os.path.lexists(folder / name)]
    for name in present:
        if (folder / name).is_dir() and not name.endswith(".fasc"):  # A store is a folder.
            raise IsADirectoryError(errno.EISDIR, "a folder is in the way of this file", str(folder / name))
    if present and not overwrite:
        advice = f"already holds {', '.join(present)}; choose another folder, or pass --overwrite"
        raise FileExistsError(errno.EEXIST, advice, str(folder))
