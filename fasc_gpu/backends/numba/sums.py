"""Kernels that take each row whose label changed out of one cluster's totals and into the other's."""

from __future__ import annotations

import math

import numpy as np

from fasc_gpu.backends.numba.arguments import SparseRows
from fasc_gpu.backends.numba.jit import kernel, u64
from fasc_gpu.backends.numba.sparse_screen import AHEAD, prefetch_row
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.similarity.grid import GRID


@kernel
def move_sparse(
    rows: SparseRows, roots: bool, moved: Array, old: Array, new: Array, tally: tuple[Array, Array]
) -> None:
    (offsets, columns, values, _, _), (counts, sums) = rows, tally
    n_parts, n_moved = (len(offsets) - 1) // len(new), 0
    for row in range(len(new)):
        moved[u64(n_moved)] = row
        n_moved += old[row] != new[row]
    for turn in range(n_moved):
        row = moved[turn]
        prefetch_row(columns, values, offsets[moved[min(turn + AHEAD, n_moved - 1)] * n_parts])
        start, stop = offsets[row * n_parts], offsets[(row + 1) * n_parts]
        for label, sign in ((old[row], -1), (new[row], 1)):
            if label < 0:
                continue
            counts[label] += sign
            if roots:
                for entry in range(start, stop):
                    units = np.rint(math.sqrt(np.float64(values[u64(entry)])) * GRID)
                    sums[u64(label), columns[u64(entry)]] += sign * np.int64(units)
            else:
                scale = np.float32(sign * GRID)
                for entry in range(start, stop):
                    sums[u64(label), columns[u64(entry)]] += np.int64(values[u64(entry)] * scale)


@kernel
def move_dense(values: Array, old: Array, new: Array, tally: tuple[Array, Array]) -> None:
    counts, sums = tally
    for row in range(len(new)):
        if old[row] != new[row]:
            for label, sign in ((old[row], -1), (new[row], 1)):
                if label >= 0:
                    counts[label] += sign
                    scale = np.float32(sign * GRID)
                    for column in range(values.shape[1]):
                        sums[u64(label), column] += np.int32(values[row, column] * scale)
