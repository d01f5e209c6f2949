"""The checks on a launch, none of which CuPy makes."""

import cupy
import numpy as np
import pytest

from fasc_gpu.backends.cuda.module import Kernels
from tests.rigs import ROOT, score_of


def scan(grid=1, **changes):
    arguments = {"sizes": cupy.asarray([1, 2, 3]), "n_sizes": 3, "offsets": cupy.asarray([-1] * 4)} | changes
    Kernels(score_of(2)).launch("scan_sizes", grid, 32, *arguments.values())
    return arguments["offsets"].get().tolist()


def test_a_launch_runs_unless_its_grid_is_empty():
    assert scan() == [0, 1, 3, 6]
    assert scan(grid=0) == scan(grid=(1, 0)) == [-1] * 4


@pytest.mark.parametrize(
    ("changes", "error", "complaint"),
    [
        (lambda: {"sizes": cupy.zeros(3, np.int32)}, TypeError, "sizes must be int64, not int32"),
        (lambda: {"sizes": cupy.zeros(6, np.int64)[::2]}, ValueError, "sizes must be C-contiguous"),
        (lambda: {"sizes": np.zeros(3, np.int64)}, TypeError, "sizes must be on the device"),
        (lambda: {"n_sizes": 3.0}, TypeError, "n_sizes must be an integer"),
        (lambda: {"n_sizes": 2**63}, ValueError, "does not fit int64"),
        (lambda: {"extra": 1}, TypeError, "takes 3 arguments, not 4"),
        (lambda: {"grid": (1, 65_536)}, ValueError, "beyond CUDA's limits"),
        (lambda: {"grid": -1}, ValueError, "beyond CUDA's limits"),
    ],
)
def test_a_wrong_argument_is_refused(changes, error, complaint):
    with pytest.raises(error, match=complaint):
        scan(**changes())


def test_nothing_launches_around_the_checks():
    files = ROOT.glob("fasc_gpu/**/*.py")
    words = ("RawKernel", "RawModule", "get_function", ".function(")
    assert [path.name for path in files if any(word in path.read_text() for word in words)] == ["module.py"]
