"""Finding the rows of smallest key on the device. Only a table of the pool's size comes back."""

from __future__ import annotations

from typing import Any, NamedTuple

import cupy
import numpy as np

from fasc_gpu.backends.common.hashes import keys_of
from fasc_gpu.backends.cuda.blocks import to_fixed
from fasc_gpu.backends.cuda.memory import upload
from fasc_gpu.backends.cuda.module import BLOCK, Kernels, blocks_for
from fasc_gpu.backends.protocol import Draw
from fasc_gpu.runtime.arrays import Array

_ALL_KEYS = 2**64 - 1
_MOST_BLOCKS = 2048  # fills any device, and keeps the count's atomics few


class Selection(NamedTuple):
    rows: Array
    keys: Array
    hashes: Array
    copies: Array
    n_selected: int


def select(kernels: Kernels, draw: Draw, hashes: Any, labels: Any, similarities: Any) -> Selection:
    """Search for a cut-off below which there are enough distinct keys, and no more than the table holds.

    Keys are uniform, so the number of selected rows gives the cut-off at once unless many are copies.
    """
    n_slots = max(1 << (3 * draw.size).bit_length(), 1024)
    grid, always = min(blocks_for(len(hashes), BLOCK), _MOST_BLOCKS), upload(draw.always)
    wanted = (draw.label, to_fixed(draw.below), draw.salt, always, len(draw.always))

    def fill(cutoff: int) -> tuple[list[Any], int, int]:
        table = [cupy.zeros(n_slots, dtype) for dtype in (np.uint64, np.int64, np.int64)]
        status, rows = cupy.zeros(2, np.int64), (hashes, labels, similarities, len(hashes))
        kernels.launch("select_rows", grid, BLOCK, *rows, *wanted, cutoff, n_slots, *table, status)
        n_selected, overflowed = status.get().tolist()
        return table, n_selected, overflowed

    n_selected, aim = fill(0)[1], draw.size + draw.size // 4 + 32
    too_low, too_high = -1, _ALL_KEYS + 1
    cutoff = min(_ALL_KEYS * aim // max(n_selected, 1), _ALL_KEYS)
    while too_low < cutoff < too_high:
        table, _, overflowed = fill(cutoff)
        if overflowed:
            too_high, cutoff = cutoff, (too_low + cutoff) // 2
            continue
        slots = table[0].get()
        found = np.flatnonzero(slots)
        if len(found) >= draw.size or cutoff == _ALL_KEYS:
            keys = keys_of(slots[found], draw)
            order = np.argsort(keys)[: draw.size]
            copies, rows = (column.get()[found[order]] for column in table[1:])
            return Selection(rows, keys[order], slots[found[order]], copies, n_selected)
        guess = min(cutoff * aim // (len(found) + 1) + 1, _ALL_KEYS)
        too_low, cutoff = cutoff, guess if guess < too_high else (cutoff + too_high) // 2
    raise RuntimeError("The GPU could not draw a pool from these rows. Use backend='numba'.")
