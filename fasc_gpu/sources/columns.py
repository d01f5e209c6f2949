"""What each column is called in summaries and figures, and where it is drawn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from fasc_gpu.runtime.arrays import Array

_LONGEST_NAME = 24


class Axis(NamedTuple):
    places: Array  # signed m/z of each column, or its number; NaN for a column in neither polarity
    is_mz: bool = True
    assumed: bool = False
    names: Sequence[str] | None = None  # users' text, for columns that have no m/z

    @property
    def label(self) -> str:
        if self.assumed:
            return "m/z (assumed: each polarity's columns are 1, 2, 3, …)"
        return "m/z" if self.is_mz else "Column"

    def name(self, place: float, minus: str = "\N{MINUS SIGN}") -> str:
        """One short, printable line. It still needs escaping for HTML and for Matplotlib."""
        if self.is_mz:
            return f"{place:+g}".replace("-", minus)
        name = "" if self.names is None else " ".join(str(self.names[int(place)]).split())
        name = "".join(c if c.isprintable() else repr(c)[1:-1] for c in name)
        if len(name) > _LONGEST_NAME:  # Long names often differ only at one end.
            name = f"{name[: _LONGEST_NAME - 11]}...{name[-8:]}"
        return name or str(int(place))
