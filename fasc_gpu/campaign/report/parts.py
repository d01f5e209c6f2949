"""Pieces of HTML that the report's sections share. Each escapes the text that it is given."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from html import escape

from fasc_gpu.analysis import page
from fasc_gpu.analysis.style import counted, percent
from fasc_gpu.campaign import folder as files
from fasc_gpu.campaign.figures import BY_CLUSTER, BY_TYPE, Picture, View

CSS = """
h3 { font-size: 1.05em; margin: 1.4em 0 .3em; break-after: avoid }
p { margin: .6em 0 }
code { font-size: .88em; background: #f5f5f5; padding: .1em .3em; display: inline-block }
pre { padding: .6em 1em; margin: .6em 0 }
nav { margin-top: 1em }
summary { cursor: pointer; padding: .25em 0 }
tr > :nth-child(n) { text-align: left }
.numbers tr > :nth-child(n+2):not(:last-child) { text-align: right }
td:not(:last-child) { white-space: nowrap }
.numbers tr > :last-child { padding-left: 1.5em }
.whole .scroll { max-height: none }
.swatch { margin-right: .4em }
.terms { grid-template-columns: 7em 1fr; font-size: .9em; margin: .3em 0 }
.terms dt { font-size: 1em; font-weight: 600 }
.warning .notes { background: #fdf1ea; border-color: #d55e00 }
.markers { display: flex; flex-wrap: wrap; gap: .3em; margin: .5em 0; font-size: .82em; line-height: 1.3 }
.markers div { border: 1px solid #ddd; padding: .2em .5em; text-align: center; white-space: nowrap }
.markers div > * { display: block }
.markers small { color: #555 }
.cards { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(400px, 100%), 1fr));
  gap: .6em 1.5em; margin: .5em 0 1em; font-size: .85em }
.cards > div { content-visibility: auto; contain-intrinsic-size: auto 220px; break-inside: avoid }
.cards svg { display: block; width: 100% }
.cards text, .ticks text { font-size: 7px; text-anchor: middle; fill: #222 }
.ticks path { stroke: #888; stroke-width: .5 }
"""

_PIXELS_PER_INCH, _LINES_IN_VIEW = 130, 25


class Pictures:
    """The figures as HTML. Where there are no types, those by cluster take their place."""

    def __init__(self, view: View, pictures: Mapping[str, Picture]) -> None:
        self._pictures, self._suffix = pictures, "" if view.has_types or not view.has_clusters else BY_CLUSTER
        self.noun = "cluster" if self._suffix else "type"

    def show(self, stem: str, name: str, caption: str) -> str:
        stem += self._suffix if stem.removesuffix("_fractions") in BY_TYPE else ""
        if stem not in self._pictures:
            return ""
        return image(self._pictures[stem], name, f"{caption} ({files.FIGURES}/{stem}.svg)")


def image(picture: Picture, name: str, caption: str) -> str:
    return page.image(picture.svg, [_PIXELS_PER_INCH * side for side in picture.inches], name, caption)


def paragraph(text: str) -> str:
    return page.element("p", text) if text else ""


def aside(text: str) -> str:
    return page.element("p", text, "aside") if text else ""


def with_command(text: str, command: str) -> str:
    return f"<p>{escape(text)} {page.element('code', command)}</p>"


def folded(summary: str, body: str, *, is_open: bool = False) -> str:
    """Both are HTML."""
    return f"<details{' open' * is_open}><summary>{summary}</summary>{body}</details>\n" if body else ""


def table(heads: Iterable[str], lines: Iterable[Iterable[str]], kind: str = "numbers") -> str:
    """A long one scrolls, unless it is of the kind "whole"."""
    lines = list(lines)
    kind += " whole" * (len(lines) <= _LINES_IN_VIEW)
    hint = aside("" if "whole" in kind else "Scroll the table for more.")
    return f'<div class="{kind}">{page.table(heads, lines)}</div>{hint}\n'


def type_name(view: View, name: str) -> str:
    return page.swatch(view.colors[name]) + escape(name)


def some_particles(view: View, count: int) -> str:
    return f"{counted(count, 'particle')} ({percent(count / view.data.n_particles)})"


def diameter(size: float) -> str:
    return "" if math.isnan(size) else f"{size:.2f} µm" if size >= 0.1 else f"{size:.2g} µm"
