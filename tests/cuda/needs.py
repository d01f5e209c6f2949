"""Marks for tests that need more than the package's dependencies."""

import shutil
from importlib.util import find_spec

import pytest

needs_cupy = pytest.mark.skipif(not find_spec("cupy"), reason="CuPy is not installed")
needs_compiler = pytest.mark.skipif(not shutil.which("g++"), reason="g++ is not installed")
