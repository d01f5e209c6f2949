"""Each particle's cluster, type and tags at one point of the log."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fasc_gpu.campaign.partition import Partition
from fasc_gpu.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class State:
    """An edit makes a new state, and leaves the arrays of the old one as they are.

    The particles of a *part* have one cluster and one type. So an edit of whole clusters or types changes a
    number for each part, and touches no particle.
    """

    labels: Array  # int32: each particle's cluster, or -1
    n_clusters: int
    parts: Partition
    part_labels: Array
    part_types: Array  # int32: places in `type_names`
    type_names: tuple[str, ...]  # "unclassified" first; a name stays when its last particle leaves
    tags: Mapping[str, Array] = field(default_factory=dict)  # bool
    skipped: frozenset[tuple[int, int]] = frozenset()  # pairs of clusters not to propose, the lower first

    @classmethod
    def of(cls, labels: Array, n_clusters: int, types: Array, type_names: tuple[str, ...]) -> State:
        n_types = np.int64(len(type_names))
        parts = Partition.by(
            lambda span: (labels[span] + 1) * n_types + types[span],
            len(labels),
            (n_clusters + 1) * len(type_names),
        )
        clusters, part_types = divmod(parts.codes, n_types)
        return cls(labels, n_clusters, parts, clusters - 1, part_types.astype(np.int32), type_names)

    @functools.cached_property
    def types(self) -> Array:
        """int32: each particle's place in `type_names`."""
        return np.asarray(self.part_types[self.parts.of_particle])

    def counts_by_type(self) -> Array:
        """Particles by cluster and type. The outliers come last."""
        counts = np.zeros((self.n_clusters + 1, len(self.type_names)), np.int64)
        np.add.at(counts, (self.part_labels, self.part_types), self.parts.counts)
        return counts

    def main_types(self) -> Array:
        """For each cluster and then the outliers, the type of most of its particles."""
        return np.asarray(self.counts_by_type().argmax(axis=1))

    def with_typed_parts(self, parts: Array, name: str) -> State:
        names, place = self._naming(name)
        return replace(self, part_types=np.where(parts, place, self.part_types), type_names=names)

    def with_typed_particles(self, particles: Array, name: str) -> State:
        names, place = self._naming(name)
        types = np.where(particles, place, self.part_types[self.parts.of_particle])
        return self.divided_anew(self.labels, self.n_clusters, types, names)

    def divided_anew(self, labels: Array, n_clusters: int, types: Array, names: tuple[str, ...]) -> State:
        return replace(State.of(labels, n_clusters, types, names), tags=self.tags, skipped=self.skipped)

    def typed_by_cluster(self, types: Array, names: tuple[str, ...]) -> State:
        """`types` has one for each cluster, and then one for the outliers."""
        return replace(self, part_types=types[self.part_labels].astype(np.int32), type_names=names)

    def _naming(self, name: str) -> tuple[tuple[str, ...], np.int32]:
        names = self.type_names if name in self.type_names else (*self.type_names, name)
        return names, np.int32(names.index(name))
