"""Folders are blocked by files in their way, since permissions do not stop root."""

import importlib.util
import io
import shutil
import sys
from pathlib import Path

import pytest

import fasc_gpu
from fasc_gpu.backends.numba import jit
from fasc_gpu.runtime import progress
from fasc_gpu.runtime.threads import run_tasks
from tests.rigs import run_python


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """Each call gives the same small kernel as a new process would see it."""
    path = tmp_path / "doubling.py"
    path.write_text("from fasc_gpu.backends.numba.jit import kernel\n@kernel\ndef double(x): return 2 * x\n")

    def load():
        spec = importlib.util.spec_from_file_location("doubling", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "doubling", module)
        spec.loader.exec_module(module)
        return module.double

    return load


def came_from_cache(kernel):
    assert kernel(21) == 42
    return bool(kernel.stats.cache_hits)


def test_a_kernel_is_compiled_once(fresh_kernel):
    assert [came_from_cache(fresh_kernel()) for _ in range(2)] == [False, True]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b"?" * len(b)])
def test_a_damaged_cache_costs_one_compilation(fresh_kernel, suffix, damage):
    kernel = fresh_kernel()
    kernel(1)
    [file] = Path(kernel.stats.cache_path).glob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [came_from_cache(fresh_kernel()) for _ in range(2)] == [False, True]


def test_a_cache_that_stops_being_writable(fresh_kernel):
    kernel = fresh_kernel()
    shutil.rmtree(kernel.stats.cache_path)
    Path(kernel.stats.cache_path).touch()
    assert not came_from_cache(kernel)


@pytest.mark.slow
def test_a_fit_works_where_no_cache_can_be_written(tmp_path):
    package = tmp_path / "fasc_gpu"
    shutil.copytree(Path(fasc_gpu.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    blocked = package / "backends/numba/__pycache__"
    blocked.touch()
    code = """
        import fasc_gpu
        print(fasc_gpu.cluster([[1.0, 2.0]] * 3, backend="numba").counts, fasc_gpu.__file__)
    """
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked / "cache")
    output = run_python(code, cwd=tmp_path, PYTHONWARNINGS="error", **folders)
    assert output == f"[3] {package / '__init__.py'}"
    assert not list(tmp_path.rglob("*.nbi"))


def test_the_cache_is_asked_without_compiling(fresh_kernel, monkeypatch):
    assert not jit.is_cached(fresh_kernel())
    fresh_kernel()(1)
    kernel = fresh_kernel()
    assert (jit.is_cached(kernel, 1), jit.is_cached(kernel, 1.0), kernel.signatures) == (True, False, [])
    monkeypatch.setattr(jit, "_fingerprint", lambda: "of other sources")
    assert not jit.is_cached(kernel)


@pytest.mark.parametrize(
    ("show", "terminal", "cached", "n_lines"),
    [(None, True, False, 1), (False, True, False, 0), (None, False, False, 0), (None, True, True, 0)],
)
def test_a_terminal_hears_once_of_compilation(fresh_kernel, monkeypatch, show, terminal, cached, n_lines):
    for number in (1, 1.0) if cached else ():
        fresh_kernel()(number)
    kernel, stream = fresh_kernel(), io.StringIO()
    kernel.py_func.__module__ = jit.__name__
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_announced", set())
    with progress.shown(show):
        assert run_tasks(kernel, [1, 1.0], 2) == [2, 2]
    assert stream.getvalue().count("compiling kernels") == n_lines
