"""The m/z axis. Whatever order a file has, columns are laid out +1, +2, ... and then -1, -2, ..."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from fasc_gpu.runtime.arrays import Array

MAX_MZ = 100_000
MAX_BINS = 2**21  # for one polarity

_DECIMALS = 9  # so that 3 * 0.1 from one file and 0.3 from another are one column


def parse_axis(given: Any) -> Array:
    """The `mz` option: numbers, or text such as "1:300,-1:-300" whose ranges include both ends."""
    wanted = f'mz must be numbers, or ranges as in mz="1:300,-1:-300", not {given!r:.60}.'
    if not isinstance(given, str):
        try:
            return check_axis(np.array(given, np.float64, ndmin=1), "mz")
        except TypeError:
            raise ValueError(wanted) from None
    pieces = []
    for piece in given.split(","):
        if not (found := re.fullmatch(r"\s*([+-]?\d{1,9})\s*(?::\s*([+-]?\d{1,9})\s*)?", piece)):
            raise ValueError(wanted)
        first, last = check_axis(np.array([found[1], found[2] or found[1]], float), "mz", distinct=False)
        step = 1 if last >= first else -1
        pieces.append(np.arange(first, last + step, step))
    return check_axis(np.concatenate(pieces), "mz")


def check_axis(mz: Array, name: str, distinct: bool = True) -> Array:
    if mz.ndim != 1:
        raise ValueError(f"{name} must list one m/z for each column, but has shape {mz.shape}.")
    if len(beyond := mz[~(np.abs(mz) <= MAX_MZ)]):
        raise ValueError(f"{name} has m/z {beyond[0]:g}; the limit is {MAX_MZ:,} in either polarity.")
    mz = np.round(mz.astype(np.float64), _DECIMALS)
    values, uses = np.unique(mz[mz != 0], return_counts=True)
    if distinct and (uses > 1).any():
        raise ValueError(
            f"{name} has m/z {values[uses.argmax()]:g} twice. If one is a negative ion, give it its sign, "
            'or list the columns as in mz="1:300,-1:-300".'
        )
    return mz


def describe_axis(mz: Array) -> str:
    sides = [side for side in (mz[mz > 0], mz[mz < 0]) if len(side)]
    return " and ".join(f"{side[0]:+g} to {side[-1]:+g} ({len(side):,} columns)" for side in sides)


def is_fractional(mz: Array) -> bool:
    return bool((mz != np.rint(mz)).any())


def lay_out(axes: Iterable[Array], step: float) -> Array:
    """One axis with all these m/z but 0. If they are multiples of `step`, it has the ones between too.

    A peak then has the same place within its polarity, and so the same hash, whatever file it came from.
    """
    values = np.unique(np.concatenate(list(axes)))
    positive, negative = values[values > 0], -values[values < 0][::-1]
    bins = np.rint(np.abs(values) / step)
    if np.array_equal(np.round(bins * step, _DECIMALS), np.abs(values)) and bins.max(initial=0) <= MAX_BINS:
        positive, negative = (
            np.round(np.arange(1, round(side.max(initial=0) / step) + 1) * step, _DECIMALS)
            for side in (positive, negative)
        )
    return np.concatenate([positive, -negative])


def places_in(axis: Array, mz: Array) -> Array:
    """The column of `axis` for each m/z, or -1."""
    order = np.argsort(axis)
    places = order[np.minimum(np.searchsorted(axis[order], mz), len(axis) - 1)]
    return np.where(axis[places] == mz, places, -1).astype(np.int32)


def bin_width_of(axis: Array) -> float | None:
    """The step of an axis that `lay_out` filled in."""
    if len(axis) == 0 or (step := float(abs(axis[0]))) == 0:
        return None
    multiples = np.concatenate([np.arange(1, (axis > 0).sum() + 1), np.arange(1, (axis < 0).sum() + 1)])
    return step if np.array_equal(np.round(multiples * step, _DECIMALS), np.abs(axis)) else None
