"""`Selection`: some of a campaign's particles, and the tables that describe them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from fasc_gpu.campaign import edits
from fasc_gpu.campaign.inspecting.bins import Dimension
from fasc_gpu.campaign.inspecting.inspector import Inspector
from fasc_gpu.campaign.inspecting.members import Members
from fasc_gpu.campaign.means import Means, measure_means
from fasc_gpu.campaign.query_syntax import all_of
from fasc_gpu.campaign.state import State
from fasc_gpu.campaign.tables import Unavailable, column_index
from fasc_gpu.io.writers.results import free_names, write_frame, write_rows
from fasc_gpu.runtime.arrays import Array, spans
from fasc_gpu.runtime.checks import check_choice
from fasc_gpu.runtime.progress import stage
from fasc_gpu.runtime.threads import run_tasks

_DIMENSIONS = {"time": "time", "diurnal": "hour", "size": "size"}
TABLES = ("spectrum", "members", "particles", "types", *_DIMENSIONS)

_LONGEST_LISTED = 8
_DECIMALS = 6  # of a share in a CSV file, to keep it short
_LEAST_FOR_A_THREAD = 2**18  # particles


class _Counts(NamedTuple):
    chosen: Array  # bool, for each particle
    tallies: Array  # of the chosen, in each run of particles
    by_cell: Array  # whatever the brushes
    by_part: Array


class Selection:
    """Made by `Campaign.inspect`. Later edits do not change its tables.

    `query` selects the same particles, for `select`, `assign`, `tag` or `recluster`. `len` counts them.
    """

    def __init__(
        self,
        inspector: Inspector,
        state: State,
        selection: Any,
        where: str | None,
        ranges: Mapping[str, Any],
        every: Any,
    ) -> None:
        self._inspector, self._data, self._state = inspector, inspector.data, state
        self._grid, self._wanted = inspector.grid(every), np.ones(len(state.part_types), bool)
        self._mask: Array | None = None
        rules = [] if selection is None else [edits.selection_of(selection, state)]
        rules += [] if where is None else [{"query": where}]
        for rule in rules:
            if (parts := edits.parts_chosen_by(rule, state)) is not None:
                self._wanted &= parts
            else:
                mask = inspector.mask(rule["query"], state)
                self._mask = mask if self._mask is None else self._mask & mask
        self._brushes = {
            name: self._dimension(name).bins_within(ends) for name, ends in ranges.items() if ends is not None
        }
        terms = [rule.get("query") or _clusters_query(rule["clusters"]) for rule in rules]
        terms += [self._dimension(name).query(bins) for name, bins in self._brushes.items()]
        self.query = all_of(terms) if terms else "cluster >= -1"
        while self.query in state.type_names:  # A tag's bare name would be taken for the type's.
            self.query = f"({self.query})"
        # A list of clusters reads better in the log, and may be longer than a query.
        self._for_edits = (
            rules[0].get("clusters", self.query) if len(terms) == len(rules) == 1 else self.query
        )

    def __len__(self) -> int:
        return int(self._by_part.sum())

    def __repr__(self) -> str:
        return f"Selection of {len(self):,} particles: {self.query}"

    def table(self, name: str, *, minus: Selection | None = None) -> Any:
        """A DataFrame: "spectrum", "members", "particles", "types", "time", "diurnal" or "size".

        With `minus`, the spectrum has that selection's mean too, and the difference.
        """
        if check_choice("name", name, TABLES) == "spectrum":
            return self._spectrum(minus)
        if minus is not None:
            raise ValueError(f"minus is for the spectrum, and not for {name}.")
        if name in ("members", "particles"):
            return self._particles(self._members.rows if name == "members" else self._rows())
        if name == "types":
            counts = pd.Series(self._by_type(), pd.Index(self._state.type_names, name="type"))
            return counts[counts > 0].sort_values(ascending=False, kind="stable").to_frame("particles")
        dimension = self._dimension(_DIMENSIONS[name])
        selected, rest = (counts[:-1] for counts in self._histogram(dimension))
        starts = dimension.edges[:-1].astype(int) if name == "diurnal" else dimension.edges[:-1]
        index = pd.Index(starts, name="size_from_um" if name == "size" else dimension.name)
        return pd.DataFrame({"selected": selected, "rest": rest}, index)

    def _save(self, name: str, path: Path, minus: Selection | None = None) -> None:
        """As CSV. The particles are never held whole."""
        if name != "particles":
            return write_frame(path, self.table(name, minus=minus))
        rows = self._rows()
        with stage(False, "Exporting", "particles", len(rows)) as advance:

            def own(span: slice) -> dict[str, Any]:
                advance(span.stop - span.start)
                return self._own_columns(rows[span], _DECIMALS)

            write_rows(path, len(rows), self._data.metadata, own, rows)

    def _dimension(self, name: str) -> Dimension:
        if name not in self._grid.dimensions:
            what = "size" if name == "size" else "time"
            raise Unavailable(f"These particles have no {what}s. If a column holds them, give {what}_column.")
        return self._grid.dimensions[name]

    @property
    def _is_whole_parts(self) -> bool:
        return self._mask is None and not self._brushes

    @functools.cached_property
    def _counts(self) -> _Counts:
        from fasc_gpu.campaign.kernels import RUN, count_selected

        n, n_threads, cells = self._data.n_particles, self._data.index.n_threads, self._grid.cells
        chosen, tallies = np.empty(n, bool), np.empty(-(-n // RUN), np.int64)
        brushed, mask = self._grid.brushed(self._brushes), chosen[:0] if self._mask is None else self._mask

        def count(runs: slice) -> tuple[Array, Array]:
            rows = slice(runs.start * RUN, runs.stop * RUN)
            found = np.zeros(len(brushed), np.int64), np.zeros(len(self._wanted), np.int64)
            given = self._state.parts.of_particle[rows], self._wanted, mask[rows], cells.of_particle[rows]
            count_selected(*given, brushed, chosen[rows], tallies[runs], *found)
            return found

        each = max(-(-len(tallies) // n_threads), _LEAST_FOR_A_THREAD // RUN)
        by_cell, by_part = zip(*run_tasks(count, spans(len(tallies), each), n_threads, True), strict=True)
        return _Counts(chosen, tallies, functools.reduce(np.add, by_cell), functools.reduce(np.add, by_part))

    @property
    def _by_part(self) -> Array:
        return self._state.parts.counts * self._wanted if self._is_whole_parts else self._counts.by_part

    def _by_type(self) -> Array:
        return np.bincount(self._state.part_types, self._by_part, len(self._state.type_names)).astype(
            np.int64
        )

    def _histogram(self, dimension: Dimension) -> tuple[Array, Array]:
        """The selected and the rest, within the other brushes. The last bin is of those in no other."""
        inside = self._grid.brushed(self._brushes, without=dimension.name)
        selected, everything = (
            np.bincount(dimension.of_cell[inside], counts[inside], len(dimension.edges)).astype(np.int64)
            for counts in (self._counts.by_cell, self._grid.cells.counts)
        )
        return selected, everything - selected

    @functools.cached_property
    def _members(self) -> Members:
        return Members.of(self._data, self._state, self._counts.chosen, self._counts.tallies)

    def _means(self, go_on: Callable[[], object] = lambda: None) -> Means:
        """Of every particle. `go_on` is called often, and may raise."""
        if self._is_whole_parts:
            return self._inspector.facts(self._state).means_of(self._wanted)
        both = measure_means(self._data.index, self._counts.chosen.view(np.uint8), 2, go_on)
        return Means(*(table[1:] for table in both))

    def _spectrum(self, minus: Selection | None) -> Any:
        means = self._means()
        columns = {"mean": means.spectra[0], "share_with_peak": means.frequencies[0]}
        if minus is not None:
            if not isinstance(minus, Selection) or minus._data is not self._data:
                raise ValueError("minus must be a selection that inspect made of the same campaign.")
            other = minus._means().spectra[0]
            columns |= {"other_mean": other, "difference": columns["mean"] - other}
        return pd.DataFrame(columns, column_index(self._data))

    def _rows(self) -> Array:
        return np.flatnonzero(self._counts.chosen)

    def _own_columns(self, rows: Array, decimals: int | None = None) -> dict[str, Any]:
        state, ions = self._state, self._members.columns
        types = state.part_types[state.parts.of_particle[rows]]
        own = {"label": state.labels[rows], "type": pa.DictionaryArray.from_arrays(types, state.type_names)}
        own |= {name: tag[rows] for name, tag in state.tags.items()}
        names = free_names([self._data.term(column) for column in ions], list(own))
        shares = self._data.index.shares(rows, ions)
        return own | dict(zip(names, shares if decimals is None else shares.round(decimals), strict=True))

    def _particles(self, rows: Array) -> Any:
        own, given = pa.table(self._own_columns(rows)).to_pandas(), self._data.metadata
        if given is not None:
            given = self._data.typed(given).iloc[rows].reset_index(drop=True)
            own = pd.concat([given.set_axis(free_names(list(given), ["row", *own]), axis=1), own], axis=1)
        return own.set_axis(pd.Index(rows, name="row"))


def _clusters_query(numbers: list[int]) -> str:
    """Long runs are written as ranges, since a query has a limit to its length."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    terms = [f"{run[0]} <= cluster <= {run[-1]}" for run in runs if len(run) > _LONGEST_LISTED]
    if listed := [str(number) for run in runs if len(run) <= _LONGEST_LISTED for number in run]:
        terms.append(f"cluster == {listed[0]}" if len(listed) == 1 else f"cluster in ({', '.join(listed)})")
    return " or ".join(terms)
