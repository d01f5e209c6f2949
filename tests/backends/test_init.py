import numpy as np
import pytest

from tests.checks import fit


@pytest.mark.parametrize(("n_rows", "name"), [(100, "numpy"), (20_000, "numba")])
def test_auto_spares_small_inputs_the_compilation(n_rows, name):
    assert fit(np.ones((n_rows, 2))).backend == name
