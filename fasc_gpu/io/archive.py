"""Our own files: a .npz of plain arrays, with a JSON header that names the format and its version."""

from __future__ import annotations

import json
import os
import zipfile
from typing import Any

import numpy as np

from fasc_gpu._version import __version__
from fasc_gpu.io.atomic import atomic_write

Path = str | os.PathLike[str]


def write_archive(path: Path, kind: str, version: int, facts: dict[str, Any], arrays: dict[str, Any]) -> None:
    header = json.dumps({"format_version": version, "written_by": __version__, **facts})
    arrays = {**arrays, f"fasc_gpu_{kind}": np.array(header.encode())}
    with atomic_write(path) as file:
        np.savez(file, **arrays)


def read_archive(path: Path, kind: str, newest: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays. The zip's checksums catch damage."""
    key = f"fasc_gpu_{kind}"
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(f"{os.fspath(path)} is not a fasc_gpu {kind}: it is no .npz file.")
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as archive:
                ours = key in archive
                if ours:
                    if (broken := archive.zip.testzip()) is not None:
                        raise ValueError(f"{broken} fails its checksum")
                    facts = json.loads(archive[key].item())
                    version = int(facts["format_version"])
                    arrays = {name: archive[name] for name in archive if name != key}
        except MemoryError:
            raise
        except Exception as error:  # zipfile, zlib, json and NumPy each have their own
            raise damaged(path, kind, error) from error
    if not ours:
        raise ValueError(f"{os.fspath(path)} is not a fasc_gpu {kind}: it has no {key} entry.")
    if version > newest:
        raise ValueError(
            f"{os.fspath(path)} is a {kind} in format {version}, and this fasc_gpu reads up to "
            f"{newest}. Upgrade fasc_gpu to open it."
        )
    native = {name: np.require(a, a.dtype.newbyteorder("="), "C") for name, a in arrays.items()}
    return facts, native


def damaged(path: Path, kind: str, cause: Exception) -> ValueError:
    detail = f"{cause} is missing" if isinstance(cause, KeyError) else cause
    return ValueError(f"{os.fspath(path)} is truncated or damaged, or not a fasc_gpu {kind} ({detail}).")


def is_saved_result(path: Path) -> bool:
    """Whether `path` was written by `Result.save`. False for a file that cannot be read."""
    try:
        with zipfile.ZipFile(path) as archive:
            return "fasc_gpu_result.npy" in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False
