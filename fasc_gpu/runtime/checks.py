"""Checks of single options, with messages that name them."""

from __future__ import annotations

import difflib
import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any


def check_integer(name: str, value: Any, low: int = 1, high: int = 2**63 - 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number of at least {low}, not {value!r}.")
    if int(value) < low:
        raise ValueError(f"{name} must be at least {low}, not {value}.")
    if int(value) > high:
        raise ValueError(f"{name} must be at most {high}, not {value}.")
    return int(value)


def check_optional_integer(name: str, value: Any) -> int | None:
    return None if value is None else check_integer(name, value)


def check_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be a finite number, not {number}.")
    if not low <= number <= high:
        wanted = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be {wanted}, not {number}.")
    return number


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Letter case does not matter, and space, hyphen and underscore are the same."""
    wanted = f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}."
    if not isinstance(value, str):
        raise TypeError(wanted)
    word = "-".join(value.lower().replace("_", " ").replace("-", " ").split())
    if word not in choices:
        guesses = difflib.get_close_matches(word, list(choices), n=1)
        raise ValueError(wanted + "".join(f" Did you mean {guess!r}?" for guess in guesses))
    return word


def check_function(name: str, value: Any, argument: str) -> None:
    if value is not None and not callable(value):
        raise TypeError(f"{name} must be a function of {argument}, or None, not {value!r}.")
