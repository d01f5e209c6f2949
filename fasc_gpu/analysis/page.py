"""The report's HTML. Every function here escapes the text that it is given."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Mapping
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The browser enforces that the page runs nothing and fetches nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"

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
th { position: sticky; top: 0; background: #fff; box-shadow: 0 1px #999 }
th, td { padding: .2em .6em; text-align: left; overflow-wrap: normal }
td { border-bottom: 1px solid #eee }
tr > :nth-child(-n+3) { text-align: right }
td span { white-space: nowrap; margin-right: .5em }
td small { color: #555 }
td svg { display: block; fill: none }
.up { stroke: #0072b2 } .down { stroke: #d55e00 } .base { stroke: #bbb; stroke-width: .5 }
.bars { fill: #888 }
@media print { nav { display: none } .scroll { max-height: none } }
"""


def document(title: str, opening: str, sections: Mapping[str, str]) -> bytes:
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
        f"<title>{escape(title)}</title><style>{_CSS}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>\n{opening}<nav>{links}</nav>\n{body}\n</body></html>\n"
    ).encode(errors="backslashreplace")  # a file's name need not be valid Unicode


def picture(figure: Figure, name: str, caption: str) -> str:
    """An SVG image, which a reader can save from the page and use at any size."""
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", dpi=200, metadata={"Date": None})
    width, height = (round(96 * inches) for inches in figure.get_size_inches())
    return (
        f'<figure><img alt="{escape(name)}" width="{width}" height="{height}" '
        f'src="data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>\n"
    )


def element(tag: str, text: str, kind: str = "") -> str:
    return f"<{tag}{f' class={kind}' if kind else ''}>{escape(text)}</{tag}>"


def facts(pairs: Mapping[str, str], kind: str = "facts") -> str:
    items = "".join(element("dt", name) + element("dd", str(value)) for name, value in pairs.items())
    return f'<dl class="{kind}">{items}</dl>\n'


def bullets(texts: Iterable[str]) -> str:
    items = "".join(element("li", text) for text in texts)
    return f"<ul>{items}</ul>\n" if items else ""
