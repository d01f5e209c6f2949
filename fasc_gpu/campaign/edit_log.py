"""The log of edits: a line of JSON for each, below a line with the format's version.

Lines are only ever added. One counts once its end of line is on disk, so a writer that is killed loses at
most its own edit.
"""

from __future__ import annotations

import json
import os
import re
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from fasc_gpu.campaign.edits import Edit, check_name, check_tag_name, in_force
from fasc_gpu.io.atomic import atomic_write, writing_to

FORMAT_VERSION = 1

_BRIEFLY = 1.5  # seconds


class Stale(ValueError):
    """The log has grown since the editor last saw it."""

    def __init__(self) -> None:
        super().__init__(
            "The campaign was edited elsewhere after this page last saw it, so this edit was not made. "
            "Look at it again, and repeat the edit if you still want it."
        )


def write_log(path: Path, campaign_id: str, edits: Iterable[Edit] = ()) -> None:
    with atomic_write(path) as file:
        file.writelines(map(_line, [{"format_version": FORMAT_VERSION, "campaign": campaign_id}, *edits]))


def read_log(path: Path, campaign_id: str) -> list[Edit]:
    *lines, _unfinished = path.read_bytes().split(b"\n")
    entries: list[Edit] = []
    for number, line in enumerate(lines or [b""], 1):
        try:
            entries.append(json.loads(line))
            if number > 1:
                _check(entries[-1])
            elif (version := int(entries[0]["format_version"])) > FORMAT_VERSION:
                raise ValueError(f"it is in format {version}, which needs a later fasc_gpu")
            elif entries[0]["campaign"] != campaign_id:
                raise ValueError("it belongs to another analysis; if the folder was replaced, open it again")
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise ValueError(f"{path}, line {number}: the log of edits cannot be read ({cause}).") from error
    try:
        in_force(entries[1:])
    except ValueError as error:
        raise ValueError(f"{path}: the log of edits is damaged. {error}") from error
    return entries[1:]


@contextmanager
def locked(path: Path, patient: bool = True) -> Iterator[None]:
    """Wait for other writers, though only briefly unless `patient`. The system lifts a dead one's lock."""
    from filelock import lock_descriptor, unlock_descriptor

    with writing_to(path.parent):
        file = open(path.with_suffix(".lock"), "ab")  # noqa: SIM115
    with file:
        deadline = time.monotonic() + _BRIEFLY
        while not lock_descriptor(file.fileno(), blocking=patient):
            if time.monotonic() > deadline:
                raise ValueError("Another process is editing this campaign. Try again when it is done.")
            time.sleep(0.02)
        try:
            yield
        finally:
            unlock_descriptor(file.fileno())


def stamped(edit: Edit) -> Edit:
    return {**edit, "at": datetime.now(UTC).isoformat(timespec="seconds")}


def append(path: Path, edit: Edit) -> None:
    """Under the lock. The edit is on disk when this returns."""
    with writing_to(path.parent), open(path, "r+b") as file:
        file.truncate(file.seek(file.read().rfind(b"\n") + 1))  # what a killed writer left
        file.write(_line(edit))
        file.flush()
        os.fsync(file.fileno())


def _line(entry: dict[str, Any]) -> bytes:
    return json.dumps(entry).encode() + b"\n"


def _check(edit: Edit) -> None:
    """People will edit this file by hand."""
    if (kind := edit["edit"]) not in ("assign", "tag", "recluster", "skip", "undo", "redo"):
        raise ValueError(f"{kind!r:.60} is no kind of edit")
    if kind == "tag":
        check_tag_name(edit["tag"])
        if not isinstance(edit["query"], str | None):
            raise TypeError("the query is no text")
    elif kind == "skip":
        if list(map(type, edit["clusters"])) != [int, int]:
            raise TypeError("it does not name two clusters")
    elif kind in ("assign", "recluster"):
        for name in [edit["type"]] if kind == "assign" else edit["types"]:
            check_name(name)
        if not (
            all(type(n) is int for n in edit["clusters"])
            if "clusters" in edit
            else isinstance(edit["query"], str)
        ):
            raise TypeError("it has neither cluster numbers nor a query")
    if "rare" in edit and not re.fullmatch(r"rare_[0-9a-f]+\.npz", edit["rare"]):
        raise ValueError("its file of rare groups is not as fasc_gpu writes it")
    if kind == "recluster" and not (
        re.fullmatch(r"reclustered_[0-9a-f]+\.npz", edit["file"]) and isinstance(edit["options"], dict)
    ):
        raise ValueError("its file or its options are not as fasc_gpu writes them")
