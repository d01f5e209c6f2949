"""A figure for each table of a campaign. None needs a display or changes Matplotlib's settings."""

from __future__ import annotations

import functools
import io
import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure

from fasc_gpu.analysis import page
from fasc_gpu.campaign.figures import layout, series, shares, spectra
from fasc_gpu.campaign.figures.view import View
from fasc_gpu.io.atomic import atomic_write
from fasc_gpu.runtime.checks import check_choice

if TYPE_CHECKING:
    from fasc_gpu.campaign.campaign import Campaign

__all__ = ["BY_CLUSTER", "BY_TYPE", "Picture", "View", "as_picture", "draw", "drawing", "picture_of"]

BY_TYPE: dict[str, Callable[..., Figure]] = {
    figure.__name__: figure
    for figure in (
        *(shares.census, series.time, series.diurnal, series.size),
        *(spectra.spectra, spectra.peaks, shares.mixing),
    )
}
_FIGURES = BY_TYPE | {
    f.__name__: f for f in (spectra.rare, spectra.clusters, spectra.merges, shares.comparison)
}
BY_CLUSTER = "_by_cluster"  # ends the stem of a figure in which clusters stand in for types

# Without a date, the same figure is the same file.
_METADATA: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}
_DRAWING = threading.RLock()  # Matplotlib's settings are shared by all threads.


class Picture(NamedTuple):
    svg: bytes
    inches: tuple[float, float]


def draw(
    campaign: Campaign,
    name: str,
    path: str | os.PathLike[str] | None = None,
    *,
    by: str = "type",
    types: Iterable[str] | None = None,
    ions: bool | None = None,
    **options: Any,
) -> Figure:
    """`by="cluster"` shows the largest clusters in the place of types, and `types` picks some, in its order.

    `ions` says whether to name them. The other options are the table's.
    """
    kind = None if path is None else Path(path).suffix[1:].lower()
    if kind not in (None, *_METADATA):
        raise ValueError(f"A figure is saved as .svg, .pdf or .png, and {path} ends in none of them.")
    view = View.of(campaign)
    view.ions = view.ions if ions is None else ions
    if (
        check_choice("by", by, ("type", "cluster")) == "cluster" or types is not None
    ) and name not in BY_TYPE:
        raise ValueError(f"by and types are for the figures {', '.join(BY_TYPE)}, and not for {name}.")
    view = view.by_cluster() if by == "cluster" else view
    if types is not None:
        view.order, known = (
            list(dict.fromkeys([types] if isinstance(types, str) else types)),
            view.table("census").index,
        )
        if not view.order or not set(view.order) <= set(known):
            raise ValueError(f"types must name some of {list(known)!r:.400}, unlike {view.order!r:.200}.")
    with drawing():
        figure = _FIGURES[name](view, **options)
    # A notebook shows a figure that pyplot does not know only if it has this.
    vars(figure)["_repr_svg_"] = functools.partial(_svg_text, figure)
    if path is not None and kind is not None:
        with atomic_write(path) as file:
            file.write(_render(figure, kind))
    return figure


def as_picture(view: View, name: str, **options: Any) -> Picture:
    with drawing():
        return picture_of(_FIGURES[name](view, **options))


def picture_of(figure: Figure) -> Picture:
    return Picture(_render(figure, "svg"), (figure.get_figwidth(), figure.get_figheight()))


@contextmanager
def drawing(*, own_font: bool = False) -> Iterator[None]:
    """Text stays text that an editor can change: TrueType in a PDF, and in an SVG the viewer's own fonts."""
    settings: Any = {
        "font.size": layout.FONT,
        "svg.fonttype": "none",
        "pdf.fonttype": 42,
        "hatch.linewidth": 0.5,
    }
    with _DRAWING, page.drawing(), matplotlib.rc_context(settings), warnings.catch_warnings():
        if not own_font:
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


def _render(figure: Figure, kind: str) -> bytes:
    content = io.BytesIO()
    with drawing(own_font=kind != "svg"):
        figure.savefig(content, format=kind, dpi=300, metadata=_METADATA[kind])
    return content.getvalue()


def _svg_text(figure: Figure) -> str:
    return _render(figure, "svg").decode()
