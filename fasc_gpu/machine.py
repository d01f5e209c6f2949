"""What this process may use of the machine: affinity masks and container quotas count."""

from __future__ import annotations

import math
import os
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
