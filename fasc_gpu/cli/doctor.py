"""Describe this installation, and check that every backend that works gives the same bits as NumPy.

The exit status is 1 if one does not. Having no GPU is no failure.
"""

from __future__ import annotations

import argparse
import platform
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from fasc_gpu._version import __version__
from fasc_gpu.cli import console
from fasc_gpu.runtime.machine import usable_cpus

if TYPE_CHECKING:
    from fasc_gpu.backends.cuda.nvml import Gpu, Survey

HELP = "show versions and devices, and check every backend against NumPy"

_PACKAGES = ("numpy", "scipy", "numba", "llvmlite", "dask", "distributed", "nvidia-ml-py")
# These carry the CUDA version in their names, and two at once are a common cause of trouble.
_FAMILIES = ("cupy", "nvidia-cuda-nvrtc", "nvidia-cuda-runtime")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none of its own."""


def run(args: argparse.Namespace) -> None:
    with console.exit_on_interrupt():
        from fasc_gpu.backends.cuda import nvml
        from fasc_gpu.backends.cuda.probe import MismatchError

        _section("Versions", _versions())
        survey = nvml.survey()
        _section("Devices", _devices(survey))
        verdicts = _open_gpus(survey)
        _section("Backends", _backends(verdicts))
        working = ["numba", *(name for name, error in verdicts.items() if error is None)]
        working += ["cuda:all"] * (len(verdicts) > 1 and not any(verdicts.values()))
        failed = [name for name, error in verdicts.items() if isinstance(error, MismatchError)]
        failed += _full_check(working)
    if failed:
        raise console.Failure(f"the check failed on {', '.join(failed)}. Please report it with this output.")
    print(f"\nSame bits as numpy on: {', '.join(working)}")


def _section(title: str, lines: Iterable[tuple[str, str]]) -> None:
    print(title)
    for label, text in lines:
        _line(label, text)
    print()


def _line(label: str, text: str) -> None:
    # Flushed, so that a crash in the driver leaves all that came before it.
    print(f"  {label:<25}", *text.splitlines(), flush=True)


def _versions() -> Iterator[tuple[str, str]]:
    from importlib import metadata

    installed = {
        (package.name or "").lower().replace("_", "-"): package.version
        for package in reversed(list(metadata.distributions()))  # The first on the path wins.
    }
    yield "fasc-gpu", __version__
    yield "python", f"{platform.python_version()} on {platform.platform()}"
    members = [sorted(name for name in installed if name.startswith(stem)) or [stem] for stem in _FAMILIES]
    for name in (*_PACKAGES, *(name for names in members for name in names)):
        yield name, installed.get(name, "not installed")


def _devices(survey: Survey) -> Iterator[tuple[str, str]]:
    yield "CPUs", f"{usable_cpus()} usable"
    yield "NVIDIA driver", survey.driver or f"unknown: {survey.problem or 'NVML does not say'}"
    for gpu in survey.gpus:
        yield "not seen by CUDA" if gpu.cuda_index is None else f"cuda:{gpu.cuda_index}", _describe(gpu)
    if not survey.gpus:
        yield "GPUs", "none found"


def _describe(gpu: Gpu) -> str:
    facts = [gpu.name or "GPU", f"bus {gpu.bus_id or 'unknown'}"]
    if gpu.used_bytes is not None and gpu.total_bytes is not None:
        facts.append(f"{gpu.used_bytes / 2**30:.1f} of {gpu.total_bytes / 2**30:.1f} GiB used")
    if gpu.utilisation is not None:
        facts.append(f"{gpu.utilisation}% busy")
    return ", ".join(facts)


def _open_gpus(survey: Survey) -> dict[str, Exception | None]:
    """What keeps each CUDA device from use, if anything. With no device, the probe is asked for why."""
    from fasc_gpu.backends.cuda import probe

    indices: list[int | None] = [gpu.cuda_index for gpu in survey.gpus if gpu.cuda_index is not None]
    verdicts: dict[str, Exception | None] = {}
    for index in indices or [None]:
        name = "cuda" if index is None else f"cuda:{index}"
        try:
            probe.open_device(index)
            verdicts[name] = None
        except probe.GpuError as error:
            verdicts[name] = error
    return verdicts


def _backends(verdicts: dict[str, Exception | None]) -> Iterator[tuple[str, str]]:
    from fasc_gpu.backends.cuda import probe

    for name, error in verdicts.items():
        yield name, f"unusable: {console.describe(error)}" if error else "passed the quick self-check"
        if error is None:
            screens = probe.screens(int(name.partition(":")[2] or 0))
            yield "", f"dense rows take {'the tensor cores' if screens else 'the plain kernel'}"
    try:
        yield "auto chooses", f"cuda:{probe.open_device()}, because it is the default GPU and it works"
    except probe.GpuError:
        yield "auto chooses", "numba, because the default GPU is missing or unusable (see above)"
    yield "auto, on small input", "numpy, if it should be done before another backend has loaded or compiled"


def _full_check(backends: Sequence[str]) -> list[str]:
    """Print a line for each fit, and return the backends that failed any."""
    from fasc_gpu.cli.comparison import differences, make_cases

    print("Whole fits against numpy, bit for bit", flush=True)
    references = [(case, case.fit("numpy")) for case in make_cases()]
    failed = []
    for backend in backends:
        for case, expected in references:
            try:
                fields = differences(case.fit(backend), expected)
                problem = f"MISMATCH in {', '.join(fields)}" if fields else None
            except Exception as error:  # One broken backend must not hide the verdict on the others.
                problem = f"FAILED with {type(error).__name__}: {error}"
            _line(backend, f"{case.name}: {problem or 'same'}")
            if problem and backend not in failed:
                failed.append(backend)
    return failed
