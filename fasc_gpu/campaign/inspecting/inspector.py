"""What is worked out once for a campaign, so that each look at a selection is quick."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Hashable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from fasc_gpu.analysis.peaks import Axis, Peaks, axis_of, find_peaks
from fasc_gpu.campaign.data import Data
from fasc_gpu.campaign.inspecting.bins import Grid
from fasc_gpu.campaign.inspecting.medians import Medians, by_size
from fasc_gpu.campaign.means import Means
from fasc_gpu.campaign.merges import Pairs, polarities
from fasc_gpu.campaign.partition import Partition
from fasc_gpu.campaign.state import State
from fasc_gpu.runtime.arrays import Array

Value = TypeVar("Value")

_SKETCHED_PEAKS = 12
_NUMBERS = itertools.count()


class Summary(NamedTuple):
    """Of a type, a cluster, or what the two share."""

    particles: int
    median_size: float
    places: list[float]  # of the strongest peaks
    heights: list[int]  # in percent of the polarity's tallest, and below 0 for negative ions

    @classmethod
    def of(cls, particles: int, median_size: float, peaks: Peaks) -> Summary:
        heights = np.rint(100 * peaks.heights[:_SKETCHED_PEAKS]).astype(int)
        return cls(particles, median_size, peaks.places[:_SKETCHED_PEAKS].tolist(), heights.tolist())


class PartFacts:
    def __init__(self, inspector: Inspector, parts: Partition) -> None:
        data, self.axis, self.number = inspector.data, inspector.axis, next(_NUMBERS)
        self.means = data.means(parts.of_particle, len(parts.counts))
        self._medians = Medians(data.sizes, inspector.by_size, parts)
        self._summaries: dict[tuple[int, ...], Summary] = {}

    def means_of(self, parts: Any) -> Means:
        return Means(*(table[parts].sum(axis=0, keepdims=True) for table in self.means))

    def summary(self, parts: tuple[int, ...]) -> Summary:
        if parts not in self._summaries:
            means = self.means_of(list(parts))
            peaks = find_peaks(self.axis, means.spectra[0], ions=False)
            self._summaries[parts] = Summary.of(int(means.counts[0]), self._medians.of(parts), peaks)
        return self._summaries[parts]


class Inspector:
    def __init__(self, data: Data) -> None:
        self.data = data
        self._facts, self._grids = _Recent[PartFacts](2), _Recent[Grid](1)
        self._pairs = _Recent[tuple[Array, Pairs]](2)
        self._masks: list[tuple[str, State | None, Array]] = []

    @functools.cached_property
    def axis(self) -> Axis:
        return axis_of(self.data.result)

    @functools.cached_property
    def by_size(self) -> Array:
        return by_size(self.data.sizes)

    def grid(self, every: Any) -> Grid:
        return self._grids.get(repr(every), lambda: Grid(self.data, every))

    def facts(self, state: State) -> PartFacts:
        return self._facts.get(state.parts, lambda: PartFacts(self, state.parts))

    def pairs(self, state: State) -> Pairs:
        def make() -> tuple[Array, Pairs]:
            means = self.facts(state).means.merged(state.part_labels, state.n_clusters + 1)
            # The labels are held so that their id is not given to another array.
            return state.labels, Pairs(polarities(means.spectra[:-1], self.data.result.mz))

        return self._pairs.get(id(state.labels), make)[1]

    def mask(self, query: str, state: State) -> Array:
        """The last few are kept, and survive an edit if the query did not ask for the state."""
        for known, needed, mask in self._masks:
            if known == query and needed in (None, state):
                return mask
        asked: list[State] = []

        def ask() -> State:
            asked.append(state)
            return state

        mask = self.data.select(query, ask)
        current = [entry for entry in self._masks if entry[1] in (None, state)]
        self._masks = [*current[-3:], (query, state if asked else None, mask)]
        return mask


class _Recent(Generic[Value]):
    """Threads may share it. At worst, two make the same value."""

    def __init__(self, most: int) -> None:
        self.most, self.values = most, dict[Hashable, Value]()

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        value = known[key] if key in (known := self.values) else make()
        others = [item for item in self.values.items() if item[0] != key]
        self.values = dict([*others, (key, value)][-self.most :])
        return value
