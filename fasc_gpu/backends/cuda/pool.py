"""Finding the rows of smallest key on the device. Only a few counts come back."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from fasc_gpu.backends.cuda.device import Device
from fasc_gpu.backends.cuda.module import BLOCK, blocks_for, to_fixed
from fasc_gpu.backends.protocol import Draw

_ALL_KEYS = 2**64 - 1
MOST_BLOCKS = 2048  # of a kernel that strides: fills any device, and keeps the atomics of its counts few


class Drawn(NamedTuple):
    lines: Any  # int64 (5, n), by rising key: see `list_drawn`
    n_selected: int

    @property
    def rows(self) -> Any:
        return self.lines[0]

    @property
    def weights(self) -> Any:
        return self.lines[4]


def select(device: Device, draw: Draw, hashes: Any, labels: Any, similarities: Any) -> Drawn:
    """Search for a cut-off below which there are enough distinct keys, and no more than the table holds.

    Keys are uniform, so the number of selected rows gives the cut-off at once unless many are copies.
    """
    room, kernels = device.room, device.kernels
    n_slots = max(1 << (3 * min(draw.size, len(hashes))).bit_length(), 256)
    always = room.upload("always", draw.always), len(draw.always)
    wanted = hashes, labels, similarities, len(hashes), draw.label, to_fixed(draw.below), draw.salt, *always
    kinds = {"keys": np.uint64, "rows": np.int64, "slots": np.int32}
    found = [room.empty(f"found {name}", n_slots, dtype) for name, dtype in kinds.items()]

    def fill(cutoff: int) -> tuple[list[Any], list[int]]:
        table = [room.zeros("slot hashes", n_slots, np.uint64), room.zeros("slot copies", n_slots, np.int64)]
        grid, status = min(blocks_for(len(hashes), BLOCK), MOST_BLOCKS), room.zeros("status", 3, np.int64)
        kernels.launch("select_rows", grid, BLOCK, *wanted, cutoff, n_slots, *table, *found, status)
        return table, room.download(status).tolist()

    aim, too_low, too_high = draw.size + draw.size // 4 + 32, -1, _ALL_KEYS + 1
    cutoff = _ALL_KEYS if len(hashes) <= aim else min(_ALL_KEYS * aim // max(fill(0)[1][0], 1), _ALL_KEYS)
    while too_low < cutoff < too_high:
        table, (n_selected, n_found, overflowed) = fill(cutoff)
        if overflowed:
            too_high, cutoff = cutoff, (too_low + cutoff) // 2
        elif n_found < draw.size and cutoff < _ALL_KEYS:
            guess = min(cutoff * aim // (n_found + 1) + 1, _ALL_KEYS)
            too_low, cutoff = cutoff, guess if guess < too_high else (cutoff + too_high) // 2
        else:
            n_drawn, order = min(n_found, draw.size), room.empty("found order", n_slots, np.int32)
            lines, counts = room.empty("drawn", (5, n_drawn), np.int64), (draw.size, n_selected)
            kernels.per_item("sort_keys", n_found, found[0], n_found, order)
            kernels.per_item("list_drawn", n_drawn, *table, *found, order, n_drawn, *always, *counts, lines)
            return Drawn(lines, n_selected)
    raise RuntimeError("The GPU could not draw a pool from these rows. Use backend='numba'.")
