"""The colour of each type, which no later edit changes and which `apply` carries over."""

from __future__ import annotations

import colorsys
from collections.abc import Iterable

from fasc_gpu.campaign.data import Data
from fasc_gpu.campaign.edits import UNCLASSIFIED, Edit

GREY, DARK_GREY = "#C4C4C4", "#8A8A8A"

# Sixteen colours after Paul Tol's schemes, moved apart under simulated colour blindness of all three kinds.
PALETTE = (
    "#0259EC", "#EA9213", "#316913", "#BB466B", "#7CB7FF", "#682400", "#A17BFF", "#F7C367",
    "#249FB0", "#8F0261", "#9F7D13", "#1302A0", "#FFD3FD", "#8A44AA", "#1A1A1E", "#DFFF64",
)  # fmt: skip
# The usual types look the same in every campaign: soot is black, salt blue and dust the colour of sand.
_CUSTOMARY = {
    "EC": 14, "OC": 2, "ECOC": 8, "K-rich": 1, "Sea salt": 4, "Dust": 7, "Ca-rich": 10,
    "Fe-rich": 5, "V-rich": 11, "Zn-rich": 13, "Na-rich": 3,
}  # fmt: skip
_PALE = (12, 15)  # These are hard to see on white, so they are used last.


def nth_color(number: int) -> str:
    """Beyond the palette, hues follow each other by the golden angle, in three shades."""
    if number < len(PALETTE):
        return PALETTE[number]
    parts = colorsys.hls_to_rgb(number * 0.381966 % 1, (0.72, 0.36, 0.55)[number % 3], 0.55)
    return "#" + "".join(f"{round(255 * part):02X}" for part in parts)


def type_colors(suggested: Iterable[str], added: Iterable[str]) -> dict[str, str]:
    """`added` are the names that edits brought, in their order. None depends on a later one."""
    names = [name for name in dict.fromkeys(suggested) if name != UNCLASSIFIED]
    numbers = {name: _CUSTOMARY[name] for name in names if name in _CUSTOMARY}
    # Colours with no custom go first, so that a usual type that comes later still finds its own.
    spare = sorted(range(len(PALETTE)), key=lambda number: (number in _PALE, number in _CUSTOMARY.values()))
    for name in (*names, *added):
        if name not in numbers and name != UNCLASSIFIED:
            taken = set(numbers.values())
            wanted = [_CUSTOMARY.get(name, spare[0]), *spare, len(numbers)]
            numbers[name] = next(number for number in wanted if number not in taken)
    return {name: nth_color(number) for name, number in numbers.items()} | {UNCLASSIFIED: GREY}


def campaign_colors(data: Data, edits: Iterable[Edit]) -> dict[str, str]:
    """`edits` are those that hold."""
    suggested = [data.rules.types[n].name for n in sorted(set(data.record.rule_of_cluster) - {-1})]
    added = [name for edit in edits for name in ([edit["type"]] if "type" in edit else edit.get("types", ()))]
    return type_colors(suggested, added)
