from decimal import Context, Decimal

import numpy as np
import pytest

from fasc_gpu.similarity.transforms import apply_transform
from tests.checks import assert_same_bits, fit
from tests.makers import blobs


def test_log1p_is_within_three_units_in_the_last_place():
    rng = np.random.default_rng(0)
    edges = np.sqrt(2) * 2.0 ** np.arange(8) - 1  # where the series is at its worst
    x = np.concatenate([10 ** rng.uniform(-20, 308, 500), rng.uniform(0, 3, 1500), edges, np.arange(1, 99)])
    digits = Context(prec=60)
    expected = np.array([float(digits.ln(digits.add(Decimal(value), 1))) for value in x.tolist()])
    assert np.max(np.abs(apply_transform("log1p", x) - expected) / np.spacing(expected)) <= 3


def test_log1p_leaves_tiny_values_alone():
    x = np.array([0, 5e-324, 1e-200, 1e-17])
    assert apply_transform("log1p", x).tolist() == x.tolist()


def test_a_transform_comes_before_normalising(backend):
    X = blobs()
    assert_same_bits(fit(X**2, backend=backend, transform="sqrt"), fit(X, backend=backend))
    result = fit([[np.e**3 - 1, np.e**4 - 1]] * 2, backend=backend, transform="log1p")
    assert result.centers[0] == pytest.approx([0.6, 0.8], abs=1e-7)


def test_init_is_not_transformed(backend):
    # The rows become (0.6, 0.8). The root of that has a cosine of 0.997 with it.
    options = {"transform": "sqrt", "tau_intra": 0.9999, "max_iter": 1}
    assert fit([[9, 16]] * 2, backend=backend, init=[[0.6, 0.8]], **options).counts.tolist() == [2]
