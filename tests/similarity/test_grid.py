from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from fasc_gpu.similarity.grid import ALL_ZERO, FIRST_HASH, HALF_EMPTY, exact_sum, hash_rows, mix

rng = np.random.default_rng(0)
SUMS = {
    "empty": [],
    "zeros": [0.0, -0.0],
    "cancelling": [1e300, 1.0, -1e300, 2.0**-48],
    "extremes": [5e-324, 1.7e308, 1.7e308, -3e-310],
    "every scale": np.ldexp(rng.normal(size=2000), rng.integers(-1000, 1000, 2000)),
    "full mantissas in several spans": rng.choice([1 - 2.0**-53, -1 + 2.0**-53], 140_000, p=[0.99, 0.01]),
}


@pytest.mark.parametrize("values", SUMS.values(), ids=SUMS)
def test_exact_sum_is_the_rational_sum(values):
    distinct, copies = np.unique(values, return_counts=True)
    expected = sum(Fraction(value) * n for value, n in zip(distinct.tolist(), copies.tolist(), strict=True))
    assert exact_sum(np.array(values, np.float64)) == expected


def test_mix_gives_the_published_splitmix64_stream():
    states = np.arange(1, 3, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    assert mix(states).tolist() == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


def hashes(rows, bounds):
    return hash_rows(sparse.csr_array(np.array(rows, np.float32)), np.array(bounds)).tolist()


def test_a_hash_depends_on_polarity_place_value_and_sign():
    rows = [[1, 0, 0, 1], [0, 1, 1, 0], [1, 0, 1, 0], [-1, 0, 1, 0], [1 - 2**-24, 0, 1, 0]]
    assert len(set(hashes(rows, [0, 2, 4]))) == len(rows)
    assert min(hashes(rows, [0, 2, 4])) >= FIRST_HASH


def test_a_hash_ignores_trailing_empty_columns():
    assert hashes([[0, 1, 1, 0]], [0, 2, 4]) == hashes([[0, 1, 0, 0, 1, 0, 0]], [0, 4, 7])


def test_rows_that_match_nothing_have_no_hash():
    assert hashes([[0, 0], [1, 0], [0, 1]], [0, 1, 2]) == [ALL_ZERO, HALF_EMPTY, HALF_EMPTY]
