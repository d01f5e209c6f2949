"""Write several files into a folder as one set."""

import errno
import os
import tempfile
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path


def check_folder(folder: Path, names: Collection[str], *, overwrite: bool) -> None:
    """Raise OSError now if `write_folder` would refuse later. Leaves nothing behind."""
    with _blaming(folder):
        target = Path(os.path.realpath(folder))
        existing = next(path for path in (target, *target.parents) if path.exists())
        # Rehearse: permission bits say nothing of read-only mounts, quotas or illegal names.
        with tempfile.TemporaryDirectory(prefix=".fasc-", dir=existing) as probe:
            Path(probe, target.relative_to(existing)).mkdir(parents=True, exist_ok=True)
    _check_names(folder, names, overwrite)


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
    with _blaming(folder):
        folder.mkdir(parents=True, exist_ok=True)
        staging = tempfile.TemporaryDirectory(prefix=".fasc-", dir=folder)
    with staging:
        new, old = Path(staging.name, "new"), Path(staging.name, "old")
        with _blaming(folder):
            new.mkdir()
            old.mkdir()
            for name, write in writers.items():
                write(new / name)
        names = list(dict.fromkeys([*writers, *stale]))
        _check_names(folder, names, overwrite)  # Another run may have finished in the meantime.
        moves = [(folder / name, old / name) for name in names if os.path.lexists(folder / name)]
        moves += [(new / name, folder / name) for name in writers]
        with _blaming(folder):
            _move_all(moves)


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))  # Before the move, since Ctrl-C can land right after it.
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(begun):
            with suppress(FileNotFoundError):
                os.replace(target, source)
        raise


def _check_names(folder: Path, names: Collection[str], overwrite: bool) -> None:
    present = [name for name in names if os.path.lexists(folder / name)]
    for name in present:
        if (folder / name).is_dir():
            raise IsADirectoryError(errno.EISDIR, "a folder is in the way of this file", str(folder / name))
    if present and not overwrite:
        advice = f"already holds {', '.join(present)}; choose another folder, or pass --overwrite"
        raise FileExistsError(errno.EEXIST, advice, str(folder))


@contextmanager
def _blaming(folder: Path) -> Iterator[None]:
    """Name the user's folder in errors, rather than a temporary path inside it."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, f"cannot write there ({error.strerror or error})", str(folder)) from error
