"""The 16-bit bounds hold, and what they leave open is settled as the NumPy backend settles it."""

import numba
import numpy as np
import pytest
from scipy import sparse

from fasc_gpu.backends.numba import lanes
from fasc_gpu.backends.numba import sparse_screen as screen
from fasc_gpu.backends.numba.converting import of_prepared
from fasc_gpu.backends.numba.tiles import Tiles, in_order
from fasc_gpu.backends.numpy import choose
from fasc_gpu.backends.protocol import Query
from tests.checks import assert_identical
from tests.makers import SIGNED_NAMES, TERM_NAMES, messy
from tests.rigs import open_shard, prepared, score_of

MOST = screen._MOST_PEAKS
# One for each kind of `Screen`.
KINDS = [
    "cosine",
    "dual-cosine",
    "euclidean",
    "manhattan",
    "maximum",
    "algebraic",
    "geometric",
    "logarithmic",
]


@numba.njit
def fill_bounds(score, rows, centers, tile, uppers, bands):
    n_parts, n_tiles = (len(rows.offsets) - 1) // len(bands), uppers.shape[1] // lanes.LANES
    for number in range(n_tiles):
        screen.fill_tile(score, centers, number * lanes.LANES, tile, True)
        for row in range(len(bands)):
            bands[row] = screen.band(score, rows.offsets, row * n_parts, n_parts)
            bounds = screen.upper_bounds(score, rows, row * n_parts, n_parts, tile, -(2**15))
            lanes.store(uppers, row * n_tiles + number, bounds)
        screen.fill_tile(score, centers, number * lanes.LANES, tile, False)


def with_signs(X, name):
    return X * np.random.default_rng(0).choice([-1, 1], X.shape[1]) if name in SIGNED_NAMES else X


def flat_rows(lengths, width):
    """All peaks of such a row round the same way. Their columns alternate between the halves."""
    places = np.arange(width).reshape(-1, 2).T.ravel()
    return (places < np.array(lengths)[:, None]).astype(float)


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize(
    "X",
    [
        np.vstack([flat_rows(range(1, 121), 120), messy(0, 60, 120), messy(1, 30, 120, fill=1) ** 4]),
        flat_rows([1, 2, 700, 2900, MOST - 1, MOST, MOST + 1, 2 * MOST, 2 * MOST + 2], 14_000),
    ],
    ids=["short", "long"],
)
@pytest.mark.slow
def test_the_bounds_enclose_the_exact_value(name, X):
    score = score_of(X.shape[1], name)
    rows = prepared(score, with_signs(X, name))
    centers = rows[rows.any(axis=1)]
    centers = np.vstack([centers[::2], -centers[::2]]) if name in SIGNED_NAMES else centers
    block, dealt = of_prepared(score, rows), in_order(of_prepared(score, centers), np.arange(len(centers)))
    uppers = np.empty((len(rows), len(dealt.first_after) * lanes.LANES), np.int16)
    bands = np.empty(len(rows))
    with Tiles(score, 1).borrow() as tile:
        fill_bounds(score, block, dealt, tile, uppers, bands)
        assert not tile.values.any()
        assert not tile.lines[:-2].any()

    tops = uppers[:, : len(centers)] / screen.SCALE + (0 if score.dot else block.constants[:, None])
    gaps = tops - score.compare(rows, centers)
    assert gaps.min() >= 0
    assert (gaps <= bands[:, None]).all()
    assert (uppers[:, len(centers) :] == screen.NEVER).all()
    assert (bands.min() < 0.001) == score.screen.tight


def assert_plain_answers(X, name, n_centers):
    """Thresholds and bonuses are put right on similarities that occur."""
    worker, shard = open_shard("numba", sparse.csr_array(X), similarity=name)
    rng, rows = np.random.default_rng(n_centers), prepared(worker.score, X)
    centers = rng.choice(rows[rows.any(axis=1)], n_centers)
    exact = worker.score.compare(rows, centers) + 0.0
    on_values = np.quantile(exact, [0, 0.3, 0.7, 0.9, 1], method="nearest")
    steps = np.sort(rng.integers(4, size=n_centers))[::-1]
    for threshold in [*on_values, *np.nextafter(on_values, 2)]:
        for weight in (0, 2.0**-40, 2.0**-17, 2.0**-11, 1):
            shard.assign(Query(centers, steps * float(weight), threshold))
            labels, similarities = choose(exact, steps * float(weight), threshold)
            np.testing.assert_array_equal(shard.labels()[0], labels)
            assert_identical(shard.labels()[1], similarities)
    labels, best = worker.nearest(sparse.csr_array(rows), centers)
    np.testing.assert_array_equal(labels, exact.argmax(axis=1))
    np.testing.assert_array_equal(best, exact.max(axis=1))

    rows = rows[rows.any(axis=1)]  # as in any pool or set of centres
    square = worker.score.compare(rows, rows)
    for threshold in [*on_values, *np.nextafter(on_values, 2)]:
        graph = worker.link(sparse.csr_array(rows), threshold)
        np.testing.assert_array_equal(
            [graph.neighbours(row) for row in range(len(rows))], square >= threshold
        )


def near_copies(X, n_rows):
    """Rows whose similarities differ by less than the bounds can tell, or little more."""
    rng = np.random.default_rng(0)
    X = X[np.arange(n_rows) % len(X)]
    return X * (1 + rng.normal(size=X.shape) * 10 ** rng.uniform(-7, -2, (n_rows, 1)))


@pytest.mark.parametrize(
    ("name", "n_centers"),
    [(name, 70) for name in TERM_NAMES]
    + [(name, k) for name in [*SIGNED_NAMES, "geometric"] for k in (1, 63, 64, 65, 128, 129, 330)],
)
@pytest.mark.slow
def test_comparisons_inside_the_margin(name, n_centers):
    X = near_copies(messy(0, 5, 40, n_types=2, fill=0.25, signed=name in SIGNED_NAMES), 130)
    X[7], X[8, :20] = 0, 0
    assert_plain_answers(X, name, n_centers)


@pytest.mark.parametrize("name", KINDS)
def test_rows_too_long_for_the_bounds(name):
    X = np.zeros((6, 26_000))
    X[:, 6000:20_000] = flat_rows([3, MOST - 9, MOST, MOST + 1, 2 * MOST + 2, 14_000], 14_000)
    assert_plain_answers(near_copies(with_signs(X, name), 9), name, 5)
