"""Write a file so that readers see the old one or the whole new one, on any system."""

import errno
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_IN_USE = (5, 32)  # These are the error codes of Windows for a file that is open or mapped.
_RETRY_SECONDS = (0.01, 0.03, 0.1, 0.3, 0.5, 1.0, 1.0)


def replace(source: Path, target: Path) -> None:
    """`os.replace`, which on Windows must wait for readers, such as a virus scanner, to close either file."""
    pauses = iter(_RETRY_SECONDS)
    while True:
        try:
            return os.replace(source, target)
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise
            if (pause := next(pauses, None)) is None:
                cause = f"{target.name} is open in another program, or is read-only"
                raise PermissionError(errno.EACCES, cause, str(source)) from error
        time.sleep(pause)


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that becomes `path` when the block ends, and vanishes if the block raises."""
    name = os.fspath(path)
    target = Path(os.path.realpath(name))  # Write through a symbolic link, as open() would.
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, "Is a folder, not a file", name)
    if target.exists() and not target.is_file():
        raise OSError(errno.EINVAL, "Not a regular file, so it will not be replaced", name)

    # Not tempfile: its files are private to the owner, whatever the umask.
    temporary = target.with_name(f".fasc-{os.urandom(8).hex()}.tmp")
    try:
        with open(temporary, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        replace(temporary, target)
    except BaseException as error:
        with suppress(OSError):
            temporary.unlink()
        if isinstance(error, OSError) and error.errno and error.filename in (None, str(temporary)):
            raise OSError(error.errno, error.strerror, name) from None
        raise


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise now what `atomic_write` would raise later, and change nothing."""

    class Rehearsal(Exception):
        pass

    with suppress(Rehearsal), atomic_write(path):
        raise Rehearsal


def is_system_file(name: str) -> bool:
    """Whether Finder, Explorer or Office puts such a file in a folder without being asked."""
    return name.startswith(("._", "~$")) or name.lower() in (".ds_store", "thumbs.db", "desktop.ini")


@contextmanager
def writing_to(folder: str | os.PathLike[str], what: str = "there") -> Iterator[None]:
    """Name the user's folder in errors, rather than a temporary path inside it."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, f"cannot write {what} ({error.strerror or error})", str(folder)) from error
