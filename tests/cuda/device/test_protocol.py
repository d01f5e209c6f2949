"""What every backend owes the engine. Here the `backend` fixture is the GPU, in one lane order."""

import pytest

from tests.backends import test_protocol as on_the_cpu
from tests.backends.test_protocol import *  # noqa: F403


@pytest.fixture
def backend():
    return "cuda"


def test_several_shards_give_the_bits_of_one(backend):
    """Without the case of a full pool, which takes the emulator too long."""
    on_the_cpu.test_several_shards_give_the_bits_of_one(backend, n_junk=50)
