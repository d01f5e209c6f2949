"""ART-2a, the usual method for single-particle spectra, compiled so that a race against it is fair."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from scipy import sparse

from fasc_gpu.runtime.arrays import Array, Csr

RATE = 0.05


class Art2a(NamedTuple):
    labels: Array  # -1 for a row in no cluster; cluster 0 is the largest
    centers: Array
    n_passes: int


def art2a(
    X: Any,
    vigilance: float = 0.8,
    budget: int | None = None,
    polarity: int | None = None,
    max_passes: int = 20,
    random_state: int = 0,
) -> Art2a:
    """The method itself has no budget. With one, a row that finds no free place stays unassigned, and
    clusters of one give up their place after every pass, or noise would hold it for good.
    """
    rows = unit_rows(X, polarity)
    n_rows, n_columns = rows.shape
    rng = np.random.default_rng(random_state)
    labels, centers, n_passes = np.full(n_rows, -1), np.empty((0, n_columns)), 0
    while n_passes < max_passes:
        n_passes += 1
        weights = np.zeros((n_columns, budget or len(centers) + n_rows))
        weights[:, : len(centers)] = centers.T
        before, order = labels.copy(), rng.permutation(n_rows)
        scales = _one_pass(
            rows.data, rows.indices, rows.indptr, order, weights, len(centers), vigilance, labels
        )
        centers = (weights[:, : len(scales)] * scales).T
        if budget:
            labels, centers = _keep(labels, centers, np.flatnonzero(_sizes(labels, centers) > 1))
        if np.array_equal(labels, before):
            break
    sizes = _sizes(labels, centers)
    return Art2a(*_keep(labels, centers, np.argsort(-sizes, kind="stable")[: np.sum(sizes > 1)]), n_passes)


def unit_rows(X: Any, polarity: int | None = None) -> Csr:
    """Each polarity scaled to unit length, and then the whole row."""
    rows = sparse.csr_array(X, dtype=np.float64, copy=True)
    rows.eliminate_zeros()
    _scale(rows.data, rows.indices, rows.indptr, rows.shape[1] // 2 if polarity is None else polarity)
    return rows


def _sizes(labels: Array, centers: Array) -> Array:
    return np.bincount(labels + 1, minlength=len(centers) + 1)[1:]


def _keep(labels: Array, centers: Array, kept: Array) -> tuple[Array, Array]:
    numbers = np.full(len(centers) + 1, -1)
    numbers[kept] = np.arange(len(kept))
    return numbers[labels], centers[kept]


@njit(cache=True)
def _scale(values: Array, columns: Array, offsets: Array, polarity: int) -> None:
    squares = np.empty(2)
    for row in range(len(offsets) - 1):
        squares[:] = 0
        for at in range(offsets[row], offsets[row + 1]):
            squares[int(columns[at] >= polarity)] += values[at] ** 2
        n_present = int(squares[0] > 0) + int(squares[1] > 0)
        for at in range(offsets[row], offsets[row + 1]):
            values[at] /= np.sqrt(n_present * squares[int(columns[at] >= polarity)])


@njit(cache=True, fastmath={"contract"})
def _one_pass(
    values: Array,
    columns: Array,
    offsets: Array,
    order: Array,
    weights: Array,
    n_centers: int,
    vigilance: float,
    labels: Array,
) -> Array:
    """Centre k is `weights[:, k] * scales[k]`, so that moving it touches only the row's peaks."""
    room = weights.shape[1]
    scales, dots = np.ones(room), np.empty(room)
    for row in order:
        start, stop = offsets[row], offsets[row + 1]
        dots[:n_centers] = 0
        for at in range(start, stop):
            value, line = values[at], weights[columns[at]]
            for k in range(n_centers):
                dots[k] += value * line[k]
        best, dot = -1, -np.inf
        for k in range(n_centers):
            if dots[k] * scales[k] > dot:
                best, dot = k, dots[k] * scales[k]
        if dot >= vigilance:
            step = RATE / ((1 - RATE) * scales[best])
            scales[best] *= (1 - RATE) / np.sqrt((1 - RATE) ** 2 + RATE**2 + 2 * RATE * (1 - RATE) * dot)
        elif n_centers < room and stop > start:
            best, step = n_centers, 1.0
            n_centers += 1
        else:
            labels[row] = -1
            continue
        labels[row] = best
        for at in range(start, stop):
            weights[columns[at], best] += step * values[at]
        if scales[best] < 1e-6:  # long before the weights could overflow
            weights[:, best] *= scales[best]
            scales[best] = 1
    return scales[:n_centers]
