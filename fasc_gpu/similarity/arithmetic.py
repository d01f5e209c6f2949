"""Formulas written once and run anywhere, to the same bits.

A formula is a Python function that uses + - * / < > and the methods of its last argument, `m`. With `NUMPY`
it computes. With `Tracer` it is turned, operation by operation, into LLVM vector code or CUDA C. All of
these operations are rounded as IEEE 754 says, which libm's log and exp are not, so we build our own.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

_LN2_HIGH, _LN2_LOW = float.fromhex("0x1.62e42feep-1"), 1.9082149292705877e-10
LN2 = _LN2_HIGH + _LN2_LOW


class Math(Protocol):
    def sqrt(self, x: Any) -> Any: ...
    def abs(self, x: Any) -> Any: ...
    def minimum(self, x: Any, y: Any) -> Any: ...
    def maximum(self, x: Any, y: Any) -> Any: ...
    def where(self, condition: Any, x: Any, y: Any) -> Any: ...

    def exponent(self, x: Any) -> Any:
        """The whole e with 2**e <= x < 2**(e + 1), for a normal positive x."""

    def power_of_two(self, e: Any) -> Any:
        """For a whole e from -1022 to 1023."""


class _NumpyMath:
    sqrt, abs, minimum, maximum, where = np.sqrt, np.abs, np.minimum, np.maximum, staticmethod(np.where)

    def exponent(self, x: Any) -> Any:
        return np.frexp(x)[1] - 1.0

    def power_of_two(self, e: Any) -> Any:
        return ((np.asarray(e).astype(np.int64) + 1023) << 52).view(np.float64)


NUMPY: Any = _NumpyMath()


def _operator(name: str, swapped: bool = False) -> Callable[[Symbol, Any], Symbol]:
    return lambda self, other: self.tracer.apply(name, *((other, self) if swapped else (self, other)))


class Symbol:
    """A value in generated code."""

    def __init__(self, tracer: Tracer, code: Any) -> None:
        self.tracer, self.code = tracer, code

    __add__, __radd__ = _operator("+"), _operator("+", swapped=True)
    __sub__, __rsub__ = _operator("-"), _operator("-", swapped=True)
    __mul__, __rmul__ = _operator("*"), _operator("*", swapped=True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", swapped=True)
    __lt__, __gt__ = _operator("<"), _operator("<", swapped=True)

    def __bool__(self) -> bool:
        raise TypeError("A formula cannot branch on its values: use m.where.")


class Tracer:
    """The `m` for generated code. `emit(operation, *operands)` and `constant(number)` write it."""

    def __init__(self, emit: Callable[..., Any], constant: Callable[[float], Any]) -> None:
        self.emit, self.constant = emit, constant

    def apply(self, name: str, *operands: Any) -> Symbol:
        codes = (x.code if isinstance(x, Symbol) else self.constant(float(x)) for x in operands)
        return Symbol(self, self.emit(name, *codes))

    def __getattr__(self, name: str) -> Callable[..., Symbol]:
        return lambda *operands: self.apply(name, *operands)

    def run(self, formula: Callable[..., Any], *arguments: Any) -> Any:
        return formula(*(Symbol(self, code) for code in arguments), self).code


def round_to(x: Any, bits: int) -> Any:
    """The nearest multiple of 2**-bits, for an x well below 2**(51 - bits)."""
    shift = 1.5 * 2.0 ** (52 - bits)
    return (x + shift) - shift


def log(x: Any, m: Math) -> Any:
    """For x from 1e-300 to the largest float."""
    exponent = m.exponent(x * 0.7071067811865476) + 1.0
    mantissa = (x * 0.25) * m.power_of_two(2.0 - exponent)  # from sqrt(1/2) to sqrt(2)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    series: Any = 2.0 / 21.0
    for odd in range(19, 0, -2):  # 2 artanh(ratio) / ratio
        series = series * square + 2.0 / odd
    return exponent * LN2 + ratio * series


def log1p(x: Any, m: Math) -> Any:
    whole = 1.0 + x
    return log(whole, m) + (x - (whole - 1.0)) / whole


def exp(x: Any, m: Math) -> Any:
    """For x from -700 to 700."""
    exponent = round_to(x * (1 / LN2), 0)
    rest = (x - exponent * _LN2_HIGH) - exponent * _LN2_LOW
    series: Any = 1.0 / math.factorial(12)
    for order in range(11, -1, -1):
        series = series * rest + 1.0 / math.factorial(order)
    return series * m.power_of_two(exponent)
