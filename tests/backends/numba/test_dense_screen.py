"""Float32 screening and the bounds on rivals spare work, and no answer shows it."""

import numpy as np
import pytest

from fasc_gpu.backends.numba import dense_block, dense_kernels, dense_screen
from fasc_gpu.backends.numba.dense_block import DenseBlock
from tests.backends.numba.walks import Twins, ranked, walk
from tests.checks import assert_identical
from tests.makers import SCORE_OPTIONS, messy
from tests.rigs import prepared, score_of

each_score = pytest.mark.parametrize("options", [{}, SCORE_OPTIONS["dual-match"]], ids=["cosine", "dual"])


@pytest.fixture(autouse=True, params=[None, 0.0, 0.5, 1.0], ids="head={}".format)
def head(request, monkeypatch):
    """Whatever share of the columns the screen takes, no answer may change."""
    share = request.param
    choice = lambda rows, centers, n_pairs, layout, *wanted: int(share * layout.bounds[1])  # noqa: E731
    if share is not None:
        monkeypatch.setattr(dense_screen, "best_head", choice)
        monkeypatch.setattr(dense_block, "_MANY_MOVED", 2)
    return share


@each_score
@pytest.mark.parametrize("steps", [[0.0], [10.0, 0.01, 0.0]], ids=["sf", "changing"])
@pytest.mark.parametrize(("seed", "n_centers", "signed"), [(0, 4, False), (1, 30, True)])
def test_a_long_walk(options, steps, seed, n_centers, signed, monkeypatch, head):
    kept, skip_rows = [], dense_kernels.skip_rows

    def counting(*arguments):
        skip_rows(*arguments)
        kept.append(np.sum(arguments[-2] != dense_kernels.PENDING))

    monkeypatch.setattr(dense_kernels, "skip_rows", counting)
    X = messy(seed, 300, 24, n_types=n_centers, fill=0.9, signed=signed)
    walk(Twins(X, **options), X, seed, n_centers, 40, steps)
    assert sum(kept) > 1000 or head is not None  # looser bounds keep fewer


def near_ties(width, options):
    """Rows, and centres among them, that float32 puts in the wrong order."""
    rng = np.random.default_rng(width)
    X = rng.normal(size=(3, width))[np.arange(200) % 3] + 0.5
    X *= 1 + rng.normal(size=X.shape) * 10 ** rng.uniform(-7, -2, (len(X), 1))
    twins = Twins(X, **options)
    assert all(isinstance(block, DenseBlock) for block in twins.shard.blocks)
    rows = prepared(twins.score, X)
    centers = rows[:70]
    exact = twins.score.compare(rows, centers)
    products = dense_screen.screen(rows, centers, twins.score.layout, None).scores
    assert (products.argmax(axis=1) != exact.argmax(axis=1)).any()
    assert np.abs(products - exact).max() < dense_screen.error(rows.shape[1])
    on_values = np.quantile(exact, [0.2, 0.75, 0.9, 1], method="nearest")
    return twins, rows, centers, [*on_values, *np.nextafter(on_values, 2)]


@each_score
@pytest.mark.parametrize("width", [10, 128])
def test_assign_among_near_ties(options, width):
    twins, _, centers, thresholds = near_ties(width, options)
    for threshold in thresholds:
        for step in (0.0, 2.0**-40, 2.0**-24, 10.0):
            twins.assign(ranked(centers, threshold, step))
            twins.refine()


@each_score
@pytest.mark.parametrize("width", [10, 128])
def test_nearest_and_link_among_near_ties(options, width):
    twins, rows, centers, thresholds = near_ties(width, options)
    exact, square = twins.score.compare(rows, centers), twins.score.compare(rows, rows)
    labels, best = twins.worker.nearest(rows, centers)
    np.testing.assert_array_equal(labels, exact.argmax(axis=1))
    assert_identical(best, exact.max(axis=1))
    for threshold in thresholds:
        graph = twins.worker.link(rows, threshold)
        links = [graph.neighbours(row) for row in range(len(rows))]
        np.testing.assert_array_equal(links, square >= threshold)


@pytest.mark.parametrize("head", [None])
def test_fewer_columns_are_taken_only_where_they_rule_pairs_out(head):
    score = score_of(400)
    rows = prepared(score, np.random.default_rng(0).normal(size=(300, 400)))
    assert dense_screen.best_head(rows[:150], rows[150:], 10**9, score.layout, 0.9) == 120
    assert dense_screen.best_head(rows[:150], rows[150:], 10**9, score.layout, 0.1) is None
