"""What a campaign shows when it is printed, on a terminal or in a notebook."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from fasc_gpu.campaign.campaign import Campaign

_MOST_TYPES = 30


def _headline(campaign: Campaign) -> str:
    state = campaign._state
    n_types, n_clusters = (np.count_nonzero(np.bincount(g)[1:]) for g in (state.types, state.labels + 1))
    return (
        f"{len(state.labels):,} particle{'s' * (len(state.labels) != 1)}: "
        f"{np.mean(state.labels >= 0):.1%} in {n_clusters:,} cluster{'s' * int(n_clusters != 1)}, "
        f"{np.mean(state.types > 0):.1%} in {n_types:,} type{'s' * int(n_types != 1)}"
    )


def _lines(campaign: Campaign) -> list[list[str]]:
    lines = [["type", "particles", "share", "clusters", "median size"]]
    for name, count, share, n_clusters, size in campaign.table("census")[:_MOST_TYPES].itertuples():
        lines.append(
            [
                name,
                f"{count:,}",
                f"{share:.2%}",
                f"{n_clusters:,}",
                "" if np.isnan(size) else f"{size:.2f} um",
            ]
        )
    return lines if any(line[-1] for line in lines[1:]) else [line[:-1] for line in lines]


def _footer(campaign: Campaign) -> list[str]:
    tags = [f"{name} {np.mean(tag):.1%}" for name, tag in campaign._state.tags.items()]
    rare = campaign.rare.counts
    hidden = np.count_nonzero(np.bincount(campaign._state.types)) - _MOST_TYPES
    lines = [f"and {hidden:,} more, in the table census"] if hidden > 0 else []
    lines += [f"Tags: {', '.join(tags)}"] if tags else []
    return [*lines, f"Rare groups among the outliers: {len(rare):,}, with {rare.sum():,} particles"]


def as_text(campaign: Campaign) -> str:
    lines = _lines(campaign)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    table = ["  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]) for line in lines]
    return "\n  ".join([f"Campaign of {_headline(campaign)}", *table, *_footer(campaign)])


def as_html(campaign: Campaign) -> str:
    def row(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    head, *body = _lines(campaign)
    rows = "".join(row(line, "td") for line in body)
    return (
        "<div class='tex2jax_ignore mathjax_ignore'>"  # or a name between two $ would be a formula
        f"<p><b>Campaign</b> of {_headline(campaign)}</p>"
        f"<table><thead>{row(head, 'th')}</thead><tbody>{rows}</tbody></table>"
        f"<p>{'<br>'.join(map(escape, _footer(campaign)))}</p></div>"
    )
