"""The look that the figures share. It is set on each axes, never in Matplotlib's global settings."""

from __future__ import annotations

import math
from collections.abc import Iterable
from numbers import Integral
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# Paul Tol's "muted" scheme and Okabe and Ito's blue and vermilion, all made for colour-blind readers.
COLORS = ("#332288", "#88CCEE", "#117733", "#DDCC77", "#CC6677", "#44AA99", "#882255", "#999933", "#AA4499")
BLUE, RED = "#0072B2", "#D55E00"
OTHERS, OUTLIERS, INK = "#9A9A9A", "#D4D4D4", "#222222"
SMALL = 8  # points
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # for text that users wrote

INTRA, INTER = r"$\tau_\mathrm{intra}$", r"$\tau_\mathrm{inter}$"


def start(ax: Axes | None, size: tuple[float, float] = (6.4, 3.2)) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def color(cluster: int) -> str:
    return OUTLIERS if cluster < 0 else COLORS[cluster] if cluster < len(COLORS) else OTHERS


def percent(share: float) -> str:
    """Enough digits that a rare cluster is not 0%, nor nearly everything 100%."""
    if share in (0, 1):
        return f"{share:.0%}"
    return ">99.9%" if share > 0.999 else f"{share:.{max(1, -1 - math.floor(math.log10(share)))}%}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def whole_ticks(axis: Axis, most: int = 5) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(most, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axis.set_major_formatter("{x:,.0f}")


def say_empty(ax: Axes, message: str) -> Axes:
    ax.text(0.5, 0.5, message, transform=ax.transAxes, ha="center", va="center", color=INK)
    ax.set_axis_off()
    return ax


def choose(clusters: Iterable[int] | None, n_clusters: int, most: int) -> list[int]:
    """The clusters asked for, or else the largest."""
    chosen = list(range(min(n_clusters, most)) if clusters is None else clusters)
    for cluster in chosen:
        if not isinstance(cluster, Integral) or not 0 <= int(cluster) < n_clusters:
            raise ValueError(
                f"There is no cluster {cluster!r}: the result has {n_clusters:,}, counted from 0."
            )
    return list(dict.fromkeys(map(int, chosen)))
