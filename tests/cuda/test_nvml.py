import sys
from types import SimpleNamespace

import pytest

from fasc_gpu.backends.cuda.nvml import Gpu, Survey, survey

BUSES = ["00000000:3B:00.0", "00000000:AF:00.0", "00000001:3B:00.0"]


class NVMLError(Exception):
    pass


def refuse(*_):
    raise NVMLError("Not Supported")


@pytest.fixture
def nvml(monkeypatch):
    """Three GPUs, with the names and fields of pynvml. CuPy is absent until `cuda_sees`."""
    calls = []
    fake = SimpleNamespace(
        calls=calls,
        NVMLError=NVMLError,
        nvmlInit=lambda: calls.append("init"),
        nvmlShutdown=lambda: calls.append("shutdown"),
        nvmlSystemGetDriverVersion=lambda: "580.1",
        nvmlDeviceGetCount=lambda: len(BUSES),
        nvmlDeviceGetHandleByIndex=lambda index: index,
        nvmlDeviceGetPciInfo=lambda handle: SimpleNamespace(busId=BUSES[handle]),
        nvmlDeviceGetName=lambda handle: "ABC"[handle],
        nvmlDeviceGetMemoryInfo=lambda handle: SimpleNamespace(total=100, used=handle, free=100 - handle),
        nvmlDeviceGetUtilizationRates=lambda handle: SimpleNamespace(gpu=10 * handle, memory=99),
    )
    monkeypatch.setitem(sys.modules, "pynvml", fake)
    monkeypatch.setitem(sys.modules, "cupy.cuda", None)
    return fake


@pytest.fixture
def cuda_sees(nvml, monkeypatch):
    def install(*buses):
        runtime = SimpleNamespace(getDeviceCount=lambda: len(buses), deviceGetPCIBusId=buses.__getitem__)
        monkeypatch.setitem(sys.modules, "cupy.cuda", SimpleNamespace(runtime=runtime))

    return install


def test_gpus_are_matched_by_bus_and_not_by_number(nvml, cuda_sees):
    cuda_sees("0001:3B:00.0", "0000:af:00.0")
    assert survey() == Survey(
        "580.1",
        [
            Gpu(0, BUSES[2], "C", 100, 2, 20),
            Gpu(1, BUSES[1], "B", 100, 1, 10),
            Gpu(None, BUSES[0], "A", 100, 0, 0),
        ],
    )
    assert nvml.calls == ["init", "shutdown"]


def test_without_cupy_gpus_have_no_cuda_number(nvml):
    assert [(gpu.name, gpu.cuda_index) for gpu in survey().gpus] == [("A", None), ("B", None), ("C", None)]


def test_without_the_package_cuda_still_lists_its_devices(cuda_sees, monkeypatch):
    cuda_sees("0000:af:00.0")
    monkeypatch.setitem(sys.modules, "pynvml", None)
    assert survey() == Survey(None, [Gpu(0, "0000:af:00.0")], "nvidia-ml-py is not installed")


def test_without_a_driver_the_reason_is_kept(nvml):
    nvml.nvmlInit = refuse
    assert survey() == Survey(None, [], "Not Supported")
    assert nvml.calls == []


def test_a_withheld_answer_costs_only_itself(nvml):
    nvml.nvmlDeviceGetMemoryInfo = nvml.nvmlDeviceGetUtilizationRates = refuse
    nvml.nvmlDeviceGetHandleByIndex = lambda index: index if index == 1 else refuse()
    assert survey() == Survey("580.1", [Gpu(None, BUSES[1], "B")])
