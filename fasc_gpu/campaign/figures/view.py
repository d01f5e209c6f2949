"""What the figures and the report are drawn from. Each table is worked out once."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fasc_gpu.analysis.peaks import Axis, Peaks, axis_of, find_peaks
from fasc_gpu.campaign.data import Data
from fasc_gpu.campaign.edits import UNCLASSIFIED, Edit, in_force
from fasc_gpu.campaign.figures.colors import DARK_GREY, GREY, campaign_colors, nth_color
from fasc_gpu.campaign.means import Means
from fasc_gpu.campaign.state import State
from fasc_gpu.campaign.tables import TABLES
from fasc_gpu.runtime.arrays import Array

if TYPE_CHECKING:
    from fasc_gpu.campaign.campaign import Campaign

MOST_CLUSTERS = 12  # that get a colour of their own where clusters stand in for types


@dataclass(eq=False)
class View:
    data: Data
    state: State
    edits: list[Edit]  # those that hold
    colors: Mapping[str, str]
    ions: bool  # whether to name them
    tables: dict[str, Any] = field(default_factory=dict)
    order: list[str] | None = None  # of the types to show, if not all by falling size

    @classmethod
    def of(cls, campaign: Campaign, tables: Mapping[str, Any] | None = None) -> View:
        data, edits = campaign._data, in_force(campaign._log)[0]
        # Without rules, nothing says that these are the spectra that the names of ions were made for.
        ions = bool(data.rules.text)
        return cls(data, campaign._state, edits, campaign_colors(data, edits), ions, dict(tables or {}))

    def table(self, name: str, **options: Any) -> Any:
        if options:
            return TABLES[name](self.data, self.state, **options)
        if name not in self.tables:
            self.tables[name] = TABLES[name](self.data, self.state)
        return self.tables[name]

    def shown(self, names: Iterable[str]) -> list[str]:
        present = list(names)
        return present if self.order is None else [name for name in self.order if name in present]

    @property
    def has_types(self) -> bool:
        return list(self.table("census").index) != [UNCLASSIFIED]

    @property
    def has_clusters(self) -> bool:
        return len(self.table("clusters")) > 0

    @functools.cached_property
    def axis(self) -> Axis:
        return axis_of(self.data.result)

    @functools.cached_property
    def cluster_means(self) -> Means:
        return self.data.means(self.state.labels, self.state.n_clusters + 1)

    @functools.cached_property
    def cluster_spectra(self) -> Array:
        return self.cluster_means.spectra

    def peaks(self, spectrum: Array) -> Peaks:
        return find_peaks(self.axis, spectrum, ions=self.ions)

    def peaks_of_type(self, name: str) -> Peaks:
        """The grey ones mix unlike particles, in whose mean one peak says nothing of another."""
        ions = self.ions and self.colors[name] not in (GREY, DARK_GREY)
        return find_peaks(self.axis, self.table("spectra")[name].to_numpy(), ions=ions)

    def largest_clusters(self) -> list[int]:
        return list(self.table("clusters")["particles"].nlargest(MOST_CLUSTERS).index)

    def by_cluster(self) -> View:
        """The largest clusters in the place of types."""
        largest = self.largest_clusters()
        names = ["outliers", "other clusters", *(f"Cluster {number}" for number in largest)]
        groups = np.ones(self.state.n_clusters + 1, np.int32)
        groups[largest], groups[-1] = range(2, len(names)), 0
        state = self.state.typed_by_cluster(groups, tuple(names))
        colors = dict(zip(names, [GREY, DARK_GREY, *map(nth_color, largest)], strict=True))
        return replace(self, state=state, colors=colors, tables={}, order=[*names[2:], *names[1::-1]])
