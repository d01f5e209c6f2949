"""Figures of how well the run went: separation, convergence, compactness and outliers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fasc_gpu.analysis import style
from fasc_gpu.analysis.details import Details
from fasc_gpu.analysis.reasons import NEAR, REASONS, count_reasons
from fasc_gpu.analysis.tables import by_similarity
from fasc_gpu.result import Result
from fasc_gpu.runtime.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def blending(result: Result, *, clusters: Iterable[int] | None = None, ax: Axes | None = None) -> Axes:
    """The paper's blending figure, by default for the 50 largest clusters.

    Above the diagonal is the similarity of each pair of centres, blue below `tau_inter` and red above.
    Below it, a dot tied to both clusters marks each pair at or above `tau_intra`, where one centre lies in
    the other's acceptance region. The bars on top are the clusters' shares.
    """
    from matplotlib.colors import TwoSlopeNorm
    from matplotlib.ticker import LogLocator

    chosen, ax = style.choose(clusters, len(result.counts), 50), style.start(ax, (6.4, 6.2))
    if (n := len(chosen)) < 2:
        return style.say_empty(ax, "Fewer than two clusters")
    model, tau = result._model, result.params["tau_inter"]
    centers = model.prepared[np.argsort(model.numbers)[chosen]]
    square, upper = model.score.compare(centers, centers), ~np.tri(n, dtype=bool)
    low, high = min(square[upper].min(), tau - 0.01, 0), max(square.max(), tau + 0.01)
    norm = TwoSlopeNorm(tau, low, high)
    image = ax.imshow(np.where(upper, square, np.nan), cmap="RdBu_r", norm=norm, interpolation="none")
    ax.plot([-0.5, n - 0.5], [-0.5, n - 0.5], color=style.OTHERS, lw=0.6)
    first, second = np.nonzero(upper & (square >= model.score.threshold(result.params["tau_intra"])))
    gap = np.full(len(first), np.nan)
    ties = np.column_stack([first, first, second, gap]), np.column_stack([first, second, second, gap])
    ax.plot(ties[0].ravel(), ties[1].ravel(), color=style.RED, lw=0.5, alpha=0.5)
    ax.scatter(first, second, s=14, color=style.RED, zorder=3)
    if not len(first):
        ax.text(0.3, 0.25, "No blending pairs", transform=ax.transAxes, ha="center")
    ticks = range(0, n, 1 if n <= 16 else 5 * -(-n // 60))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(ticks, [str(chosen[tick]) for tick in ticks])
    ax.set(xlabel="Cluster", ylabel="Cluster", xlim=(-0.5, n - 0.5), ylim=(n - 0.5, -0.5))

    scale = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label="Similarity of centres")
    scale.set_ticks([low, tau, high], labels=[f"{low:.2g}", f"{style.INTER}\n{tau:g}", f"{high:.3g}"])
    bars = style.start(ax.inset_axes((0, 1.02, 1, 0.16)))
    shares = 100 * result.counts[chosen] / len(result.labels)
    bars.bar(range(n), shares, color=[style.color(cluster) for cluster in chosen], log=True)
    floor = 10 ** np.floor(np.log10(shares.min() / 1.5))
    bars.set(xlim=ax.get_xlim(), xticks=[], ylabel="Share (%)", ylim=(floor, max(shares.max(), 10 * floor)))
    bars.yaxis.set_major_locator(LogLocator(numticks=6))
    bars.yaxis.set_major_formatter("{x:g}")
    bars.minorticks_off()
    return ax


def convergence(result: Result, *, ax: Axes | None = None) -> Axes:
    """How alike each iteration's cluster sizes and centres are to those of the one before."""
    ax = style.start(ax)
    _curve(ax, result, result.history["size_stability"], color=style.BLUE, label="Sizes")
    _curve(ax, result, result.history["center_stability"], color=style.RED, label="Centres", ls="--")
    ax.set_ylabel("Stability")
    ax.legend(frameon=False, loc="lower right")
    return ax


def cluster_curve(result: Result, *, ax: Axes | None = None) -> Axes:
    """The number of clusters after each iteration."""
    ax = style.start(ax)
    _curve(ax, result, result.history["clusters"], color=style.BLUE)
    ax.set(ylabel="Clusters", ylim=(0, 1.08 * result.history["clusters"].max(initial=1)))
    style.whole_ticks(ax.yaxis)
    return ax


def outlier_curve(result: Result, *, ax: Axes | None = None) -> Axes:
    """The share of outliers after each iteration."""
    ax, shares = style.start(ax), 100 * result.history["outliers"] / len(result.labels)
    _curve(ax, result, shares, color=style.BLUE)
    ax.set(ylabel="Outliers (% of rows)", ylim=(0, 1.08 * shares.max(initial=1)))
    return ax


def _curve(ax: Axes, result: Result, values: Array, color: str, label: str = "", ls: str = "-") -> None:
    marker = "o" if result.n_iter <= 30 else ""
    ax.plot(result.history["iteration"], values, color=color, label=label, ls=ls, marker=marker, ms=3, lw=1.2)
    ax.set_xlabel("Iteration")
    style.whole_ticks(ax.xaxis)


def sweep(table: Mapping[str, Any], *, ax: Axes | None = None) -> Axes:
    """What `fasc_gpu.sweep` found at each threshold: shares of the rows, and the number of clusters on top.

    A largest cluster that holds most of the clustered rows means that the threshold is too low.
    """
    if missing := [
        name for name in ("tau", "coverage", "clusters", "outliers", "largest") if name not in table
    ]:
        raise ValueError(f"The table has no column {missing[0]!r}. Pass what fasc_gpu.sweep returned.")
    order = np.argsort(np.asarray(table["tau"]), kind="stable")
    taus, coverage, clusters, outliers, largest = (
        np.asarray(table[name])[order] for name in ("tau", "coverage", "clusters", "outliers", "largest")
    )
    ax = style.start(ax, (6.4, 3.8))
    ax.plot(taus, 100 * coverage, "o-", color=style.BLUE, ms=4, label="In any cluster", clip_on=False)
    # The table has no count of rows, but a line with outliers gives it.
    if outliers.any():
        shares = 100 * largest * (1 - coverage[outliers.argmax()]) / outliers.max()
        ax.plot(taus, shares, "s--", color=style.RED, ms=4, label="In the largest cluster", clip_on=False)
    ax.set(xlabel=f"Threshold {style.INTRA}", ylabel="Share of all rows (%)", ylim=(0, 100))
    ax.grid(axis="y", color="#EEEEEE")
    ax.legend(frameon=False)
    top, step = ax.secondary_xaxis("top"), -(-len(taus) // 15)
    top.set_xticks(taus[::step], [f"{count:,}" for count in clusters[::step]])
    top.set_xlabel("Clusters found")
    return ax


def similarities(result: Result, cluster: int | None = None, *, ax: Axes | None = None) -> Axes:
    """A histogram of one cluster's similarities to its centre.

    With no `cluster`, of all rows: members to their own centre, and outliers to the nearest.
    """
    chosen = style.choose(None if cluster is None else [cluster], len(result.counts), len(result.counts))
    ax = style.start(ax)
    if not chosen:
        return style.say_empty(ax, "No clusters")
    edges, counts = by_similarity(result)
    ax.set_xlabel("Similarity to the centre")
    if cluster is not None:
        ax.stairs(counts[cluster], edges, fill=True, color=style.color(cluster))
        ax.set_title(f"Cluster {cluster}", loc="left", fontsize="medium")
        ax.set(ylabel="Rows", ylim=(0, 1.12 * counts[cluster].max()))
        style.whole_ticks(ax.yaxis)
    else:
        # The two sides have bins of different widths, so heights are scaled to keep areas comparable.
        ax.stairs(counts.sum(axis=0), edges, fill=True, color=style.BLUE, label="Members")
        below, missed = by_similarity(result, outliers=True)
        width = edges[1] - edges[0]
        if missed.any():
            heights = missed[-1] * width / (below[1] - below[0])
            ax.stairs(heights, below, fill=True, color=style.OUTLIERS, label="Outliers")
        # Rows with a missing polarity pile up at zero, and would flatten the rest on a linear scale.
        ax.set(ylabel=f"Rows per {width:.2g} of similarity", yscale="log", ylim=(0.3, 3 * ax.dataLim.y1))
        ax.yaxis.set_major_formatter("{x:,.0f}")
        ax.minorticks_off()
        ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)
    tau = result.params["tau_intra"]
    ax.axvline(tau, color=style.INK, lw=0.8, ls=":")
    ax.text(tau, 0.99, f" {style.INTRA}", transform=ax.get_xaxis_transform(), va="top")
    return ax


def outlier_reasons(result: Result, details: Details | None = None, *, ax: Axes | None = None) -> Axes:
    """Outliers by cause. Empty rows and missing polarities are told apart only with `details`."""
    if details is not None:
        details.check(result)
    ax, counts = style.start(ax, (6.4, 2.4)), count_reasons(result) if details is None else details.reasons
    if not counts.any():
        return style.say_empty(ax, "No outliers")
    shown = [reason for reason, count in enumerate(counts) if count or reason >= NEAR]
    bars = ax.barh([REASONS[reason] for reason in shown], counts[shown], 0.65, color=style.OUTLIERS)
    labels = [f"{count:,} ({style.percent(count / counts.sum())})" for count in counts[shown]]
    ax.bar_label(bars, labels, padding=3, fontsize=style.SMALL)
    ax.set(xlabel="Outliers", xlim=(0, 1.6 * counts.max()), ylim=(len(shown) - 0.4, -0.6))
    ax.tick_params(axis="y", length=0)
    style.whole_ticks(ax.xaxis, 3)
    return ax
