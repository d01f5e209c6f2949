"""What a result shows when it is printed, or displayed in a notebook."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

import numpy as np

from fasc_gpu.similarity.custom import describe
from fasc_gpu.sources.columns import Axis

if TYPE_CHECKING:
    from fasc_gpu.result import Result

_SHOWN_CLUSTERS, _SHOWN_PEAKS = 10, 5
_USUAL_COLUMNS = 600  # the FASC paper's matrices hold m/z +1 to +300 and then -1 to -300


def axis_of(result: Result) -> Axis:
    """The input's m/z or names. A bare matrix of two polarities is taken to start each at m/z 1."""
    if result.mz is not None:
        return Axis(np.asarray(result.mz, np.float64))
    layout = result._model.score.layout
    usual = layout.n_columns == _USUAL_COLUMNS and not (result.centers < 0).any()
    if result.names is not None or not (layout.n_parts == 2 or usual):
        return Axis(np.arange(layout.n_columns, dtype=np.float64), is_mz=False, names=result.names)
    n_positive, n_negative = np.diff(layout.edges) if layout.n_parts == 2 else (_USUAL_COLUMNS // 2,) * 2
    places = np.full(layout.n_columns, np.nan)
    places[slice(None) if layout.order is None else layout.order] = np.concatenate(
        [np.arange(1, n_positive + 1), -np.arange(1, n_negative + 1)]
    )
    return Axis(places, assumed=True)


def as_text(result: Result) -> str:
    table = [f"{number:>7} {rows:>12} {share:>8}  {peaks}" for number, rows, share, peaks in _table(result)]
    return "\n  ".join([*_opening(result), *table, *_closing(result)])


def as_html(result: Result) -> str:
    def line(tag: str, cells: tuple[str, ...]) -> str:
        sides = ("right", "right", "right", "left")
        return "".join(
            f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )

    title, *facts = map(escape, _opening(result))
    body = "".join(f"<tr>{line('td' if n else 'th', cells)}</tr>" for n, cells in enumerate(_table(result)))
    # These classes keep a notebook from reading dollar signs in a column's name as math.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{title}</strong><br>{"<br>".join(facts)}</p>'
        + (f"<table>{body}</table>" if body else "")
        + "".join(f"<p>{escape(text)}</p>" for text in _closing(result))
        + "</div>"
    )


def _opening(result: Result) -> list[str]:
    params, n_rows, n_clustered = result.params, len(result.labels), int(result.counts.sum())
    similarity = describe(given) if callable(given := params["similarity"]) else given
    return [
        f"FASC result: {len(result.counts):,} clusters hold {n_clustered:,} of {n_rows:,} rows "
        f"({n_clustered / n_rows:.1%}); {n_rows - n_clustered:,} outliers",
        f"{similarity}, {params['rule'].upper()}, "
        f"tau_intra {params['tau_intra']:g}, tau_inter {params['tau_inter']:g}",
        f"{result.stop_reason} after {result.n_iter} iterations, "
        f"{result.history['seconds'].sum():.2f} s on {result.backend}",
    ]


def _table(result: Result) -> list[tuple[str, ...]]:
    """A heading and the largest clusters, or nothing if there are none."""
    axis, lines = axis_of(result), list[tuple[str, ...]]()
    for number, count in enumerate(result.counts[:_SHOWN_CLUSTERS]):
        strength = np.abs(result.centers[number])
        peaks = [c for c in np.argsort(-strength, kind="stable")[:_SHOWN_PEAKS] if strength[c] > 0]
        names = ", ".join(axis.name(axis.places[c], minus="-") for c in peaks)
        lines.append((str(number), f"{count:,}", f"{count / len(result.labels):.2%}", names))
    what = "m/z (assumed)" if axis.assumed else "m/z" if axis.is_mz else "columns"
    return [("cluster", "rows", "share", f"strongest {what}"), *lines] if lines else []


def _closing(result: Result) -> list[str]:
    lines = []
    if len(rest := result.counts[_SHOWN_CLUSTERS:]):
        lines.append(f"and {len(rest):,} more, of {rest[0]:,} down to {rest[-1]:,} rows")
    if len(result.counts) and (axis := axis_of(result)).assumed:
        lines.append(
            "The input gave no m/z, so the axis is assumed: "
            f"+1 to {np.nanmax(axis.places):+g} and -1 to {np.nanmin(axis.places):+g}."
        )
    return lines
