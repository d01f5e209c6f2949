"""FASC_GPU says what the tests in device/ run on. Without it, test_emulated.py starts them."""

import os

import pytest

GPU = os.environ.get("FASC_GPU")
if GPU not in (None, "emulated", "real"):
    raise pytest.UsageError(f"FASC_GPU must be 'emulated' or 'real', not {GPU!r}")

collect_ignore = ["test_emulated.py"] if GPU else ["device"]
