"""Sizes, grids and legends. Margins are fixed, which draws twice as fast as a layout engine."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from fasc_gpu.analysis import page, style

WIDTH = 7.2  # inches: two columns of a journal
FONT, SMALL = 8, 7  # points
MOST_PANELS = 60

_LEGEND_LINE = 0.155  # inches


def inches(texts: Iterable[str], size: float = FONT) -> float:
    """The width of the widest."""
    font = FontProperties(size=size)
    widths = (text_to_path.get_text_width_height_descent(text, font, False)[0] for text in texts)
    return float(max(widths, default=0) / 72)


def short(name: str, room: float = 2.0) -> str:
    """Within `room` inches. The middle goes, as long names often differ only at one end."""
    text, kept = name, len(name)
    while len(text) * FONT > 72 * room and kept > 4 and (width := inches([text])) > room:
        kept = min(kept - 1, int(kept * room / width))
        text = f"{name[: kept - kept // 3]}…{name[len(name) - kept // 3 :]}"
    return text


def start(ax: Axes) -> Axes:
    """Ticks are made only when a figure is drawn, so their look is set on the axes."""
    ax.tick_params(labelsize=SMALL, length=2.5, width=0.6, pad=2)
    ax.tick_params(which="minor", length=1.5, width=0.4)
    return style.start(ax)


def empty(message: str) -> Figure:
    figure = page.new_figure(1.2, WIDTH)
    style.say_empty(figure.add_subplot(), message)
    return figure


def grid(
    n_panels: int, across: int, height: float, gap: float, left: float = 0.6
) -> tuple[Figure, list[Axes]]:
    """Panels of this height in inches, each with room for a title above it and for ticks below."""
    across = min(across, n_panels)
    down, between = -(-n_panels // across), 0.48
    width = WIDTH if across > 1 else 0.6 * WIDTH
    figure = page.new_figure(
        down * (height + between) - between + 0.72, width, left=left, right=0.12, top=0.27, bottom=0.45
    )
    each = (width - left - 0.12 - gap * (across - 1)) / across
    cells = figure.add_gridspec(down, across, hspace=between / height, wspace=gap / each)
    return figure, [start(figure.add_subplot(cells[number])) for number in range(n_panels)]


def label_edges(axes: Sequence[Axes], across: int, xlabel: str, ylabel: str) -> None:
    for number, ax in enumerate(axes):
        ax.set_xlabel(xlabel if number + across >= len(axes) else "")
        ax.set_ylabel("" if number % across else ylabel)


def say_rest(figure: Figure, n_rest: int) -> None:
    if n_rest > 0:
        text = f"Not shown: {style.counted(n_rest, 'smaller type')}"
        figure.text(0.995, 0, text, ha="right", va="bottom", size=SMALL, style="italic")


def legend_room(names: Sequence[str], height: float) -> tuple[int, float]:
    """The columns and the inches that a legend of this height takes."""
    columns = -(-len(names) // int(height / _LEGEND_LINE))
    return columns, columns * (inches(map(short, names), SMALL) + 0.33) + 0.08


def legend(ax: Axes, handles: Sequence[Any], names: Sequence[str], **options: Any) -> None:
    """The names are set afterwards, since Matplotlib leaves out one that starts with an underscore."""
    look: dict[str, Any] = {
        "frameon": False,
        "fontsize": SMALL,
        "handlelength": 1,
        "handleheight": 1,
        "handletextpad": 0.5,
    }
    look |= {"labelspacing": 0.4, "columnspacing": 1, "borderpad": 0}
    made = ax.legend(handles, ["-"] * len(names), **(look | options))
    for text, name in zip(made.get_texts(), names, strict=True):
        text.set(text=short(name), **style.LITERAL)
