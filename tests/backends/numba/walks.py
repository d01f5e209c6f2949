"""Sequences of queries, put to the Numba and NumPy backends side by side."""

import numpy as np
from scipy import sparse

from fasc_gpu.backends.protocol import Draw, Query
from tests.checks import assert_identical
from tests.rigs import open_shard, prepared


class Twins:
    """The same rows in both backends. Every answer is compared."""

    def __init__(self, X, batch_size=None, **options):
        self.worker, self.shard = open_shard("numba", X, 1, batch_size, **options)
        self.plain = open_shard("numpy", X, 1, **options)[1]
        self.score = self.worker.score

    def assign(self, query):
        """Leaves the similarities unsettled, as a fit does."""
        tally, expected = self.shard.assign(query), self.plain.assign(query)
        np.testing.assert_array_equal(self.shard.assigned, self.plain.assigned)
        assert_identical(tally.counts, expected.counts)
        assert_identical(tally.sums, expected.sums)

    def sample(self, draw):
        sample, expected = self.shard.sample(draw), self.plain.sample(draw)
        assert sample.n_selected == expected.n_selected
        assert_identical(sample.hashes, expected.hashes)

    def refine(self):
        assert self.shard.total_similarity() == self.plain.total_similarity()
        assert_identical(self.shard.labels()[1], self.plain.labels()[1])


def ranked(centers, threshold, step=10.0):
    """By default the first centre that admits a row wins it."""
    return Query(centers, -step * np.arange(len(centers)), threshold)


def walk(twins, X, seed, n_centers, n_passes, steps):
    """Centres mostly move a little. Now and then they are also reordered, merged, removed or added."""
    rng, X = np.random.default_rng(seed), sparse.csr_array(X).toarray()
    rows = prepared(twins.score, X)
    usable = X[rows.any(axis=1)]
    raw = rng.choice(usable, n_centers) + 0.2 * rng.choice(usable, n_centers)
    threshold, step = 0.8, steps[0]
    for turn in range(n_passes):
        raw = raw * rng.lognormal(0, rng.choice([0, 1e-6, 1e-3, 0.03]), raw.shape)
        a, b = rng.integers(len(raw), size=2)
        match rng.integers(20):
            case 0 | 1:
                raw[[a, a - 1]] = raw[[a - 1, a]]
            case 2 if a != b:
                raw[a] += raw[b]
                raw = np.delete(raw, b, axis=0)
            case 3 if len(raw) > 1:
                raw = np.delete(raw, a, axis=0)
            case 4 | 5:
                raw = np.insert(raw, rng.choice([a, len(raw)]), rng.choice(usable), axis=0)
            case 6:
                raw = np.insert(raw, a, raw[b], axis=0)
            case 7:
                raw[a] += rng.choice(usable)
            case 8:
                threshold = rng.uniform(0.4, 0.95)
            case 9 | 10:
                step = rng.choice(steps)
            case 11 if turn % 3 == 0:
                twins.assign(ranked(rows[:0], threshold))
        centers = prepared(twins.score, raw)
        exact = twins.score.compare(rows, centers).ravel()
        on_a_row = exact[np.abs(exact - threshold).argmin()]
        supports = np.cumsum(rng.random(len(raw)) < 0.85)  # some are equal
        edge = rng.choice([threshold, on_a_row, np.nextafter(on_a_row, 2)])
        twins.assign(Query(centers, -step * supports, float(edge)))
        for label in rng.choice([-1, -1, 0, len(raw) - 1], rng.integers(3)):
            if len(values := twins.plain.similarities[twins.plain.assigned == label]):
                below = rng.choice(values)
                twins.sample(Draw(20, turn, int(label), rng.choice([below, np.nextafter(below, 2)])))
        if turn % 7 == 0:
            twins.refine()
    twins.refine()
