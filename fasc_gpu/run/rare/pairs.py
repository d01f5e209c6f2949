"""Pairs of outliers that are each other's closest, from which groups are grown."""

from __future__ import annotations

import functools

import numpy as np
from scipy import sparse

from fasc_gpu.backends import Execution
from fasc_gpu.backends.protocol import Backend
from fasc_gpu.run.rare.outliers import Outliers
from fasc_gpu.run.rare.sketches import likely_partners
from fasc_gpu.runtime.arrays import Array, Csr, spans
from fasc_gpu.runtime.threads import run_tasks
from fasc_gpu.similarity.score import Score

MOST_COMPARED = 8_192  # Up to this many rows, every pair is compared.

_TILE_ROWS, _TILE_ENTRIES = 256, 2**20
_DIAGONAL_ROWS = 32


def find_pairs(
    outliers: Outliers, rows: Array, threshold: float, backend: Backend, execution: Execution
) -> tuple[Array, Array, Array]:
    """The (n, 2) mutual pairs, closest first, their similarities, and which of `rows` have any partner.

    A partner must reach `threshold`. A row that has copies is its own.
    """
    if len(rows) <= MOST_COMPARED:
        partners, similarities = closest_partners(outliers, rows, backend)
    else:
        partners = likely_partners(outliers, rows, backend.score.layout, execution)
        similarities = execution.scratch.zeros(len(rows), np.float64)

        def compare(span: slice) -> None:
            met = span.start + np.flatnonzero(partners[span] >= 0)
            similarities[span] = -np.inf
            similarities[met] = paired_similarity(
                outliers.take(rows[met]), outliers.take(rows[partners[met]]), backend.score
            )

        run_tasks(compare, outliers.batches(len(rows)), execution.threads)
    repeated = np.flatnonzero((outliers.copies > 1)[rows])
    partners[repeated], similarities[repeated] = repeated, np.inf

    # A pair is mutual if no closer one holds either of its rows.
    left = np.flatnonzero(similarities >= threshold)
    left = left[np.argsort(-similarities[left], kind="stable")]
    right, ranks = partners[left], np.arange(len(left), dtype=np.uint32)
    first = np.full(len(rows), len(left), np.uint32)
    np.minimum.at(first, left, ranks)
    np.minimum.at(first, right, ranks)
    mutual = (first[left] == ranks) & (first[right] == ranks)
    pairs = rows[np.column_stack([left[mutual], right[mutual]])]
    return pairs, similarities[left[mutual]], first < len(left)


def closest_partners(outliers: Outliers, rows: Array, backend: Backend) -> tuple[Array, Array]:
    """For each row, the place in `rows` of the first most similar other one, and that similarity."""
    partners, best = np.full(len(rows), -1), np.full(len(rows), -np.inf)
    for batch in outliers.batches(len(rows)):
        block = outliers.take(rows[batch])
        for tile in spans(len(rows), min(_TILE_ENTRIES // block.shape[1], _TILE_ROWS)):
            others = outliers.take(rows[tile]).toarray()
            places, similarities = backend.nearest(block, others)
            # The rows of the tile have found themselves, so they look again.
            own = np.arange(max(tile.start, batch.start), min(tile.stop, batch.stop))
            if len(own):
                square = backend.score.compare(block[own - batch.start], others)
                square[np.arange(len(own)), own - tile.start] = -np.inf
                places[own - batch.start], similarities[own - batch.start] = square.argmax(1), square.max(1)
            closer = np.flatnonzero(similarities > best[batch])
            partners[batch][closer], best[batch][closer] = tile.start + places[closer], similarities[closer]
    return partners, best


def paired_similarity(left: Csr, right: Csr, score: Score) -> Array:
    """Of each prepared row to the one in the same place: the diagonal of `score.compare`."""
    if score.dot:
        products = sparse.csr_array(left.astype(np.float64).multiply(right.astype(np.float64)))
        return np.asarray(
            functools.reduce(np.minimum, (products[:, part].sum(axis=1) for part in score.layout.parts))
        )
    similarities = np.empty(left.shape[0])
    for span in spans(len(similarities), min(_TILE_ENTRIES // left.shape[1], _DIAGONAL_ROWS)):
        similarities[span] = score.compare(left[span], right[span].toarray()).diagonal()
    return similarities
