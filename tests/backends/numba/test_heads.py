"""The bounds from a row's largest peaks hold, and they rule most tiles out."""

import numba
import numpy as np
import pytest
from scipy import sparse

from fasc_gpu.backends.numba import heads, lanes
from fasc_gpu.backends.numba import sparse_screen as screen
from fasc_gpu.backends.numba.converting import of_prepared
from fasc_gpu.backends.numba.heads import sift
from fasc_gpu.backends.numba.tiles import Tiles
from fasc_gpu.datasets import make_spectra
from fasc_gpu.similarity.grid import ALWAYS, NEVER, SCALE
from tests.backends.numba.walks import Twins, walk
from tests.makers import SCORE_OPTIONS, messy
from tests.rigs import prepared, score_of


@numba.njit
def sift_tile(score, centers, first, tile, found, n_parts):
    screen.fill_tile(score, centers, first, tile, True)
    n_listed = sift(found, 0, len(found.floors), n_parts, tile.lines)
    screen.fill_tile(score, centers, first, tile, False)
    return n_listed


def sifted(score, rows, centers, floor):
    """For each tile: the rows' highest similarity to it, which it leaves open, and the others' bounds."""
    tiles, exact = Tiles(score, 2), score.compare(rows, centers)
    dealt, found = tiles.deal(of_prepared(score, centers)), tiles.heads_of(of_prepared(score, rows), floor)
    for first in range(0, len(centers), lanes.LANES):
        found.tops[:] = NEVER
        with tiles.borrow() as tile:
            n_listed = sift_tile(score, dealt, first, tile, found, score.layout.n_parts)
        is_open = np.isin(np.arange(len(rows)), found.listed[:n_listed])
        yield exact[:, dealt.order[first : first + lanes.LANES]].max(axis=1), is_open, found.tops / SCALE


@pytest.mark.parametrize("options", SCORE_OPTIONS.values(), ids=SCORE_OPTIONS)
@pytest.mark.parametrize("floor", [-0.5, 0.3, 0.7, 0.95, 1.0, ALWAYS / SCALE])
def test_a_tile_that_is_ruled_out_is_below_its_bound(options, floor):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 80)) ** rng.choice([1, 3, 7], (200, 1)) * (
        rng.random((200, 80)) < rng.random((200, 1))
    )
    X[:3], X[3, :40], X[4] = np.eye(3, 80), 0, 1
    score = score_of(80, **options)
    rows = prepared(score, X)
    # A row and one that is like it come closest to the bound.
    centers = np.vstack([rows, prepared(score, X * rng.lognormal(0, 0.3, X.shape))])
    for best, is_open, tops in sifted(score, rows, centers, int(floor * SCALE)):
        assert (best[~is_open] <= tops[~is_open]).all()
        assert (tops[~is_open] < floor).all()
        assert (tops[is_open] == NEVER / SCALE).all()


def test_most_tiles_of_many_spectra_are_ruled_out():
    score = score_of(600, "dual-cosine")
    rows = prepared(score, make_spectra(2300)[0])
    shares = [is_open.mean() for _, is_open, _ in sifted(score, rows[:300], rows[300:], int(0.9 * SCALE))]
    assert np.mean(shares) < 0.2


def test_a_row_too_long_for_the_screen_has_a_head():
    X = np.full((1, 9000), 1e-4)
    X[0, -1] = 1
    found = Tiles(score := score_of(9000), 1).heads_of(
        of_prepared(score, prepared(score, X)), int(0.9 * SCALE)
    )
    assert found.peaks[0, 0, 0] == 8999
    assert found.rests.max() < 0.1 * SCALE


@pytest.mark.parametrize("steps", [[0.0], [10.0, 0.01, 2.0**-12]], ids=["sf", "changing"])
@pytest.mark.parametrize("options", SCORE_OPTIONS.values(), ids=SCORE_OPTIONS)
def test_a_walk_of_many_centres_over_long_rows(options, steps):
    X = sparse.csr_array(messy(6, 400, 160, n_types=30, fill=0.3, signed=len(steps) > 1) ** 3)
    walk(Twins(X, **options), X, 6, (heads.LEAST_TILES + 1) * lanes.LANES, 12, steps)
