"""The tests in device/, on the emulator. It patches CuPy for good, so they get a process of their own."""

import os
import subprocess
import sys

import pytest

from tests.needs import needs_compiler, needs_cupy
from tests.rigs import ROOT


@pytest.mark.slow
@needs_cupy
@needs_compiler
def test_the_device_tests_pass_on_the_emulator():
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider", "tests/cuda/device"],
        cwd=ROOT,
        env=os.environ | {"FASC_GPU": "emulated"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    if done.returncode:
        pytest.fail(f"FASC_GPU=emulated pytest tests/cuda/device\n{done.stdout}", pytrace=False)
