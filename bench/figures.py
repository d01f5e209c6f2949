"""A measured figure, its target, and the table that shows both."""

import operator
from collections.abc import Sequence
from typing import Literal, NamedTuple

_RELATIONS = {"<": operator.lt, "<=": operator.le, ">=": operator.ge}


class Figure(NamedTuple):
    """A `value` of None was not measured, and `note` says why."""

    name: str
    value: float | None
    unit: str = ""
    target: tuple[Literal["<", "<=", ">="], float] | None = None
    note: str = ""

    @property
    def met(self) -> bool | None:
        if self.value is None or self.target is None:
            return None
        relation, bound = self.target
        return bool(_RELATIONS[relation](self.value, bound))


def format_table(figures: Sequence[Figure], verdicts: Sequence[bool | None]) -> str:
    rows = [("figure", "measured", "target", "", "")]
    for figure, met in zip(figures, verdicts, strict=True):
        value = "skipped" if figure.value is None else _quantity(figure.value, figure.unit)
        target = f"{figure.target[0]} {_quantity(figure.target[1], figure.unit)}" if figure.target else ""
        rows.append((figure.name, value, target, {True: "met", False: "MISSED", None: ""}[met], figure.note))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _quantity(value: float, unit: str) -> str:
    number = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return f"{number} {unit}".rstrip()
