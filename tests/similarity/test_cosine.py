import numpy as np
import pytest

from tests.checks import fit
from tests.rigs import prepared, score_of


def test_a_dot_product_of_4096_columns_equals_integer_arithmetic():
    score = score_of(4096)
    rows = prepared(score, np.random.default_rng(0).normal(0.5, 1, (20, 4096)))
    units = (rows.astype(np.float64) * 2**24).astype(np.int64)
    np.testing.assert_array_equal(units / 2**24, rows)
    np.testing.assert_array_equal(score.compare(rows, rows) * 2**48, units @ units.T)


def test_dual_cosine_is_the_smaller_cosine_whatever_each_polarity_weighs():
    score = score_of(4, "dual-cosine")
    rows = prepared(score, [[1, 0, 1, 0], [4000, 3000, 3, 4], [4, 3, 9, 0], [1, 0, 0, 0], [1, 0, -1, 0]])
    assert score.compare(rows, rows[:1])[:, 0] == pytest.approx([1, 0.6, 0.8, 0, -1], abs=1e-7)


@pytest.mark.parametrize(
    ("missing_polarity", "labels"),
    [("outlier", [0] * 4 + [-1] * 10), ("match", [0] * 4 + [1] * 3 + [2] * 2 + [-1] * 5)],
)
def test_an_empty_polarity_matches_only_an_empty_one_and_only_on_request(backend, missing_polarity, labels):
    X = np.repeat([[1, 0, 0, 1], [1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0]], [4, 3, 2, 5], axis=0)
    result = fit(X, backend=backend, similarity="dual-cosine", missing_polarity=missing_polarity)
    assert result.labels.tolist() == labels
    assert result.centers.tolist() == X[[0, 4, 7]][: max(labels) + 1].tolist()
