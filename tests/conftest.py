import os

import pytest

pytest.register_assert_rewrite("tests.checks", "tests.cuda.device.helpers", "tests.backends.test_protocol")

# Only tests/cuda uses a GPU, and only when asked to. `auto` then does the same on every machine.
if os.environ.get("FASC_GPU") != "real":
    os.environ["CUDA_VISIBLE_DEVICES"] = ""


@pytest.fixture(params=["numpy", "numba"])
def backend(request):
    """The name of each CPU backend in turn."""
    return request.param
