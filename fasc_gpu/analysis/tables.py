"""Per-row values reduced to counts by cluster and bin, a slice of rows at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fasc_gpu.result import Result
from fasc_gpu.runtime.arrays import Array, spans

SLICE = 2**18

_MOST_TIME_BINS, _SIZE_BINS, _SIMILARITY_BINS = 100, 40, 30
_MINUTE, _HOUR, DAY = 60, 3600, 86400
_STEPS = (
    *(1, 2, 5, 10, 30),
    *(n * _MINUTE for n in (1, 2, 5, 10, 15, 30)),
    *(n * _HOUR for n in (1, 2, 3, 6, 12)),
    *(n * DAY for n in (1, 2, 7, 14, 30)),
)
_DRAWABLE = np.array(["1000", "9000"], "M8[s]").astype(np.int64)  # Matplotlib's calendar ends at 1 and 9999


class Table(NamedTuple):
    edges: Array  # (n_bins + 1,)
    counts: Array  # int64 (n_clusters + 1, n_bins). Outliers come last, so a label indexes it.


def by_time(result: Result, times: Array) -> Table | None:
    """Bins of a round length that start on a round time. None if no row has a time."""

    def seconds(span: slice) -> Array:
        values = times[span].astype("M8[s]").astype(np.int64)  # NaT is the lowest integer
        return np.where((values >= _DRAWABLE[0]) & (values < _DRAWABLE[1]), values, np.nan)

    if (extent := _extent(result, seconds)) is None:
        return None
    first, last = map(int, extent)
    least = (last - first) / _MOST_TIME_BINS
    step = next((step for step in _STEPS if step >= least), int(np.ceil(least / DAY)) * DAY)
    edges = np.arange(first // step, last // step + 2) * step
    return Table(edges.astype("M8[s]"), _count(result, seconds, edges))


def by_size(result: Result, sizes: Array) -> Table | None:
    """Bins of equal ratio. None if no row has a size above zero."""

    def usable(span: slice) -> Array:
        values = sizes[span].astype(np.float64)
        return np.where(np.isfinite(values) & (values > 0), values, np.nan)

    if (extent := _extent(result, usable)) is None:
        return None
    edges = np.geomspace(extent[0] / 1.05, extent[1] * 1.05, _SIZE_BINS + 1)
    return Table(edges, _count(result, usable, edges))


def by_similarity(result: Result, outliers: bool = False) -> Table:
    """Members from `tau_intra` up to the best of them, or outliers from the worst of them up to it."""
    tau = result.params["tau_intra"]

    def chosen(span: slice) -> Array:
        return np.where((result.labels[span] < 0) == outliers, result.similarities[span], np.nan)

    low, high = _extent(result, chosen) or (tau, tau)
    if outliers:
        low, high = min(low, tau - 0.01), tau
    else:
        top = result._model.score.highest
        low, high = tau, top if top == 1 and high < 1.01 else high
        low = min(low, high - 0.01)
    edges = np.linspace(low, high, _SIMILARITY_BINS + 1)
    return Table(edges, _count(result, chosen, edges))


def _extent(result: Result, values: Callable[[slice], Array]) -> tuple[float, float] | None:
    low, high = np.inf, -np.inf
    for span in spans(len(result.labels), SLICE):
        part = values(span)
        low, high = np.fmin.reduce(part, initial=low), np.fmax.reduce(part, initial=high)
    return (float(low), float(high)) if low <= high else None


def _count(result: Result, values: Callable[[slice], Array], edges: Array) -> Array:
    """NaN is left out, and the end bins take what rounding spills."""
    counts = np.zeros((len(result.counts) + 1, len(edges) - 1), np.int64)
    for span in spans(len(result.labels), SLICE):
        part = values(span)
        known = ~np.isnan(part)
        bins = np.searchsorted(edges[1:-1], part[known], side="right")
        # A flat index is many times faster than a pair, and -1 still lands in the last row.
        np.add.at(counts.reshape(-1), result.labels[span][known] * np.int64(counts.shape[1]) + bins, 1)
    return counts
