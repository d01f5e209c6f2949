"""The paper's second phase: update the centres, merge those that came too close, dissolve the weak."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fasc_gpu.backends.protocol import Backend, Draw, Graph, Sample, Shard, Tally
from fasc_gpu.engine.params import Params
from fasc_gpu.engine.state import canonical_order
from fasc_gpu.runtime.arrays import Array, Csr, row_spans, take_rows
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
    supports, n_updated, width = tally.counts[names], len(names), tally.sums.shape[1]

    def represent(clusters: Array) -> Array:
        """The centres of the clusters with these names."""

        def members(index: int) -> tuple[Csr, Array]:
            labels = np.flatnonzero(owners == clusters[index]).tolist()
            sample = Sample.merge(
                [shard.sample(Draw(SAMPLE_SIZE, 0, label)) for label in labels], SAMPLE_SIZE
            )
            return sample.rows, sample.copies

        sums = tally.sums[clusters]
        for label in absorbed[np.isin(owners[absorbed], clusters)].tolist():
            sums[(clusters == owners[label]).argmax()] += tally.sums[label]
        return backend.score.represent(sums, members)

    centers = np.empty((n_updated, width), backend.score.dtype)
    changed, absorbed = np.arange(n_updated), np.empty(0, np.intp)
    while True:
        for span in row_spans(len(changed), width):
            centers[changed[span]] = represent(names[changed[span]])
        order = canonical_order(centers, supports)
        centers, supports, names = take_rows(centers, order), supports[order], names[order]
        anchors = _anchors(backend.link(centers, threshold), len(centers))
        stays = anchors == np.arange(len(anchors))
        if stays.all():
            break
        np.add.at(supports, anchors[~stays], supports[~stays])
        successors = np.arange(len(owners))
        successors[names] = names[anchors]
        owners = successors[owners]
        absorbed = np.append(absorbed, names[~stays])
        changed = np.flatnonzero(np.isin(np.flatnonzero(stays), anchors[~stays]))
        centers, supports, names = centers[stays], supports[stays], names[stays]
    kept = np.flatnonzero(supports >= params.min_support)[:budget]
    merged = n_updated - len(supports)
    return Clusters(take_rows(centers, kept), supports[kept], merged, len(tally.counts) - merged - len(kept))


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
