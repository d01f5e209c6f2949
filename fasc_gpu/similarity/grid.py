"""The fixed-point grid that makes sums exact, and the content hash that makes sampling order-free.

Values are multiples of 2**-24 and rows have unit length. Every partial sum of a dot product is then a
multiple of 2**-48 below 2, which float64 holds without rounding: the order of the terms cannot matter.
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from fasc_gpu.runtime.arrays import Array, Csr, row_of_entries, spans

GRID = 2.0**24

# Bounds on similarities are int16, in these parts of 1.
COARSE = 32_000
SCALE = COARSE**2 / 2**16
NEVER, ALWAYS = -(2**15), 2**15 - 1

# A norm's sum outside this range may have lost terms, so the row is rescaled and summed again.
SAFE_LOW, SAFE_HIGH, RESCUE = 2.0**-600, 2.0**600, 2.0**700

# Rows that cannot match even themselves have these in place of a hash.
ALL_ZERO, HALF_EMPTY, FIRST_HASH = 0, 1, 2

MIX_A, MIX_B = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def scale_groups(values: Array, groups: Array, power: int) -> Array:
    """Scale each group of float64 values so that its L1 or L2 norm is GRID.

    This holds the only rounded sum. `bincount` adds in the order given, which must be by column.
    """

    def totals(values: Array) -> Array:
        return np.bincount(groups, values * values if power == 2 else np.abs(values))

    with np.errstate(over="ignore", under="ignore"):
        total = totals(values)
        values = (
            values * np.where(total < SAFE_LOW, RESCUE, np.where(total > SAFE_HIGH, 1 / RESCUE, 1.0))[groups]
        )
        norm = np.sqrt(totals(values)) if power == 2 else totals(values)
        return np.asarray(values * (GRID / np.where(norm > 0, norm, 1.0))[groups])


def to_grid(values: Array, groups: Array, power: int) -> Array:
    """Each group at unit norm, rounded to the grid."""
    return from_units(np.rint(scale_groups(values, groups, power)))


def from_units(units: Array) -> Array:
    return np.asarray(units / GRID + 0.0, dtype=np.float32)  # adding zero turns -0.0 into 0.0


def to_units(values: Array) -> Array:
    return np.asarray(values * GRID).astype(np.int64)


def mix(words: Array) -> Array:
    """The SplitMix64 finaliser: a bijection on uint64 in which every bit moves every other."""
    words = (words ^ (words >> np.uint64(30))) * MIX_A
    words = (words ^ (words >> np.uint64(27))) * MIX_B
    return np.asarray(words ^ (words >> np.uint64(31)))


def hash_rows(rows: Csr, bounds: Array) -> Array:
    """The wrapping sum over each row's peaks of mix(polarity, place in that polarity, value)."""
    part = np.searchsorted(bounds, rows.indices, side="right") - 1
    units, row = to_units(rows.data), row_of_entries(rows)
    place = (part << 31 | rows.indices - bounds[part]).astype(np.uint64)
    peak = units != 0
    hashes = np.zeros(rows.shape[0], np.uint64)
    np.add.at(hashes, row[peak], mix(place << np.uint64(32) | units.astype(np.uint32))[peak])
    filled = np.zeros((rows.shape[0], len(bounds) - 1), bool)
    filled[row[peak], part[peak]] = True
    flawed = np.where(filled.any(axis=1), HALF_EMPTY, ALL_ZERO).astype(np.uint64)
    return np.where(filled.all(axis=1), np.maximum(hashes, FIRST_HASH), flawed)


def exact_sum(values: Array) -> Fraction:
    """The sum of float64 values with no rounding, so that partial sums merge in any order."""
    total = Fraction()
    for span in spans(len(values), 2**16):
        mantissas, exponents = np.frexp(values[span])
        lowest = int(exponents.min())
        high = np.floor(mantissas * 2.0**26)
        for piece in (high, mantissas * 2.0**26 - high):  # 27 bits each: 2**16 of them add exactly
            sums = np.bincount(exponents - lowest, piece)
            for shift in np.flatnonzero(sums).tolist():
                total += Fraction(sums[shift]) * Fraction(2) ** (lowest + shift - 26)
    return total
