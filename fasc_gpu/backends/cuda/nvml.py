"""What NVIDIA's management library says of the GPUs. It is optional, and so is each of its answers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple


class Gpu(NamedTuple):
    """None stands for an answer that was withheld, as utilisation is on a partitioned GPU."""

    cuda_index: int | None  # the N of "cuda:N"; None if CUDA does not see this GPU
    bus_id: str | None
    name: str | None = None
    total_bytes: int | None = None
    used_bytes: int | None = None
    utilisation: int | None = None  # percent of the driver's last sample period


class Survey(NamedTuple):
    driver: str | None
    gpus: list[Gpu]  # in CUDA's order, followed by those that only NVML sees
    problem: str | None = None  # why NVML said nothing


def survey() -> Survey:
    """Every GPU that CUDA or NVML sees. They number GPUs differently, so the PCI bus id joins the two."""
    driver, known, problem = _ask_nvml()
    by_address = {_address(gpu.bus_id): gpu for gpu in known if gpu.bus_id}
    visible = [
        by_address.get(_address(bus_id), Gpu(None, bus_id))._replace(cuda_index=index)
        for index, bus_id in enumerate(_cuda_bus_ids())
    ]
    matched = {gpu.bus_id for gpu in visible}
    return Survey(driver, visible + [gpu for gpu in known if gpu.bus_id not in matched], problem)


def _address(bus_id: str) -> str:
    """NVML writes 00000000:3B:00.0 where CUDA writes 0000:3b:00.0."""
    return bus_id.lower().lstrip("0")


def _cuda_bus_ids() -> list[str]:
    try:
        from cupy.cuda import runtime

        return [runtime.deviceGetPCIBusId(index) for index in range(runtime.getDeviceCount())]
    except Exception:  # A missing or broken CuPy fails in many ways, and the backend's probe explains them.
        return []


def _ask_nvml() -> tuple[str | None, list[Gpu], str | None]:
    try:
        import pynvml
    except ImportError:
        return None, [], "nvidia-ml-py is not installed"

    def ask(function: Callable[..., Any], *arguments: object) -> Any:
        try:
            return function(*arguments)
        except (pynvml.NVMLError, UnicodeDecodeError):  # Names come back as bytes that pynvml decodes.
            return None

    def read(handle: object) -> Gpu:
        memory = ask(pynvml.nvmlDeviceGetMemoryInfo, handle)
        return Gpu(
            cuda_index=None,
            bus_id=getattr(ask(pynvml.nvmlDeviceGetPciInfo, handle), "busId", None),
            name=ask(pynvml.nvmlDeviceGetName, handle),
            total_bytes=getattr(memory, "total", None),
            used_bytes=getattr(memory, "used", None),
            utilisation=getattr(ask(pynvml.nvmlDeviceGetUtilizationRates, handle), "gpu", None),
        )

    try:
        pynvml.nvmlInit()
    except pynvml.NVMLError as error:
        return None, [], str(error)
    try:
        count = ask(pynvml.nvmlDeviceGetCount) or 0
        handles = [ask(pynvml.nvmlDeviceGetHandleByIndex, index) for index in range(count)]
        gpus = [read(handle) for handle in handles if handle is not None]
        return ask(pynvml.nvmlSystemGetDriverVersion), gpus, None
    finally:
        ask(pynvml.nvmlShutdown)
