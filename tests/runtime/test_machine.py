import os
import sys
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

from fasc_gpu.runtime.machine import anonymous_memory, available_memory, in_memory, total_memory, usable_cpus


def v1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "100000\n"}


CASES = {
    "no cgroups": (None, {}, 8),
    "no files": ("0::/\n", {}, 8),
    "v2 unlimited": ("0::/\n", {"cpu.max": "max 100000\n"}, 8),
    "v2": ("0::/\n", {"cpu.max": "300000 100000\n"}, 3),
    "rounds up": ("0::/\n", {"cpu.max": "150000 100000\n"}, 2),
    "at least one": ("0::/\n", {"cpu.max": "1000 100000\n"}, 1),
    "affinity is tighter": ("0::/\n", {"cpu.max": "6400000 100000\n"}, 8),
    "parent is tighter": ("0::/a/b\n", {"a/cpu.max": "2 1", "a/b/cpu.max": "4 1"}, 2),
    "child is tighter": ("0::/a/b:c\n", {"a/cpu.max": "4 1", "a/b:c/cpu.max": "3 1"}, 3),
    "another group": ("0::/a\n", {"b/cpu.max": "1 1"}, 8),
    "nonsense": ("0::/\n", {"cpu.max": "100000 0"}, 8),
    "v1": ("5:memory:/x\n4:cpu,cpuacct:/job\n", v1("cpu/job", 200_000), 2),
    "v1 unlimited": ("4:cpu:/\n", v1("cpu", -1), 8),
    "v1 mounted at the container's own group": ("4:cpu,cpuacct:/docker/abc\n", v1("cpu", 400_000), 4),
    "v1 cpuset is not cpu": ("4:cpuset:/job\n", v1("cpu/job", 200_000), 8),
}


@pytest.mark.parametrize(("membership", "files", "expected"), CASES.values(), ids=CASES)
def test_container_quotas(tmp_path, monkeypatch, membership, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(8)), raising=False)
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": membership} if membership else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert usable_cpus(tmp_path) == expected


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no affinity masks")
def test_the_real_affinity_mask_counts(tmp_path):
    allowed = os.sched_getaffinity(0)
    assert usable_cpus(tmp_path) == len(allowed)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert usable_cpus(tmp_path) == 1
    finally:
        os.sched_setaffinity(0, allowed)


@pytest.mark.parametrize(("count", "expected"), [(6, 6), (None, 1)])
def test_a_system_without_affinity_masks(tmp_path, monkeypatch, count, expected):
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: count)
    assert usable_cpus(tmp_path) == expected


V1 = {"memory/job/memory.limit_in_bytes": "5000", "memory/job/memory.stat": "rss 1\ntotal_rss 2000"}
MEMORY = {
    "no cgroups": ("", {}, 10_240),
    "v2 unlimited": ("0::/\n", {"memory.max": "max\n"}, 10_240),
    "cached files are free": ("0::/\n", {"memory.max": "5000", "memory.stat": "anon 1000\nfile 3000"}, 4000),
    "high is tighter": ("0::/\n", {"memory.max": "5000", "memory.high": "3000"}, 3000),
    "parent is tighter": ("0::/a/b\n", {"a/memory.max": "2000", "a/b/memory.max": "4000"}, 2000),
    "machine is tighter": ("0::/\n", {"memory.max": "99999"}, 10_240),
    "past the limit": ("0::/\n", {"memory.high": "10", "memory.stat": "anon 20"}, 0),
    "v1": ("5:memory:/job\n", V1, 3000),
    "v1 of another controller": ("5:cpu:/job\n", V1, 10_240),
}


def write_tree(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


@pytest.mark.parametrize(("membership", "files", "expected"), MEMORY.values(), ids=MEMORY)
def test_container_memory(tmp_path, monkeypatch, membership, files, expected):
    write_tree(tmp_path / "sys/fs/cgroup", files)
    write_tree(tmp_path / "proc", {"self/cgroup": membership} if membership else {})
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=10_240))
    assert available_memory(tmp_path) == expected


HELD = {
    "Linux": ({"rss": 900, "shared": 200}, 700),
    "macOS": ({"rss": 900}, 900),
    "Windows with mapped files": ({"rss": 900, "private": 600}, 600),
    "Windows with untouched pages": ({"rss": 900, "private": 5000}, 900),
}


@pytest.mark.parametrize(("fields", "expected"), HELD.values(), ids=HELD)
def test_the_memory_of_the_process(monkeypatch, fields, expected):
    monkeypatch.setattr(psutil.Process, "memory_info", lambda self: SimpleNamespace(**fields))
    assert anonymous_memory() == expected


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells mapped pages apart")
def test_arrays_count_and_mapped_files_do_not(tmp_path):
    before = anonymous_memory()
    mapped = np.memmap(tmp_path / "file", np.uint8, "w+", shape=2**26)
    mapped[:] = 1
    assert anonymous_memory() - before < 2**24
    copy = np.array(mapped)
    assert anonymous_memory() - before > copy.nbytes // 2


def test_the_nearest_mount_says_whether_a_folder_is_in_memory(tmp_path):
    write_tree(tmp_path, {"proc/self/mounts": "a / ext4 rw\nb /ram tmpfs rw\nc /ram/disk xfs rw"})
    folders = ["/ram", "/ram/x", "/ram/disk/x", "/rampart"]
    assert [in_memory(folder, tmp_path) for folder in folders] == [True, True, False, False]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a fixed amount of swap")
def test_total_memory_is_the_container_and_the_swap(tmp_path):
    assert total_memory(tmp_path) == psutil.virtual_memory().total
    files = {"proc/self/cgroup": "0::/\n", "sys/fs/cgroup/memory.max": "5000\n"}
    for name, text in (files | {"proc/meminfo": "SwapTotal:  2 kB\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert total_memory(tmp_path) == 5000 + 2048
