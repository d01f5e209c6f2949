"""The compiled ART-2a against the method written out plainly."""

import numpy as np
import pytest

from bench.art2a import art2a
from fasc_gpu.datasets import make_spectra
from fasc_gpu.runtime.arrays import Array


def unit(vector: Array) -> Array:
    return vector / (np.linalg.norm(vector) or 1)


def plain(X: Array, budget: int | None) -> tuple[list[int], dict[int, Array]]:
    rows = [unit(np.concatenate([unit(half) for half in np.split(row, 2)])) for row in X.astype(float)]
    rng, labels, n_made = np.random.default_rng(0), [-1] * len(rows), 0
    centers: dict[int, Array] = {}

    def drop_single() -> None:
        for k in [k for k in centers if labels.count(k) < 2]:
            del centers[k]
        labels[:] = [k if k in centers else -1 for k in labels]

    for _ in range(20):
        before = labels.copy()
        for i in rng.permutation(len(rows)):
            best = max(centers, key=lambda k: centers[k] @ rows[i], default=None)
            if best is not None and centers[best] @ rows[i] >= 0.8:
                labels[i], centers[best] = best, unit(centers[best] + 0.05 * (rows[i] - centers[best]))
            elif rows[i].any() and (budget is None or len(centers) < budget):
                labels[i], centers[n_made] = n_made, rows[i]
                n_made += 1
            else:
                labels[i] = -1
        if budget:
            drop_single()
        if labels == before:
            break
    drop_single()
    return labels, centers


@pytest.mark.parametrize("budget", [None, 8])
@pytest.mark.parametrize("copies", [0, 400])  # enough for one centre's scale to be folded in
@pytest.mark.slow
def test_matches_the_plain_method(budget: int | None, copies: int) -> None:
    X = make_spectra(120)[0].toarray()
    X = np.vstack([X, np.zeros((1, 600)), np.repeat(X[:1], copies, axis=0)])
    labels, centers = plain(X, budget)
    ranked = sorted(centers, key=lambda k: -labels.count(k))
    found = art2a(X, budget=budget)
    assert found.labels.tolist() == [ranked.index(k) if k >= 0 else -1 for k in labels]
    np.testing.assert_allclose(found.centers, [centers[k] for k in ranked], atol=1e-9)
