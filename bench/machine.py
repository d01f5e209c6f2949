"""What a reader needs to know about the machine to judge a figure."""

import platform
from importlib import metadata
from pathlib import Path
from typing import Any

from llvmlite.binding import get_host_cpu_features
from threadpoolctl import threadpool_info

import fasc_gpu
from fasc_gpu.backends.cuda import nvml
from fasc_gpu.runtime.machine import usable_cpus

_PACKAGES = ("numpy", "scipy", "numba", "llvmlite", "scikit-learn", "scikit-learn-intelex", "faiss-cpu")
_GPU_PACKAGES = ("cupy-cuda12x", "cupy-cuda13x", "nvidia-ml-py", "cuml-cu12", "cuml-cu13")


def proc_field(file: str, name: str) -> str | None:
    """The value on the first `name: value` line of /proc/`file`, where the system has one."""
    try:
        lines = Path("/proc", file).read_text().splitlines()
    except OSError:
        return None
    fields = (line.partition(":") for line in lines)
    return next((value.strip() for key, _, value in fields if key.strip() == name), None)


def cpu_name() -> str:
    return proc_field("cpuinfo", "model name") or platform.processor() or platform.machine()


def cpu_has(feature: str) -> bool:
    """By LLVM's name for it."""
    return bool(get_host_cpu_features().get(feature))


def describe() -> dict[str, Any]:
    """Call this after the experiment: only libraries that have been loaded report their BLAS kernel."""
    survey = nvml.survey()
    return {
        "cpu": cpu_name(),
        "usable_cpus": usable_cpus(),
        "memory": proc_field("meminfo", "MemTotal"),
        "gpu_driver": survey.driver,
        "gpus": [gpu._asdict() for gpu in survey.gpus],
        "platform": platform.platform(),
        "versions": {
            "python": platform.python_version(),
            "fasc-gpu": fasc_gpu.__version__,
            **{package: _version(package) for package in _PACKAGES + _GPU_PACKAGES},
        },
        "thread_pools": [
            {key: value for key, value in pool.items() if key != "filepath"} for pool in threadpool_info()
        ],
    }


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
