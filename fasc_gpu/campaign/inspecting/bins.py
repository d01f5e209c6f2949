"""Bins of time, hour of the day and size. A particle's *cell* is its three bins together."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fasc_gpu.campaign.data import Data
from fasc_gpu.campaign.partition import Partition
from fasc_gpu.campaign.query_syntax import quote
from fasc_gpu.campaign.tables import ROUND_STEPS, time_step
from fasc_gpu.runtime.arrays import Array

MOST_STEPS = 1000
_SIZES_PER_DECADE, _MOST_SIZES = 16, 128
_STRAY_BEYOND = 3  # times the length of the campaign
_HOUR = 3_600_000_000  # microseconds


class Dimension(NamedTuple):
    name: str  # in queries
    edges: Array
    of_cell: Array  # each cell's bin; one past the last if its particles are in none

    def bins_within(self, ends: Any) -> range:
        """Those that overlap the range from a first value to below a second."""
        try:
            zoned = self.name == "time" and any(pd.Timestamp(end).tzinfo for end in ends)
            low, high = np.array([] if zoned else ends, self.edges.dtype)
            first, stop = np.searchsorted(self.edges, low, "right") - 1, np.searchsorted(self.edges, high)
            bins = range(max(int(first), 0), min(int(stop), len(self.edges) - 1) if low < high else 0)
        except (TypeError, ValueError, OverflowError):
            bins = range(0)
        if not bins:
            reach = f"{self.spell(0)} to {self.spell(-1)}{', with no zone' * (self.name == 'time')}"
            raise ValueError(f"{self.name} must be two rising values within {reach}, not {ends!r:.80}.")
        return bins

    def spell(self, edge: int) -> str:
        if self.name == "time":
            return quote(str(np.datetime_as_string(self.edges[edge], "auto")).replace("T", " "))
        return f"{self.edges[edge]:g}"

    def query(self, bins: range) -> str:
        return f"{self.spell(bins.start)} <= {self.name} < {self.spell(bins.stop)}"


class Grid:
    """`dimensions` lacks those that no particle has a value for."""

    def __init__(self, data: Data, every: Any) -> None:
        times, sizes = data.times, data.sizes
        self.steps: list[str] = []  # the round values of `every` that give a sensible number of bins
        edges: dict[str, Array] = {}
        if times is not None and not np.isnat(times).all():
            usual = _without_strays(times[~np.isnat(times)])
            ends, step = np.array([usual.min(), usual.max()]), time_step(usual, every)
            edges |= {"time": _time_edges(ends, step), "hour": np.arange(25.0)}
            if every is not None and len(edges["time"]) > MOST_STEPS + 1:
                raise ValueError(f"every={every!r} gives over {MOST_STEPS:,} steps. Choose a longer one.")
            lengths = {name: np.ptp(ends) // time_step(ends[:1], name) for name in ROUND_STEPS}
            self.steps = [name for name, length in lengths.items() if 2 <= length < MOST_STEPS - 1]
        if sizes is not None and len(found := _size_edges(sizes)):
            edges["size"] = found
        shape = tuple(map(len, edges.values()))

        def codes_of(span: slice) -> Array:
            codes = np.zeros(span.stop - span.start, np.int64)
            for name, own in edges.items():
                codes = codes * len(own) + _bins(name, own, (sizes if name == "size" else times), span)
            return codes

        self.cells = Partition.by(codes_of, data.n_particles, int(np.prod(shape)))
        bins = np.unravel_index(self.cells.codes, shape) if shape else ()
        self.dimensions = {
            name: Dimension(name, edges[name], own) for name, own in zip(edges, bins, strict=True)
        }

    def brushed(self, brushes: Mapping[str, range], without: str | None = None) -> Array:
        """Which cells lie within all these bins."""
        inside = np.ones(len(self.cells.codes), bool)
        for name in brushes.keys() - {without}:
            bins = self.dimensions[name].of_cell
            inside &= (bins >= brushes[name].start) & (bins < brushes[name].stop)
        return inside


def _without_strays(times: Array) -> Array:
    """A few wrong dates, such as 1970 from an unset clock, would squeeze all others into one bin."""
    some = np.sort(times[:: len(times) // 100_000 + 1])
    n_trimmed = max(len(some) // 1000, int(len(some) >= 100))
    first, last = some[n_trimmed], some[-1 - n_trimmed]
    reach = max(_STRAY_BEYOND * (last - first).astype(np.int64), 24 * _HOUR)
    ticks = times.view(np.int64)
    return np.asarray(
        times[(ticks >= first.astype(np.int64) - reach) & (ticks <= last.astype(np.int64) + reach)]
    )


def _time_edges(ends: Array, step: np.timedelta64) -> Array:
    first, last = ends.astype(np.int64) // step.astype(np.int64)
    return np.asarray(np.datetime64(0, "us") + np.arange(first, last + 2) * step)


def _size_edges(sizes: Array) -> Array:
    """Rounded to three digits, so that a short query says exactly which particles some bins hold."""
    usable = (sizes > 1e-300) & (sizes < 1e300)
    if not usable.any():
        return np.empty(0)
    ends = np.array([sizes.min(where=usable, initial=np.inf), sizes.max(where=usable, initial=0)], float)
    low, high = np.log10(ends)
    per_decade = min(_SIZES_PER_DECADE, _MOST_SIZES / max(high - low, 1))
    powers = np.arange(np.floor(low * per_decade) - 1, np.floor(high * per_decade) + 3) / per_decade
    edges = np.array([float(f"{edge:.3g}") for edge in 10 ** powers.clip(-307, 307)])
    first, last = np.searchsorted(edges, ends, side="right")
    return edges[first - 1 : last + 1]


def _bins(name: str, edges: Array, values: Any, span: slice) -> Array:
    missing, values = len(edges) - 1, values[span]
    if name == "size":  # NaN sorts last, and what lies below the first edge wraps round to there
        return np.asarray((np.searchsorted(edges, values, side="right") - 1) % len(edges))
    ticks = values.view(np.int64)
    if name == "hour":
        return np.where(np.isnat(values), missing, ticks // _HOUR % 24)
    first, second = edges[:2].view(np.int64)
    return np.where((values >= edges[0]) & (values < edges[-1]), (ticks - first) // (second - first), missing)
