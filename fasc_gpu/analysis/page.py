"""The report's HTML. Every function here escapes the text that it is given."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The browser enforces that the page runs nothing and fetches nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"

WIDTH = 10  # inches
_SETTINGS = {"font.size": 9, "axes.linewidth": 0.6, "svg.hashsalt": "fasc"}  # the salt makes files repeatable

_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 960px;
  margin: 2.5em auto; padding: 0 16px; overflow-wrap: anywhere }
h1 { font-size: 1.8em; margin: 0 }
h2 { font-size: 1.25em; margin: 2em 0 .7em; border-bottom: 1px solid #ddd; break-after: avoid }
nav { display: flex; flex-wrap: wrap; gap: 0 1.2em }
a { color: #0072b2; text-decoration: none }
figure { margin: 1em 0; break-inside: avoid }
img { display: block; max-width: 100%; height: auto; margin: auto }
figcaption, dt, .aside { color: #555; font-size: .9em }
pre { background: #f5f5f5; padding: 1em; white-space: pre-wrap; font-size: .85em }
li { white-space: pre-wrap }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .1em 1.5em; align-items: baseline }
dd { margin: 0 }
.headline { grid-template: auto auto / none; grid-auto-flow: column; justify-content: start; gap: 0 3em }
.headline dd { font-size: 1.6em; font-weight: 600 }
.scroll { max-height: 640px; overflow: auto }
table { border-collapse: collapse; width: 100%; font-size: .85em; font-variant-numeric: tabular-nums }
th { white-space: nowrap; position: sticky; top: 0; background: #fff; box-shadow: 0 1px #999 }
th, td { padding: .2em .6em; text-align: left; overflow-wrap: normal }
td { border-bottom: 1px solid #eee }
tr > :nth-child(-n+3) { text-align: right }
td span { white-space: nowrap; margin-right: .5em }
td small { color: #555 }
td svg { display: block; fill: none }
.up { stroke: #0072b2 } .down { stroke: #d55e00 } .base { stroke: #bbb; stroke-width: .5 }
.swatch { display: inline-block; width: .8em; height: .8em }
.notes { background: #f7f7f2; border-left: 3px solid #ddcc77; padding: .6em 1em; margin: 1em 0 }
.notes ul { margin: .2em 0; padding-left: 1.2em; font-size: .93em }
.bars { fill: #888 }
@media print { nav { display: none } .scroll { max-height: none } }
"""


def document(title: str, opening: str, sections: Mapping[str, str], more_css: str = "") -> bytes:
    """`opening` and the sections' bodies are HTML."""
    ids = {name: escape(name.lower().replace(" ", "-")) for name in sections}
    links = "".join(f'<a href="#{ids[name]}">{escape(name)}</a>' for name in sections)
    body = "\n".join(
        f'<section id="{ids[name]}"><h2>{escape(name)}</h2>\n{html}</section>'
        for name, html in sections.items()
    )
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<link rel="icon" href="data:,">\n'
        f"<title>{escape(title)}</title><style>{_CSS}{more_css}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>\n{opening}<nav>{links}</nav>\n{body}\n</body></html>\n"
    ).encode(errors="backslashreplace")  # a file's name need not be valid Unicode


def drawing() -> AbstractContextManager[None]:
    """Within this, figures look the same whatever the user's Matplotlib settings."""
    import matplotlib.style

    return matplotlib.style.context(["default", _SETTINGS])


def new_figure(height: float, width: float = WIDTH, **margins: float) -> Figure:
    """Sizes and margins are in inches. Fixed margins draw twice as fast as a layout engine's."""
    from matplotlib.figure import Figure

    left, right, top, bottom = ({"left": 0.95, "right": 0.2, "top": 0.3, "bottom": 0.55} | margins).values()
    figure = Figure((width, height))
    figure.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - top / height)
    return figure


def as_svg(figure: Figure) -> bytes:
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", dpi=200, metadata={"Date": None})
    return svg.getvalue()


def picture(figure: Figure, name: str, caption: str) -> str:
    """An SVG image, which a reader can save from the page and use at any size."""
    return image(as_svg(figure), 96 * figure.get_size_inches(), name, caption)


def image(svg: bytes, pixels: Iterable[float], name: str, caption: str) -> str:
    width, height = map(round, pixels)
    return (
        f'<figure><img alt="{escape(name)}" width="{width}" height="{height}" '
        f'src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>\n"
    )


def element(tag: str, text: str, kind: str = "") -> str:
    return f"<{tag}{f' class={kind}' if kind else ''}>{escape(text)}</{tag}>"


def facts(pairs: Mapping[str, str], kind: str = "facts") -> str:
    items = "".join(element("dt", name) + element("dd", str(value)) for name, value in pairs.items())
    return f'<dl class="{kind}">{items}</dl>\n'


def table(heads: Iterable[str], lines: Iterable[Iterable[str]]) -> str:
    """`heads` are text, and the cells of `lines` are HTML."""
    head = "".join(element("th", text) for text in heads)
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>\n" for cells in lines)
    return f"<div class=scroll><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"


def swatch(color: str) -> str:
    return f'<i class=swatch style="background: {escape(color)}"></i>'


def notice(title: str, texts: Iterable[str]) -> str:
    """A box of notes, or nothing if there are none."""
    return f"<div class=notes>{element('strong', title)}{items}</div>\n" if (items := bullets(texts)) else ""


def bullets(texts: Iterable[str]) -> str:
    items = "".join(element("li", text) for text in texts)
    return f"<ul>{items}</ul>\n" if items else ""
