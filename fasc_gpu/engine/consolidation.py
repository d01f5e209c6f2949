"""The paper's second phase: update the centres, merge those that came too close, dissolve the weak."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fasc_gpu._arrays import Array
from fasc_gpu.backends.protocol import Backend, Graph, Tally
from fasc_gpu.engine.state import canonical_order
from fasc_gpu.params import Params


class Clusters(NamedTuple):
    centers: Array
    supports: Array
    merged: int
    dissolved: int


def consolidate(tally: Tally, backend: Backend, params: Params, budget: int | None) -> Clusters:
    threshold = backend.score.threshold(params.tau_inter)
    supports, sums = tally.counts[tally.counts > 0], tally.sums[tally.counts > 0]
    centers, n_updated = backend.score.represent(sums), len(supports)
    while True:
        order = canonical_order(centers, supports)
        centers, supports, sums = centers[order], supports[order], sums[order]
        anchors = _anchors(backend.link(centers, threshold), len(centers))
        stays = anchors == np.arange(len(anchors))
        if stays.all():
            break
        np.add.at(supports, anchors[~stays], supports[~stays])
        np.add.at(sums, anchors[~stays], sums[~stays])
        grown = np.unique(anchors[~stays])
        centers[grown] = backend.score.represent(sums[grown])
        centers, supports, sums = centers[stays], supports[stays], sums[stays]
    kept = np.flatnonzero(supports >= params.min_support)[:budget]
    merged = n_updated - len(supports)
    return Clusters(centers[kept], supports[kept], merged, len(tally.counts) - merged - len(kept))


def _anchors(graph: Graph, n_centers: int) -> Array:
    """In order, each centre not yet absorbed takes in its later neighbours that are not either."""
    anchors = np.arange(n_centers)
    free = np.ones(n_centers, bool)
    for center in np.flatnonzero(graph.weigh(np.ones(n_centers, np.int64))).tolist():
        if free[center]:
            absorbed = free & graph.neighbours(center)
            anchors[absorbed] = center
            free[absorbed] = free[center] = False
    return anchors
