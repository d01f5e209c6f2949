"""The tables of a campaign, as DataFrames. Types come by falling size, with the unclassified last."""

from __future__ import annotations

from collections.abc import Callable
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from fasc_gpu.campaign.data import Data, hours_of
from fasc_gpu.campaign.merges import merges
from fasc_gpu.campaign.state import State
from fasc_gpu.runtime.arrays import Array, spans
from fasc_gpu.runtime.checks import check_integer

MAX_STEPS = 1_000_000
ROUND_STEPS = (
    "1s",
    "10s",
    "1min",
    "5min",
    "10min",
    "30min",
    "1h",
    "3h",
    "6h",
    "12h",
    "1D",
    "7D",
    "30D",
    "365D",
)
_SLICE = 2**20


class Unavailable(ValueError):
    """The campaign lacks what this table is made from."""


def type_order(state: State) -> list[int]:
    """The places in `type_names` of the types that have particles."""
    counts = np.bincount(state.part_types, state.parts.counts, len(state.type_names))
    return sorted(np.flatnonzero(counts).tolist(), key=lambda t: (t == 0, -counts[t], state.type_names[t]))


def _by_type(state: State, lines: Array, index: Any) -> Any:
    """`lines` has one for each of `type_names`, and becomes a column for each type."""
    order = type_order(state)
    return pd.DataFrame(lines[order].T, index, pd.Index([state.type_names[t] for t in order], name="type"))


def _count(groups: Array, n_groups: int, bins: Callable[[slice], Array], n_bins: int) -> Array:
    """Particles by group and bin. Bin -1 is left out, and group -1 is the last."""
    counts = np.zeros((n_groups, n_bins), np.int64)
    for span in spans(len(groups), _SLICE):
        found = bins(span)
        np.add.at(counts.reshape(-1), (groups[span] % n_groups * np.int64(n_bins) + found)[found >= 0], 1)
    return counts


def _median_sizes(data: Data, groups: Array, wanted: Any) -> Array:
    if data.sizes is None:
        return np.full(len(wanted), np.nan)
    return np.asarray(pd.Series(data.sizes, copy=False).groupby(groups).median().reindex(wanted))


def as_fractions(table: Any) -> Any:
    return table.div(table.sum(axis=1).where(lambda totals: totals > 0), axis=0)


def census(data: Data, state: State) -> Any:
    """`clusters` counts those that have a particle of the type."""
    order, cells = type_order(state), state.counts_by_type()
    counts = cells.sum(axis=0)[order]
    columns = {
        "particles": counts,
        "share": counts / data.n_particles,
        "clusters": (cells[:-1, order] > 0).sum(axis=0),
    }
    columns["median_size_um"] = _median_sizes(data, state.types, order)
    return pd.DataFrame(columns, pd.Index([state.type_names[t] for t in order], name="type"))


def clusters(data: Data, state: State) -> Any:
    """Those that have particles. A cluster's type is that of most of its particles."""
    cells = state.counts_by_type()[:-1]
    numbers = np.flatnonzero(cells.sum(axis=1))
    counts, most = cells.sum(axis=1)[numbers], cells.argmax(axis=1)[numbers]
    columns = {
        "type": pd.array([state.type_names[t] for t in most], "str"),
        "particles": counts,
        "share": counts / data.n_particles,
        "median_size_um": _median_sizes(data, state.labels, numbers),
        "strongest_peaks": strongest_peaks(
            data, data.means(state.labels, state.n_clusters + 1).spectra[numbers]
        ),
    }
    return pd.DataFrame(columns, pd.Index(numbers, name="cluster"))


def column_index(data: Data) -> Any:
    mz, names = data.result.mz, data.result.names
    return pd.Index(names or range(data.n_columns), name="column") if mz is None else pd.Index(mz, name="mz")


def strongest_peaks(data: Data, spectra: Array, most: int = 6) -> list[str]:
    titles = column_index(data)
    lines = []
    for sizes in map(np.abs, spectra):
        columns = [c for c in np.argsort(-sizes, kind="stable")[:most] if sizes[c] > 0.05 * sizes.max()]
        lines.append(" ".join(f"{titles[c]:g}" if titles.name == "mz" else str(titles[c]) for c in columns))
    return lines


def known_times(data: Data) -> Array:
    if data.times is None or np.isnat(data.times).all():
        raise Unavailable("These particles have no times. If a column holds them, analyze with time_column.")
    return data.times


def time_step(times: Array, every: Any) -> np.timedelta64:
    """By default, a round step that gives at most 200 of them and about 30 particles or more in each."""
    length = np.nanmax(times) - np.nanmin(times)
    if every is None:
        most = np.clip(len(times) // 30, 10, 200)
        every = next((step for step in ROUND_STEPS if length <= most * pd.Timedelta(step)), ROUND_STEPS[-1])
    try:
        spelled = (
            every.replace("H", "h").replace("d", "D") if isinstance(every, str) and len(every) < 5 else every
        )
        valid = isinstance(every, timedelta | np.timedelta64) or any(map(str.isalpha, every))
        step = np.timedelta64(pd.Timedelta(spelled).to_pytimedelta(), "us") if valid else None
    except (ValueError, TypeError, AttributeError, OverflowError):
        step = None
    if step is None or not step > np.timedelta64(0, "us"):
        raise ValueError(f'every must be a length of time such as "10min", "1h" or "1D", not {every!r}.')
    if length // step >= MAX_STEPS:
        raise ValueError(f"every={every!r} gives over {MAX_STEPS:,} steps. Choose a longer one.")
    return step


def time(data: Data, state: State, *, every: Any = None, fractions: bool = False) -> Any:
    """By the start of each step. A step without any particle was not sampled, and is NaN rather than 0."""
    times = known_times(data)
    step = time_step(times, every)
    first, last = (
        int(end.astype(np.int64) // step.astype(np.int64)) for end in (np.nanmin(times), np.nanmax(times))
    )

    def steps(span: slice) -> Array:
        return np.where(
            np.isnat(times[span]), -1, times[span].view(np.int64) // step.astype(np.int64) - first
        )

    counts = _count(state.types, len(state.type_names), steps, last - first + 1)
    starts = pd.Index(np.datetime64(0, "us") + np.arange(first, last + 1) * step, name="time")
    table = _by_type(state, np.where(counts.any(axis=0), counts, np.nan), starts)
    return as_fractions(table) if fractions else table


def diurnal(data: Data, state: State, *, fractions: bool = False) -> Any:
    """The mean count in each hour of the day, over the days on which that hour has any particle."""
    hourly = time(data, state, every="1h")
    table = hourly.groupby(hours_of(hourly.index.to_numpy()).astype(int)).mean()
    table = table.reindex(pd.RangeIndex(24, name="hour"))
    return as_fractions(table) if fractions else table


def size(data: Data, state: State, *, bins_per_decade: int = 16, fractions: bool = False) -> Any:
    """By the lower edge of each bin, in micrometres. The edges are powers of 10 ** (1 / bins_per_decade)."""
    sizes, per_decade = data.sizes, check_integer("bins_per_decade", bins_per_decade, high=1000)
    usable = None if sizes is None else np.isfinite(sizes) & (sizes > 0)
    if sizes is None or usable is None or not usable.any():
        raise Unavailable("These particles have no sizes. If a column holds them, analyze with size_column.")
    ends = np.array([sizes.min(where=usable, initial=np.inf), sizes.max(where=usable, initial=0)])
    low, high = np.floor(np.log10(ends) * per_decade)
    edges = 10 ** (
        np.arange(low - 1, high + 2) / per_decade
    )  # with one to spare, as the logarithm is rounded
    first, last = np.searchsorted(edges, ends, side="right")
    edges = edges[first - 1 : last]

    def bins(span: slice) -> Array:
        return np.where(usable[span], np.searchsorted(edges, sizes[span], side="right") - 1, -1)

    counts = _count(state.types, len(state.type_names), bins, len(edges))
    table = _by_type(state, counts, pd.Index(edges, name="size_from_um"))
    return as_fractions(table) if fractions else table


def spectra(data: Data, state: State) -> Any:
    """The mean, over a type's particles, of each peak's share of its polarity's total."""
    return _by_type(state, data.means(state.types, len(state.type_names)).spectra, column_index(data))


def peaks(data: Data, state: State) -> Any:
    """The share of a type's particles that have each peak."""
    return _by_type(state, data.means(state.types, len(state.type_names)).frequencies, column_index(data))


def mixing(data: Data, state: State) -> Any:
    """The share of a type's particles that have each tag."""
    n_types = len(state.type_names)
    tagged = np.array([np.bincount(state.types[tag], minlength=n_types) for tag in state.tags.values()])
    shares = tagged.reshape(-1, n_types) / np.maximum(np.bincount(state.types, minlength=n_types), 1)
    return _by_type(state, shares.T, pd.Index(list(state.tags), name="tag")).T


def rare(data: Data, state: State) -> Any:
    """The groups of `find_rare`, the most novel first."""
    groups, numbers = data.rare, np.arange(len(data.rare.counts))
    members = np.flatnonzero(groups.labels >= 0)
    columns: dict[str, Any] = {"particles": groups.counts, "novelty": groups.novelty}
    if groups.bunching is not None:
        columns |= {"first": groups.first, "last": groups.last, "bunching": groups.bunching}
    sizes = np.full(len(members), np.nan) if data.sizes is None else data.sizes[members]
    columns["median_size_um"] = (
        pd.Series(sizes).groupby(groups.labels[members]).median().reindex(numbers).to_numpy()
    )
    columns["strongest_peaks"] = strongest_peaks(data, groups.centers)
    return pd.DataFrame(columns, pd.Index(numbers, name="group"))


def comparison(data: Data, state: State) -> Any:
    """This campaign's census beside that of the one whose centres it has, as that stood at the time."""
    if data.record.earlier is None:
        raise Unavailable("Only a campaign that was made by apply has another to be compared with.")
    columns = ["particles", "share", "median_size_um"]
    earlier = pd.DataFrame.from_dict(data.record.earlier["census"], orient="index", columns=columns).astype(
        float
    )
    table = pd.concat([earlier.add_prefix("earlier_"), census(data, state)[columns]], axis=1).rename_axis(
        "type"
    )
    table = table.fillna(dict.fromkeys(["earlier_particles", "earlier_share", "particles", "share"], 0))
    return table.astype({"earlier_particles": np.int64, "particles": np.int64})


TABLES: dict[str, Callable[..., Any]] = {
    table.__name__: table
    for table in (census, time, diurnal, size, spectra, peaks, mixing, rare, clusters, merges, comparison)
}
