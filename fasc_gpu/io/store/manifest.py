"""The list of a store's files. A store changes only by the atomic replacement of this list."""

from __future__ import annotations

import json
import os
import re
import zlib
from typing import Any, NamedTuple

from fasc_gpu._version import __version__
from fasc_gpu.io import recorded
from fasc_gpu.io.archive import damaged
from fasc_gpu.io.atomic import atomic_write

FORMAT_VERSION = 2  # adds `reading`; a store that records none is still written as 1
MANIFEST, LOCK = "fasc-store.json", "fasc-store.lock"
PART_NAME = re.compile(r"[0-9a-f]{12}-\d{6,}\.(csr|arrow)")
VALUE_TYPES, COLUMN_TYPES = ("<u2", "<f4", "<f8"), ("<u2", "<i4")


class File(NamedTuple):
    name: str
    size: int
    crc32: int


class Part(NamedTuple):
    """Consecutive rows of one input."""

    origin: str
    n_rows: int
    n_entries: int
    n_mz: int
    value_type: str  # on disk: the narrowest that loses nothing
    read_type: str  # the float type that the input had
    column_type: str
    spectra: File
    metadata: File | None

    @property
    def files(self) -> list[File]:
        return [self.spectra] if self.metadata is None else [self.spectra, self.metadata]


class Manifest(NamedTuple):
    width: int  # matters only without m/z
    mz: list[float] | None  # all that the parts have
    bin_width: float
    names: list[str] | None
    hints: dict[str, str]  # the reading options that say how to understand the metadata
    notes: list[str]
    parts: list[Part]
    reading: dict[str, Any]  # the options that changed the spectra, as in `recorded`


def is_store(path: str) -> bool:
    """Whole or not."""
    marked = any(os.path.exists(os.path.join(path, name)) for name in (MANIFEST, LOCK))
    return marked or (os.path.isdir(path) and os.path.normpath(path).lower().endswith(".fasc"))


def save(folder: str, manifest: Manifest) -> None:
    content = manifest._asdict() | {"parts": [part._asdict() for part in manifest.parts]}
    if not manifest.reading:
        del content["reading"]
    version = FORMAT_VERSION if manifest.reading else 1
    header = {"format_version": version, "written_by": __version__, "crc32": _checksum(content)}
    with atomic_write(os.path.join(folder, MANIFEST)) as file:
        file.write(json.dumps(header | {"content": content}).encode() + b"\n")


def load(folder: str) -> Manifest:
    """Also checks that every file is there, at its full size."""
    if not os.path.isdir(folder):
        raise ValueError(f"{folder} is not a fasc_gpu store, which is a folder made by `fasc-gpu convert`.")
    try:
        with open(os.path.join(folder, MANIFEST), "rb") as file:
            text = file.read()
    except FileNotFoundError:
        raise ValueError(
            f"{folder} is not a whole fasc_gpu store: it has no {MANIFEST}. "
            "If its conversion was interrupted, run that again."
        ) from None
    try:
        found = json.loads(text)
        if (version := int(found["format_version"])) <= FORMAT_VERSION:
            if version < 1 or found["crc32"] != _checksum(found["content"]):
                raise ValueError(f"{MANIFEST} fails its checksum")
            parts = [_part(folder, **part) for part in found["content"]["parts"]]
            if not parts:
                raise ValueError("it lists no rows")
            reading = recorded.from_file(found["content"].get("reading", {}))
            return Manifest(**found["content"] | {"parts": parts, "reading": reading})
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise damaged(folder, "store", error) from error
    raise ValueError(
        f"{folder} is a store in format {version}, and this fasc_gpu reads up to {FORMAT_VERSION}. "
        "Upgrade fasc_gpu to open it."
    )


def check_size(folder: str, file: File) -> os.stat_result:
    try:
        status = os.stat(os.path.join(folder, file.name))
    except FileNotFoundError:
        raise ValueError(f"{file.name} is missing") from None
    if status.st_size != file.size:
        raise ValueError(f"{file.name} has {status.st_size:,} bytes instead of {file.size:,}")
    return status


def _part(folder: str, spectra: Any, metadata: Any, **facts: Any) -> Part:
    part = Part(**facts, spectra=File(*spectra), metadata=metadata and File(*metadata))
    if not {part.value_type, part.read_type} <= set(VALUE_TYPES) or part.column_type not in COLUMN_TYPES:
        raise ValueError(f"{part.spectra.name} has an unknown type")
    for file in part.files:
        if not PART_NAME.fullmatch(file.name):
            raise ValueError(f"{file.name!r} is not the name of a part")
        check_size(folder, file)
    return part


def _checksum(content: Any) -> int:
    return zlib.crc32(json.dumps(content, sort_keys=True).encode())
