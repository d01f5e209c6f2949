"""A two-dimensional map of a sample of the spectra. Labels choose the sample, but never move a point."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fasc_gpu.analysis.embedding_libraries import NEIGHBOURS, lay_out, require
from fasc_gpu.backends import Execution
from fasc_gpu.result import Result
from fasc_gpu.runtime.arrays import Array, Csr, mostly_zero, row_of_entries, spans, stack
from fasc_gpu.runtime.checks import check_choice, check_integer
from fasc_gpu.similarity.grid import FIRST_HASH, mix
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources.base import Source
from fasc_gpu.sources.clean import read_clean

_BATCH = 2**20  # values held at once
_RESERVED = 30  # points for each cluster, enough to show as an island
_FEWEST = 5


class Embedding(NamedTuple):
    points: Array  # float32 (n, 2)
    labels: Array  # (n,): each point's cluster, or -1
    rows: Array  # (n,): its row in X; of identical rows, the first
    centers: Array  # (k, 2): for each cluster, the point of the sampled member most like its centre
    method: str


def embed(
    X: Any,
    result: Result,
    method: str = "tsne",
    *,
    n_samples: int = 5000,
    random_state: int = 0,
    backend: str = "auto",
) -> Embedding:
    """Map a sample of `X`, the data that `result` was made from, under that run's own dissimilarity.

    Parameters
    ----------
    method : "tsne" or "umap"
    n_samples
        How many distinct spectra to map. They are drawn by content, so row order does not matter. Each
        cluster, and the outliers, get a few places first: an island's area is not its share of the data.
    backend
        As in `cluster`. Any but "numpy" and "numba" uses cuML if it is installed and the GPU works.
    """
    method = check_choice("method", method, NEIGHBOURS)
    n_samples = check_integer("n_samples", n_samples, low=_FEWEST)
    random_state = check_integer("random_state", random_state, low=0, high=2**64 - 1)
    execution, score = Execution(backend, None, None), result._model.score
    require(method)
    source = result._own_rows(X)
    keys = mix(_hashes(source, score) ^ mix(np.array([random_state], np.uint64)))
    rows = _draw(keys, result.labels, n_samples)
    if len(rows) < _FEWEST:
        raise ValueError(f"A map needs at least {_FEWEST} different spectra, and there are {len(rows)}.")
    graph = _neighbours(_fetch(source, score, rows), keys[rows], score, NEIGHBOURS[method])
    points, labels = lay_out(method, *graph, random_state % 2**32, execution), result.labels[rows]

    by_merit = np.argsort(-result.similarities[rows], kind="stable")
    groups, best = np.unique(labels[by_merit], return_index=True)
    return Embedding(points, labels, rows, points[by_merit[best[groups >= 0]]], method)


def _hashes(source: Source, score: Score) -> Array:
    """Not the score's own hash, which is the same for all rows that lack a polarity."""
    hashes = np.zeros(source.n_rows, np.uint64)
    for span in source.split(_BATCH, None):
        rows = sparse.csr_array(read_clean(source, span, score))
        words = mix(mix(rows.indices.astype(np.uint64) + np.uint64(1)) ^ rows.data.astype(float).view("u8"))
        np.add.at(hashes[span], row_of_entries(rows), words * (rows.data != 0))
    return hashes


def _draw(keys: Array, labels: Array, size: int) -> Array:
    """Rows by rising key: the first few of every label, and then the first of all."""
    distinct = np.unique(keys, return_index=True)[1]
    groups = labels[distinct] + 1
    sizes = np.bincount(groups)
    reserved = min(max(size // (2 * int(np.count_nonzero(sizes))), 1), _RESERVED)
    ranks = np.arange(len(groups)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    taken = np.zeros(len(groups), bool)
    taken[np.argsort(groups, kind="stable")[ranks < reserved]] = True
    taken[np.flatnonzero(~taken)[: max(size - int(taken.sum()), 0)]] = True
    return distinct[taken]


def _fetch(source: Source, score: Score, rows: Array) -> Csr:
    """These rows, prepared, in the order given."""
    ordered, pieces = np.sort(rows), []
    for span in source.split(_BATCH, None):
        first, last = np.searchsorted(ordered, [span.start, span.stop])
        if first < last:
            picked = read_clean(source, span, score)[ordered[first:last] - span.start]
            pieces.append(score.prepare(sparse.csr_array(picked).astype(np.float64)))
    return stack(pieces)[np.searchsorted(ordered, rows)]


def _neighbours(rows: Csr, keys: Array, score: Score, most: int) -> tuple[Array, Array]:
    """For each row, itself and then its nearest: their numbers, and their dissimilarities."""
    n_rows, width = rows.shape
    most, left = min(most, n_rows), rows if mostly_zero(rows) else rows.toarray()
    unmatched = score.hash(rows) < FIRST_HASH
    indices, similarities = np.empty((n_rows, most), np.int64), np.empty((n_rows, most))
    top = -np.inf
    for span in spans(n_rows, _BATCH // max(n_rows, width)):
        table = score.compare(left, rows[span].toarray()).T.copy()
        top, own = max(top, table.max()), np.arange(span.start, span.stop)
        table[own - span.start, own] = np.inf
        # A row that lacks a polarity ties with everything. Such rows pick each other, at random, so that
        # they form one cloud and do not all tug at the same few points.
        ties = mix(keys[span, None] ^ keys) >> np.uint64(1)
        ties[unmatched[span, None] != unmatched] |= np.uint64(2**63)
        indices[span] = np.lexsort((ties, -table))[:, :most]
        similarities[span] = np.take_along_axis(table, indices[span], axis=1)
    highest = score.highest if np.isfinite(score.highest) else top
    return indices, np.maximum(highest - similarities, 0)
