"""The `transform` option. Both transforms give the same bits on every processor."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fasc_gpu._arrays import Array, spans


def log1p(x: Array) -> Array:
    """ln(1 + x) from IEEE basic operations alone: libm's last bit differs from machine to machine."""
    whole = 1.0 + x
    mantissa, exponent = np.frexp(whole)
    low = mantissa < 0.7071067811865476
    mantissa = np.where(low, mantissa + mantissa, mantissa)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    series: Array | float = 2.0 / 21.0
    for odd in range(19, 0, -2):  # 2 artanh(ratio) / ratio
        series = series * square + 2.0 / odd
    lost = (x - (whole - 1.0)) / whole
    return np.asarray((exponent - low) * 0.6931471805599453 + (ratio * series + lost))


TRANSFORMS: dict[str, Callable[[Array], Array]] = {"sqrt": np.sqrt, "log1p": log1p}


def apply_transform(name: str, values: Array) -> Array:
    """A transformed float64 copy of non-negative values."""
    out = values.astype(np.float64, order="C")
    flat = out.reshape(-1)
    with np.errstate(under="ignore"):
        for span in spans(len(flat), 2**15):  # keeps the temporaries in cache
            piece = flat[span]
            peaks = piece != 0
            piece[peaks] = TRANSFORMS[name](piece[peaks])
    return out
