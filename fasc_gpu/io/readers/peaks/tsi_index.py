"""Read the .set file of a TSI ATOFMS data set, which lists its particles, and find each one's trace."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from fasc_gpu.io.chunks import ReadOptions, Refusal
from fasc_gpu.io.readers.peaks.lines import read_lines, to_number

_FIELDS = "index, trace, scatter delay, an integer, laser power and time"
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # thousands or decimals
_SUFFIXES = (".amz", ".ams")


class Hit(NamedTuple):
    line: int
    particle: str
    trace: str  # as written
    scatter_delay: float
    unused_field: str
    laser_power: float
    time: str


def read_hits(file: Path, options: ReadOptions, notes: list[str]) -> Iterator[Hit]:
    for number, line in read_lines(file, options, notes):
        line = line.replace('"', "").rstrip(",;|\t ")
        if not line or line[0] == "#":
            continue
        separator = options.separator or next((mark for mark in "\t;|" if line.count(mark) >= 5), ",")
        fields = line.split(separator)
        # The name of a data set may hold the separator.
        fields = [cell.strip() for cell in (fields[0], separator.join(fields[1:-4]), *fields[-4:])]
        if len(fields) != 6 or not fields[1].lower().endswith(_SUFFIXES):
            raise Refusal(f"{file}, line {number}: expected TSI's {_FIELDS}, and found {line[:100]!r}")
        particle, trace, delay, unused, power, time = fields
        where = f"{file}, line {number}"
        if _GROUPED.fullmatch(delay):
            raise Refusal(f"{where}: the scatter delay {delay!r} is ambiguous; write it as a whole number")
        delay_value = _number(where, "scatter delay", delay)
        yield Hit(number, particle, trace, delay_value, unused, _number(where, "laser power", power), time)


def _number(where: str, name: str, text: str) -> float:
    try:
        if not math.isinf(value := to_number(text or "nan", decimal_comma=True)):
            return value
    except ValueError:
        pass
    raise Refusal(f"{where}: the {name} {text[:40]!r} is not a number")


class TraceFinder:
    """Follows the paths of a .set file, which start in the folder above it and may not leave that.

    They were written on Windows, so letter case does not count.
    """

    def __init__(self, index: Path) -> None:
        self.index = index
        self.n_files: dict[Path, int] = {}  # the traces in each folder that a path led to
        self._roots = [Path(os.path.realpath(folder)) for folder in (index.parent, index.parent.parent)]
        self._entries = lru_cache(8)(self._list)
        self._folders = lru_cache(64)(self._follow)

    def find(self, hit: Hit) -> str | None:
        *folders, name = parts = re.split(r"[\\/]+", hit.trace)
        if not parts[0] or ".." in parts or ":" in hit.trace:
            raise self._outside(hit)
        for folder in self._folders(tuple(part for part in folders if part != ".")):
            if folder is None:
                raise self._outside(hit)
            entries, key = self._entries(folder), name.lower()
            # A trace may have been unzipped since.
            entry = entries.get(name) or entries.get(key) or entries.get(key[:-1] + "s")
            if entry is not None and entry.is_symlink() and not self._is_inside(entry.path):
                raise self._outside(hit)
            if entry is not None and entry.is_file():
                if folder not in self.n_files:
                    self.n_files[folder] = len(
                        {n.lower()[:-1] for n in entries if n.lower().endswith(_SUFFIXES)}
                    )
                return entry.path
        return None

    def _follow(self, parts: tuple[str, ...]) -> list[Path | None]:
        """The folders that these parts may mean. None stands for a link that leads outside."""
        own = self.index.parent
        routes = [(own.parent, parts), (own, parts)]
        if not parts or parts[0].lower() == self.index.stem.lower():  # Its folder may have been renamed.
            routes = [(own, parts[1:]), (own, parts)]
        found: list[Path | None] = []
        for folder, route in routes:
            for part in route:
                entries = self._entries(folder)
                if (entry := entries.get(part) or entries.get(part.lower())) is None or not entry.is_dir():
                    break
                if not self._is_inside(folder := Path(entry.path)):
                    return [*found, None]
            else:
                found.append(folder)
        return found

    @staticmethod
    def _list(folder: Path) -> dict[str, os.DirEntry[str]]:
        """By each name in lower case, and as it is."""
        with os.scandir(folder) as listing:
            entries = {entry.name: entry for entry in listing if not entry.name.startswith("._")}
        return {name.lower(): entries[name] for name in sorted(entries)} | entries

    def _is_inside(self, path: str | Path) -> bool:
        return any(Path(os.path.realpath(path)).is_relative_to(root) for root in self._roots)

    def _outside(self, hit: Hit) -> Refusal:
        return Refusal(
            f"{self.index}, line {hit.line}: {hit.trace[:100]!r} leads outside {self.index.parent.parent}, "
            "where a data set's traces must be"
        )
