"""Tests here run on the emulator or on a real GPU. Those that ask for `machine` need the emulator."""

import gc
import os
import tempfile

import pytest

EMULATED = os.environ.get("FASC_GPU") != "real"

if EMULATED:
    from tests.cuda.emulator.patch import install

    cache = tempfile.TemporaryDirectory()
    os.environ["CUPY_CACHE_DIR"] = cache.name
    install()

import cupy  # noqa: E402

from fasc_gpu.backends import workload  # noqa: E402
from fasc_gpu.backends.cuda import backend as cuda_backend  # noqa: E402
from fasc_gpu.backends.cuda import memory  # noqa: E402
from fasc_gpu.backends.cuda.room import Room  # noqa: E402

AS_SHIPPED = [(memory, "allocate"), (Room, "empty")]
AS_SHIPPED = [(owner, name, getattr(owner, name)) for owner, name in AS_SHIPPED]


def pytest_unconfigure():
    if EMULATED:
        cache.cleanup()


def pytest_collection_modifyitems(config, items):
    if not EMULATED:
        config.hook.pytest_deselected(items=[item for item in items if "machine" in item.fixturenames])
        items[:] = [item for item in items if "machine" not in item.fixturenames]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Runs the `final_checks`. At teardown, they would also judge a test that had skipped or failed."""
    result = yield
    for check in item.funcargs.get("final_checks", ()):
        check()
    return result


@pytest.fixture
def final_checks():
    """A list of functions to call once the test's body has passed."""
    return []


@pytest.fixture(autouse=True)
def _guarded_buffers(monkeypatch):
    """Turns off CuPy's pool and our own buffers, which would round sizes up and hand out used memory.

    Small jobs go to the device too, and not to the host.
    """
    monkeypatch.setattr(workload, "GPU_SECONDS", 0)
    monkeypatch.setattr(cuda_backend, "HOST_PRODUCTS", 0)
    if EMULATED:
        install().reset()
    cupy.cuda.set_allocator(None)
    monkeypatch.setattr(memory, "allocate", lambda size: cupy.cuda.MemoryPointer(cupy.cuda.Memory(size), 0))
    monkeypatch.setattr(Room, "empty", lambda room, name, shape, dtype: cupy.empty(shape, dtype))
    yield
    if EMULATED:
        install().finish()  # a kernel that nothing waited for may still fail


@pytest.fixture
def machine():
    """The emulator's settings and counters."""
    return install()


@pytest.fixture
def pool(monkeypatch):
    """CuPy's pool and our buffers, as users have them, on empty devices."""
    for setting in AS_SHIPPED:
        monkeypatch.setattr(*setting)
    pool = cupy.get_default_memory_pool()
    cupy.cuda.set_allocator(pool.malloc)
    gc.collect()
    pool.free_all_blocks()
    yield pool
    gc.collect()
    pool.free_all_blocks()


@pytest.fixture(params=["forward", "reversed", "shuffled"] if EMULATED else ["real"])
def backend(request):
    """The CUDA backend under each lane order, of which one also moves the guard pages to the front."""
    if EMULATED:
        install().lane_order, install().guard_start = request.param, request.param == "reversed"
    return "cuda"
