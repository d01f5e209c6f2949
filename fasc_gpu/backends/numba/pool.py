"""Kernels that draw a pool of rows and fetch it."""

from __future__ import annotations

import numpy as np

from fasc_gpu.backends.numba import sparse_screen as screen
from fasc_gpu.backends.numba.arguments import SparseRows
from fasc_gpu.backends.numba.jit import kernel, mix, u64
from fasc_gpu.backends.protocol import Draw
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.similarity.grid import FIRST_HASH


@kernel
def select(
    draw: Draw, cutoff: np.uint64, labels: Array, hashes: Array, similarities: Array, rows: Array, keys: Array
) -> tuple[int, int]:
    """List the selected rows with keys up to `cutoff`. Returns their number, and that of all selected."""
    n_labelled, n_found, n_selected, always = 0, 0, 0, draw.always
    for row in range(len(labels)):
        rows[u64(n_labelled)] = row
        n_labelled += labels[row] == draw.label
    for turn in range(n_labelled):
        row = rows[turn]
        word = hashes[u64(row)]
        selected = (word >= u64(FIRST_HASH)) & (draw.below == np.inf or similarities[u64(row)] < draw.below)
        key, low, high = mix(word ^ draw.salt), 0, len(always)
        while low < high:
            middle = (low + high) // 2
            key = u64(middle) if always[middle] == word else key
            low, high = (middle + 1, high) if always[middle] < word else (low, middle)
        rows[u64(n_found)], keys[u64(n_found)] = row, key
        n_found += selected & (key <= cutoff)
        n_selected += selected
    return n_found, n_selected


@kernel
def copy_rows(
    rows: SparseRows, places: Array, starts: Array, offsets: Array, out_columns: Array, out_values: Array
) -> None:
    """Fill in the CSR rows at these places, each from its entry in `starts`."""
    columns, values = rows.columns, rows.values
    for turn in range(len(places)):
        screen.prefetch_row(columns, values, starts[places[min(turn + 2 * screen.AHEAD, len(places) - 1)]])
        start, out = starts[places[turn]], offsets[places[turn]]
        for i in range(offsets[places[turn] + 1] - out):
            out_columns[u64(out + i)], out_values[u64(out + i)] = (
                columns[u64(start + i)],
                values[u64(start + i)],
            )
