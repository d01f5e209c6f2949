"""With no device to be seen, under unpatched CuPy or none."""

import json

import pytest

from tests.needs import needs_cupy
from tests.rigs import run_python

SCRIPT = """
    import json, logging, sys
    {setup}
    import fasc_gpu
    from fasc_gpu.backends import workload

    workload.GPU_SECONDS = 0  # or so small a job would not ask for a GPU
    lines, handler = [], logging.Handler(logging.WARNING)
    handler.emit = lambda record: lines.append(record.getMessage())
    logging.getLogger("fasc_gpu").addHandler(handler)
    X = [[1, 0], [1, 0], [0, 1]]
    backends = [fasc_gpu.cluster(X).backend for _ in range(2)]
    try:
        fasc_gpu.cluster(X, backend="cuda")
    except RuntimeError as error:
        print(json.dumps([backends, lines, str(error)]))
"""


def outcome(setup=""):
    """The backends of two `auto` runs, what they logged, and the error of a `cuda` run."""
    return json.loads(run_python(SCRIPT.format(setup=setup), CUDA_VISIBLE_DEVICES=""))


@pytest.mark.slow
@needs_cupy
def test_without_a_driver_auto_says_why_once_and_cuda_names_the_fix():
    backends, [line], error = outcome()
    assert backends == ["numpy", "numpy"]
    assert line == f"fasc_gpu is using the CPU: {error}"
    assert "\n" not in line
    assert "CUDA cannot start" in error
    assert "--gpus all" in error


def test_a_small_job_does_not_wait_for_a_gpu(tmp_path):
    (tmp_path / "cupy.py").write_text("raise SystemExit('imported')")
    assert (
        run_python("import fasc_gpu; print(fasc_gpu.cluster([[1, 0]] * 3).backend)", cwd=tmp_path) == "numpy"
    )


def test_without_cupy_auto_is_silent_and_cuda_names_the_install():
    backends, lines, error = outcome("sys.modules['cupy'] = None")
    assert (backends, lines) == (["numpy", "numpy"], [])
    assert "CuPy is not installed" in error
    assert "pip install" in error


@pytest.mark.parametrize(
    ("code", "cause", "fix"),
    [
        ("raise ImportError('libcudart\\nis missing')", "libcudart is missing", "pip install"),
        ("raise OSError('Read-only file system')", "Read-only", "CUPY_CACHE_DIR"),
        ("__version__ = '13.6.0'", "13.6.0 is too old", "pip install"),
    ],
)
def test_a_broken_cupy_is_explained(tmp_path, code, cause, fix):
    (tmp_path / "cupy.py").write_text(code)
    backends, [line], error = outcome(f"sys.path.insert(0, {str(tmp_path)!r})")
    assert backends == ["numpy", "numpy"]
    assert line.endswith(error)
    assert cause in error
    assert fix in error
