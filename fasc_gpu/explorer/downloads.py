"""Exports on their way to the browser. Each is whole before any of it is sent, so none arrives in part."""

from __future__ import annotations

import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from fasc_gpu.runtime.checks import check_choice
from fasc_gpu.runtime.scratch import scratch_folder

KINDS = {"csv": "text/csv", "svg": "image/svg+xml", "png": "image/png"}

_MOST_WAITING = 8


class Downloads:
    def __init__(self) -> None:
        self._waiting: dict[str, Path] = {}
        self._folders: set[Path] = set()

    def prepare(self, kind: str, write: Callable[[Path], object]) -> str:
        """Returns the ticket under which the file can be fetched once."""
        name = f"export.{check_choice('kind', kind, KINDS)}"
        path = Path(tempfile.mkdtemp(prefix="fasc-export-", dir=scratch_folder()), name)
        self._folders.add(path.parent)
        try:
            write(path)
        except BaseException:
            self.remove(path)
            raise
        self._waiting[ticket := secrets.token_hex(8)] = path
        for old in list(self._waiting)[:-_MOST_WAITING]:
            self.remove(self.take(old))
        return ticket

    def take(self, ticket: str) -> Path | None:
        return self._waiting.pop(ticket, None)

    def pieces(self, path: Path) -> Iterator[bytes]:
        try:
            with open(path, "rb") as file:
                yield from iter(lambda: file.read(2**20), b"")
        finally:
            self.remove(path)

    def remove(self, path: Path | None) -> None:
        if path is not None:
            shutil.rmtree(path.parent, ignore_errors=True)
            self._folders.discard(path.parent)

    def close(self) -> None:
        for folder in list(self._folders):
            shutil.rmtree(folder, ignore_errors=True)
