import numpy as np
import pytest

from fasc_gpu.backends.common.graph import BitGraph
from fasc_gpu.backends.numba.graph import WordGraph


@pytest.mark.parametrize("n_rows", [1, 63, 64, 65, 128, 200])
@pytest.mark.parametrize("fill", [0, 0.02, 0.3])
def test_cover_picks_what_the_plain_graph_picks(n_rows, fill):
    rng = np.random.default_rng(n_rows)
    links = np.zeros((n_rows, -(-n_rows // 64) * 64), bool)
    upper = np.triu(rng.random((n_rows, n_rows)) < fill, 1)
    links[:, :n_rows] = upper | upper.T | np.diag(rng.random(n_rows) < 0.9)
    bits = np.packbits(links, axis=1, bitorder="little")
    order = rng.permutation(n_rows)
    links[:, :n_rows] = links[order][:, order]
    graph = WordGraph(order, 2)
    graph.words[:] = np.packbits(links, axis=1, bitorder="little").view("<i8")
    for weights in (np.ones(n_rows, np.int64), rng.choice([1, 1, 1, 2, 7, 10**12], n_rows)):
        for most, least in [(3, 2), (1000, 2), (1000, 1), (1000, 0)]:
            expected = BitGraph(bits).cover(weights, most, least)
            np.testing.assert_array_equal(graph.cover(weights, most, least), expected)
