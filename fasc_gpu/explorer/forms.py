"""The options that the page may set. None names a file, so a request cannot reach beyond the inputs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from fasc_gpu.similarity import SCORES


class Field(NamedTuple):
    name: str
    label: str
    kind: type = str
    choices: Sequence[str] = ()


READING = (
    Field("time_column", "Column of times"),
    Field("size_column", "Column of sizes"),
    Field("date_order", "Order in dates", choices=("dmy", "mdy", "ymd")),
    Field("mz", "m/z of the columns"),
    Field("bin_width", "Width of the m/z bins", float),
    Field("mz_range", "m/z to keep"),
    Field("exclude_mz", "m/z to leave out"),
    Field("align", "Align the masses", bool, ("yes", "no")),
    Field("rules", "Rules for types", choices=("aerosol", "none")),
)
CLUSTERING = (
    Field("tau_intra", "Least similarity to a centre", float),
    Field("tau_inter", "Similarity at which centres merge", float),
    Field("max_clusters", "Most clusters", int),
    Field("min_support", "Fewest particles in a cluster", int),
    Field("similarity", "Similarity", choices=tuple(SCORES)),
    Field("missing_polarity", "A missing polarity", choices=("outlier", "match")),
    Field("transform", "Transform", choices=("sqrt", "log1p", "none")),
    Field("rule", "Choice between centres", choices=("sf", "dass")),
)


def as_text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else str(value)


def describe(
    fields: Iterable[Field],
    given: Mapping[str, Any],
    defaults: Mapping[str, Any],
    reasons: Mapping[str, str] | None = None,
) -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "label": label,
            "choices": choices,
            "value": as_text(given[name]) if name in given else "",
            "default": as_text(defaults[name]) if name in defaults else "",
            "reason": (reasons or {}).get(name, ""),
        }
        for name, label, _, choices in fields
    ]


def changed(fields: Iterable[Field], options: Mapping[str, Any], typed: Any) -> dict[str, Any]:
    """`options` after the changes in a form. An empty text takes an option back."""
    known, options = {field.name: field for field in fields}, dict(options)
    if not isinstance(typed, dict) or not all(isinstance(text, str) for text in typed.values()):
        raise TypeError("Options must come as names with texts.")
    for name, text in typed.items():
        if name not in known:
            raise ValueError(f"The page cannot set {name!r:.60}. It can set {', '.join(known)}.")
        if not text.strip():
            options.pop(name, None)
        elif name not in options or text != as_text(options[name]):
            options[name] = _parse(known[name], text.strip())
    return options


def _parse(field: Field, text: str) -> Any:
    if field.choices and text not in field.choices:
        raise ValueError(f"{field.name} must be one of {', '.join(field.choices)}, not {text!r:.60}.")
    if text == "none" and (field.choices or field.name == "max_clusters"):
        return None
    try:
        return text == "yes" if field.kind is bool else field.kind(text)
    except ValueError:
        wanted = "a whole number" if field.kind is int else "a number such as 0.8"
        raise ValueError(f"{field.name} must be {wanted}, not {text!r:.60}.") from None
