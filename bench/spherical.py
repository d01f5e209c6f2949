"""Spherical k-means, the paper's baseline on MNIST."""

from typing import Any

import numpy as np
from scipy import sparse

from fasc_gpu.runtime.arrays import Array


def spherical_kmeans(X: Any, k: int, max_iter: int = 100, random_state: int = 0) -> tuple[Array, Array]:
    """Labels, and each row's cosine to its centre, from k-means++ seeds. No row may be empty."""
    rows = np.array(X, np.float32)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    centers, n_rows = _seeds(rows, k, np.random.default_rng(random_state)), len(rows)
    labels = np.full(n_rows, -1)
    for _ in range(max_iter):
        cosines = rows @ centers.T
        before, labels = labels, cosines.argmax(axis=1)
        if np.array_equal(labels, before):
            break
        sums = (
            sparse.csr_array((np.ones(n_rows, np.float32), (labels, np.arange(n_rows))), (k, n_rows)) @ rows
        )
        lengths = np.linalg.norm(sums, axis=1, keepdims=True)
        np.divide(sums, lengths, out=centers, where=lengths > 0)  # an empty cluster keeps its centre
    return labels, cosines.max(axis=1)


def most_similar(labels: Array, similarities: Array, n_kept: int) -> Array:
    """Make outliers of all but `n_kept` rows.

    A cluster of one matches its centre perfectly and is pure by definition. FASC has none, so they go last.
    """
    alone = np.bincount(labels)[labels] == 1
    kept = np.lexsort((-similarities, alone))[:n_kept]
    trimmed = np.full_like(labels, -1)
    trimmed[kept] = labels[kept]
    return trimmed


def _seeds(rows: Array, k: int, rng: np.random.Generator) -> Array:
    chosen, distances = [], np.full(len(rows), 2.0)
    for _ in range(k):
        chosen.append(rng.choice(len(rows), p=distances / distances.sum()))
        distances = np.minimum(distances, np.maximum(1 - rows @ rows[chosen[-1]], 1e-12))
    return rows[chosen]
