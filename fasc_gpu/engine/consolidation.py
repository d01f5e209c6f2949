"""The paper's second phase: update the centres, merge those that came too close, dissolve the weak."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fasc_gpu.backends.protocol import Backend, Draw, Graph, Sample, Shard, Tally
from fasc_gpu.engine.params import Params
from fasc_gpu.engine.state import canonical_order
from fasc_gpu.runtime.arrays import Array, Csr
from fasc_gpu.similarity.score import SAMPLE_SIZE


class Clusters(NamedTuple):
    centers: Array
    supports: Array
    merged: int
    dissolved: int


def consolidate(tally: Tally, shard: Shard, backend: Backend, params: Params, budget: int | None) -> Clusters:
    """`shard` still holds the labels that `tally` sums up."""
    threshold = backend.score.threshold(params.tau_inter)
    names = np.flatnonzero(tally.counts)  # each cluster goes by its anchor's label
    owners = np.arange(len(tally.counts))  # for each label, the cluster that has its rows now
    supports, sums, n_updated = tally.counts[names], tally.sums[names], len(names)

    def represent(clusters: Array) -> Array:
        def members(index: int) -> tuple[Csr, Array]:
            labels = np.flatnonzero(owners == names[clusters[index]]).tolist()
            sample = Sample.merge(
                [shard.sample(Draw(SAMPLE_SIZE, 0, label)) for label in labels], SAMPLE_SIZE
            )
            return sample.rows, sample.copies

        return backend.score.represent(sums[clusters], members)

    centers = represent(np.arange(n_updated))
    while True:
        order = canonical_order(centers, supports)
        centers, supports, sums, names = centers[order], supports[order], sums[order], names[order]
        anchors = _anchors(backend.link(centers, threshold), len(centers))
        stays = anchors == np.arange(len(anchors))
        if stays.all():
            break
        np.add.at(supports, anchors[~stays], supports[~stays])
        np.add.at(sums, anchors[~stays], sums[~stays])
        successors = np.arange(len(owners))
        successors[names] = names[anchors]
        owners = successors[owners]
        grown = np.unique(anchors[~stays])
        centers[grown] = represent(grown)
        centers, supports, sums, names = centers[stays], supports[stays], sums[stays], names[stays]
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
