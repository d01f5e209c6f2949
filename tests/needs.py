"""Marks for tests that need more than the `test` extra. Such a test must also be marked `slow`."""

import shutil
from importlib.util import find_spec

import pytest

needs_cupy = pytest.mark.skipif(not find_spec("cupy"), reason="CuPy is not installed")
needs_build = pytest.mark.skipif(not find_spec("build"), reason="build is not installed")
needs_umap = pytest.mark.skipif(not find_spec("umap"), reason="umap-learn is not installed")
needs_compiler = pytest.mark.skipif(not shutil.which("g++"), reason="g++ is not installed")
