import pytest

from fasc_gpu.backends import BACKENDS

pytest.register_assert_rewrite("tests.checks")


@pytest.fixture(params=list(BACKENDS))
def backend(request):
    """The name of each registered backend in turn."""
    return request.param
