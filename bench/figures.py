"""A measured figure, its target, and the line that shows both."""

import operator
from typing import Literal, NamedTuple

_RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Point(NamedTuple):
    """Where a figure is drawn: on a line if `x` is a number, and as a bar if it is a name."""

    panel: str
    series: str
    x: float | str
    x_label: str = ""
    scale: Literal["linear", "log-x", "log-log"] = "linear"


class Heatmap(NamedTuple):
    """Similarities between centres, drawn red from `threshold` up."""

    panel: str
    values: list[list[float]]
    threshold: float


class Figure(NamedTuple):
    """A `value` of None was not measured, and `note` says why."""

    name: str
    value: float | None
    unit: str = ""
    target: tuple[Literal["<", "<=", ">", ">="], float] | None = None
    note: str = ""
    point: Point | None = None
    heatmap: Heatmap | None = None

    @property
    def met(self) -> bool | None:
        if self.value is None or self.target is None:
            return None
        relation, bound = self.target
        return bool(_RELATIONS[relation](self.value, bound))


def format_line(figure: Figure, met: bool | None) -> str:
    """The widths are fixed, as a line is printed before the next figure is known."""
    value = "skipped" if figure.value is None else quantity(figure.value, figure.unit)
    target = f"{figure.target[0]} {quantity(figure.target[1], figure.unit)}" if figure.target else ""
    verdict = {True: "met", False: "MISSED", None: ""}[met]
    return f"{figure.name:58}  {value:>12}  {target:11}  {verdict:6}  {figure.note}".rstrip()


def quantity(value: float, unit: str) -> str:
    number = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return f"{number} {unit}".rstrip()
