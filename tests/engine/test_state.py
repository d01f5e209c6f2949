import math

import numpy as np
import pytest

from fasc_gpu.engine.state import canonical_order
from tests.checks import fit


def test_canonical_order_is_falling_support_then_falling_content():
    rng = np.random.default_rng(0)
    centers = rng.choice([-1, -0.5, -(2.0**-24), 0, 2.0**-24, 0.5, 1], (300, 3)).astype(np.float32)
    supports = rng.integers(1, 4, 300)
    keys = np.column_stack([supports, centers]).tolist()
    assert [keys[k] for k in canonical_order(centers, supports)] == sorted(keys, reverse=True)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda size: -size, "must never fall"),
        (lambda size: math.nan, "must be a finite number"),
        (lambda size: math.inf, "must be a finite number"),
        (lambda size: None, "must be a finite number"),
        (lambda size: 10**400, "must be a finite number"),
    ],
)
def test_an_unusable_density_function_is_refused(function, message):
    with pytest.raises(ValueError, match=f"density_function.*{message}"):
        fit(np.repeat(np.eye(2), [2, 3], axis=0), density_function=function)
