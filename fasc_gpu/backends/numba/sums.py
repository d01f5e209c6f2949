"""Kernels that take each row whose label changed out of one cluster's totals and into the other's."""

from __future__ import annotations

import math

import numpy as np

from fasc_gpu._arrays import Array
from fasc_gpu.backends.numba.jit import kernel
from fasc_gpu.similarity.grid import GRID

u64 = np.uint64  # an unsigned index spares Numba's test for negative ones


@kernel
def move_sparse(
    offsets: Array,
    columns: Array,
    values: Array,
    roots: bool,
    old: Array,
    new: Array,
    counts: Array,
    sums: Array,
) -> None:
    n_parts = (len(offsets) - 1) // len(new)
    for row in range(len(new)):
        if old[row] != new[row]:
            for label, sign in ((old[row], -1), (new[row], 1)):
                if label >= 0:
                    counts[label] += sign
                    for entry in range(offsets[row * n_parts], offsets[(row + 1) * n_parts]):
                        value = np.float64(values[u64(entry)])
                        units = np.rint(math.sqrt(value) * GRID) if roots else value * GRID
                        sums[u64(label), columns[u64(entry)]] += sign * np.int64(units)


@kernel
def move_dense(values: Array, old: Array, new: Array, counts: Array, sums: Array) -> None:
    for row in range(len(new)):
        if old[row] != new[row]:
            for label, sign in ((old[row], -1), (new[row], 1)):
                if label >= 0:
                    counts[label] += sign
                    scale = np.float32(sign * GRID)
                    for column in range(values.shape[1]):
                        sums[u64(label), column] += np.int32(values[row, column] * scale)
