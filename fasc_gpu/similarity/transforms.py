"""The `transform` option."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from fasc_gpu.runtime.arrays import Array, spans
from fasc_gpu.similarity.arithmetic import NUMPY, Math, log1p

TRANSFORMS: dict[str, Callable[[Any, Math], Any]] = {"sqrt": lambda x, m: m.sqrt(x), "log1p": log1p}


def evaluate(formula: Callable[..., Any], *arguments: Array) -> Array:
    """A formula on 1-D arrays, in pieces whose temporaries stay in cache."""
    out = np.empty(len(arguments[0]))
    with np.errstate(under="ignore"):
        for span in spans(len(out), 2**13):
            out[span] = formula(*(array[span].astype(np.float64, copy=False) for array in arguments), NUMPY)
    return out


def apply_transform(name: str, values: Array) -> Array:
    """A transformed float64 copy of non-negative values."""
    out, peaks = np.zeros(values.shape), values != 0
    out[peaks] = evaluate(TRANSFORMS[name], values[peaks])
    return out
