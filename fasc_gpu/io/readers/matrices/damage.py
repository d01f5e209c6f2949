"""Say why a library could not read a file. Only a damaged file is called damaged."""

from __future__ import annotations

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fasc_gpu.io.chunks import Refusal

_OF_THE_MACHINE = {errno.ENOSPC, errno.EDQUOT, errno.EACCES, errno.EMFILE, errno.ENOMEM, errno.EROFS}
_OTHER_KINDS = {
    b"\x0e\x03\x13\x01": "HDF4; convert it with h4toh5",
    b"CDF\x01": "netCDF 3; convert it with nccopy -k nc4",
    b"CDF\x02": "netCDF 3; convert it with nccopy -k nc4",
    b"# Created by Octave": "Octave's text format; save it again with save -v7",
    b"Octave-1-": "Octave's binary format; save it again with save -v7",
    b"version https://git-lfs": "a Git LFS pointer; fetch the data with git lfs pull",
    b"<!DOCTYPE html": "a web page; download the data again",
}


@contextmanager
def decoding(path: str | Path, kind: str) -> Iterator[None]:
    """Report a failure inside the library that parses `path`. A `Refusal` passes unchanged."""
    with open(path, "rb") as file:  # so that a missing or forbidden file is reported as that
        if not (head := file.read(32)):
            raise Refusal(f"{path}: the file is empty")
    try:
        yield
    except (Refusal, MemoryError, ImportError, Warning):
        raise
    except Exception as error:  # Between them the libraries raise a dozen unrelated types.
        if isinstance(error, OSError) and error.errno in _OF_THE_MACHINE:
            raise
        raise Refusal(f"{path}: {_cause(error, head, kind)}") from error


def _cause(error: Exception, head: bytes, kind: str) -> str:
    for start, other in _OTHER_KINDS.items():
        if head.startswith(start):
            return f"this is not {kind} but {other}"
    if isinstance(error, BlockingIOError):
        return "another program has the file locked; close it there, or read a copy"
    detail = str(error)[:200] or "it ends early"
    if isinstance(error, NotImplementedError):
        return f"the file uses a feature that cannot be read ({detail})"
    return f"the file is damaged, truncated or not {kind} ({detail})"
