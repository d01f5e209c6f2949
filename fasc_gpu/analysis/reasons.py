"""Why rows are outliers."""

from __future__ import annotations

import numpy as np

from fasc_gpu.analysis.style import counted
from fasc_gpu.analysis.tables import SLICE
from fasc_gpu.result import Result
from fasc_gpu.runtime.arrays import Array, Rows, spans
from fasc_gpu.sources.base import Source
from fasc_gpu.sources.clean import read_clean
from fasc_gpu.summary import axis_of

# Each outlier gets the first that applies. Saved details hold counts in this order.
REASONS = ("No peaks", "No positive ions", "No negative ions", "Near a cluster", "Far from every cluster")
EMPTY, NO_POSITIVE, NO_NEGATIVE, NEAR, FAR = range(len(REASONS))


def count_reasons(result: Result, source: Source | None = None) -> Array:
    """Outliers by reason. Without the spectra, only near and far can be told apart."""
    score, counts = result._model.score, np.zeros(len(REASONS), np.int64)
    layout, far = score.layout, score.far(result.params["tau_intra"]) if len(result.counts) else np.inf
    for span in spans(len(result.labels), SLICE) if source is None else source.split(2**21, None):
        outliers = np.flatnonzero(result.labels[span] < 0)
        reasons = np.where(result.similarities[span][outliers] >= far, NEAR, FAR)
        if source is not None and len(outliers):
            filled = _filled_parts(read_clean(source, span, score)[outliers], layout.edges)
            if layout.n_parts == 2 and not layout.marked:  # else a missing polarity is no obstacle
                first_is_negative = _first_is_negative(result)
                reasons[~filled[:, int(first_is_negative)]] = NO_POSITIVE
                reasons[~filled[:, int(not first_is_negative)]] = NO_NEGATIVE
            reasons[~filled.any(axis=1)] = EMPTY
        counts += np.bincount(reasons, minlength=len(REASONS))
    return counts


def budget_advice(result: Result) -> str | None:
    """A sentence if the budget may have kept rows out of clusters."""
    budget, n_outliers = result._last_budget, len(result.labels) - int(result.counts.sum())
    # A late merge can leave a slot free that the run had no time to fill again.
    most = result.history["clusters"][-2:].max(initial=len(result.counts))
    if budget is None or most < budget or n_outliers < result.params["min_support"]:
        return None
    return (
        f"The budget of {counted(budget, 'cluster')} is full, so rarer kinds of rows may be among the "
        f"{counted(n_outliers, 'outlier')}. A larger max_clusters may take them in."
    )


def polarity_advice(result: Result) -> str | None:
    """A sentence if two polarities were compared as one spectrum."""
    axis = axis_of(result)
    if result.params["similarity"] != "cosine" or not ((axis.places > 0).any() and (axis.places < 0).any()):
        return None
    opening = "If the columns hold both polarities," if axis.assumed else "There are both polarities, and"
    return (
        f"{opening} plain cosine lets the stronger one hide the other. "
        'To weigh them equally, use similarity="dual-cosine" with missing_polarity="match".'
    )


def _filled_parts(rows: Rows, edges: Array) -> Array:
    parts = map(slice, edges[:-1], edges[1:])
    return np.column_stack([rows[:, part].astype(bool).sum(axis=1) > 0 for part in parts])


def _first_is_negative(result: Result) -> bool:
    order = result._model.score.layout.order
    return result.mz is not None and bool(result.mz[0 if order is None else order[0]] < 0)
