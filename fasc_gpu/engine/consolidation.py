"""The paper's second phase: update the centres, merge those that came too close, dissolve the weak."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fasc_gpu.backends.protocol import Backend, Draw, Graph, Sample, Shard, Tally
from fasc_gpu.engine.params import Params
from fasc_gpu.engine.state import canonical_order, suits_csr
from fasc_gpu.runtime.arrays import Array, Csr, Rows, join_rows, spans, sum_rows, take_rows, to_csr, to_dense
from fasc_gpu.similarity.score import SAMPLE_SIZE


class Clusters(NamedTuple):
    centers: Rows
    supports: Array
    merged: int
    dissolved: int


def consolidate(tally: Tally, shard: Shard, backend: Backend, params: Params, budget: int | None) -> Clusters:
    """`shard` still holds the labels that `tally` sums up."""
    threshold = backend.score.threshold(params.tau_inter)
    names = np.flatnonzero(tally.counts)  # each cluster goes by its anchor's label
    owners = np.arange(len(tally.counts))  # for each label, the cluster that has its rows now
    supports, n_updated, score = tally.counts[names], len(names), backend.score
    as_csr = suits_csr(tally.sums, n_updated, score)

    def represent(clusters: Array) -> Rows:
        """The centres of the clusters with these names."""

        def members(index: int) -> tuple[Csr, Array]:
            labels = np.flatnonzero(owners == clusters[index]).tolist()
            sample = Sample.merge(
                [shard.sample(Draw(SAMPLE_SIZE, 0, label)) for label in labels], SAMPLE_SIZE
            )
            return sample.rows, sample.copies

        places = np.full(len(owners), -1)
        places[clusters] = np.arange(len(clusters))
        sums = sum_rows(tally.sums, places[owners], len(clusters))
        return (
            score.represent_sparse(to_csr(sums), members)
            if as_csr
            else score.represent(to_dense(sums), members)
        )

    centers: Rows = np.empty((0, tally.sums.shape[1]), score.dtype)
    changed, kept = np.arange(n_updated), np.empty(0, np.intp)  # `centers` are those of the kept
    while True:
        parts = [represent(names[changed[span]]) for span in _spans(len(changed), tally.sums, as_csr)]
        centers = take_rows(join_rows([centers, *parts]), np.argsort(np.append(kept, changed)))
        del parts
        order = canonical_order(centers, supports)
        centers, supports, names = take_rows(centers, order), supports[order], names[order]
        anchors = _anchors(backend.link(centers, threshold), len(names))
        stays = anchors == np.arange(len(anchors))
        if stays.all():
            break
        np.add.at(supports, anchors[~stays], supports[~stays])
        successors = np.arange(len(owners))
        successors[names] = names[anchors]
        owners = successors[owners]
        grown = np.isin(np.arange(len(anchors)), anchors[~stays])
        changed, kept = np.flatnonzero(grown[stays]), np.flatnonzero(~grown[stays])
        centers, supports, names = take_rows(centers, stays & ~grown), supports[stays], names[stays]
    kept = np.flatnonzero(supports >= params.min_support)[:budget]
    merged = n_updated - len(supports)
    return Clusters(take_rows(centers, kept), supports[kept], merged, len(tally.counts) - merged - len(kept))


def _spans(n_clusters: int, sums: Rows, as_csr: bool) -> Iterator[slice]:
    """So few clusters at a time that their temporaries stay small."""
    values = (
        sums.size / max(sums.shape[0], 1) if as_csr else sums.shape[1]
    )  # of CSR, `size` counts those stored
    return spans(n_clusters, int(2**18 / max(values, 1)))


def _anchors(graph: Graph, n_centers: int) -> Array:
    """In order, each centre not yet absorbed takes in its later neighbours that are not either."""
    anchors = np.arange(n_centers)
    free = np.ones(n_centers, bool)
    for center in np.flatnonzero(graph.linked()).tolist():
        if free[center]:
            absorbed = free & graph.neighbours(center)
            anchors[absorbed] = center
            free[absorbed] = free[center] = False
    return anchors
