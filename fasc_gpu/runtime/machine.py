"""What this process may use of the machine: affinity masks and container quotas count."""

from __future__ import annotations

import math
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path


def usable_cpus(root: Path = Path("/")) -> int:
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for folder in _control_groups(root, "cpu"):
        limit = _numbers(folder / "cpu.max") or _numbers(
            folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us"
        )
        if len(limit) == 2 and min(limit) > 0:
            cpus = min(cpus, math.ceil(limit[0] / limit[1]))
    return cpus


def available_memory(root: Path = Path("/")) -> int:
    """Bytes that this process could still take. Cached files count as free."""
    import psutil

    free = psutil.virtual_memory().available
    for folder in _control_groups(root, "memory"):
        for limit, used in (("max", "anon"), ("high", "anon"), ("limit_in_bytes", "total_rss")):
            for n_bytes in _numbers(folder / f"memory.{limit}"):
                free = min(free, n_bytes - _field(folder / "memory.stat", used))
    return max(free, 0)


def total_memory(root: Path = Path("/")) -> int:
    """Bytes that this process could never exceed, even with the machine and its swap to itself."""
    import psutil

    total: int = psutil.virtual_memory().total
    for folder in _control_groups(root, "memory"):
        total = min([total, *_numbers(folder / "memory.max"), *_numbers(folder / "memory.limit_in_bytes")])
    if sys.platform == "linux":
        return total + 1024 * _field(root / "proc/meminfo", "SwapTotal:")
    # Elsewhere the swap grows on demand, so its present size is no bound.
    return total + shutil.disk_usage(root).free


def anonymous_memory() -> int:
    """Bytes that this process holds and no file backs. Outside Linux, some mapped files count too."""
    import psutil

    held = psutil.Process().memory_info()
    # Linux reports the pages of files as `shared`. Windows leaves them out of `private`, but adds to it
    # the pages that were promised and never touched.
    unshared: int = held.rss - getattr(held, "shared", 0)
    return min(unshared, getattr(held, "private", unshared))


def in_memory(folder: str, root: Path = Path("/")) -> bool:
    """Whether files in this folder would take up memory, as they do on tmpfs."""
    mounts = {words[1]: words[2] for words in _lines(root / "proc/self/mounts") if len(words) > 2}
    path = Path(folder).resolve()
    return next((mounts[str(p)] for p in (path, *path.parents) if str(p) in mounts), "") in ("tmpfs", "ramfs")


def _lines(file: Path) -> list[list[str]]:
    try:
        return [line.split() for line in file.read_text(errors="replace").splitlines()]
    except OSError:
        return []


def _field(file: Path, name: str) -> int:
    return next((int(words[1]) for words in _lines(file) if words[:1] == [name]), 0)


def _control_groups(root: Path, controller: str) -> Iterator[Path]:
    """This process's cgroup folders, v2 and v1, and their parents: a limit on any of them applies."""
    mount = root / "sys/fs/cgroup"
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            base = mount / controller if controllers else mount
            yield from (base / folder for folder in (group, *group.parents))


def _numbers(*files: Path) -> list[int]:
    """The integers in these files; none if one is missing or says "max"."""
    try:
        return [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
