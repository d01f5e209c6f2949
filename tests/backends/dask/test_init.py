import psutil
import pytest
from distributed import get_client

from tests.checks import assert_same_bits, fit
from tests.makers import messy

X = messy()


def test_without_a_client_a_private_one_serves_the_call():
    def listening():
        return {c.laddr for c in psutil.Process().net_connections() if c.status == psutil.CONN_LISTEN}

    before, during = listening(), set()
    result = fit(X, backend="dask", callback=lambda record: during.update(listening()), max_iter=2)
    assert_same_bits(result, fit(X, max_iter=2))
    assert {address.ip for address in during - before} == {"127.0.0.1"}
    with pytest.raises(ValueError, match="No global client"):
        get_client()
