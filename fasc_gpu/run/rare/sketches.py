"""A likely partner for each of many rows, without comparing all pairs.

A row's sketch has a byte for each of 32 slots. The byte stands for the column j with the largest
value^2 / E[j], where E is exponential noise hashed from column and slot. Two rows agree in a slot about as
often as their squared values overlap. With two polarities, each has half of the slots.

In each round, two slots make a key. Rows are sorted by it, and each meets the next few with the same key.
Its partner is the row, of all that it met, whose sketch agrees best with its own.
"""

from __future__ import annotations

import threading

import numpy as np

from fasc_gpu.backends import Execution
from fasc_gpu.run.rare.outliers import Outliers
from fasc_gpu.runtime.arrays import Array, Csr, spans
from fasc_gpu.runtime.threads import run_tasks
from fasc_gpu.similarity.arithmetic import log
from fasc_gpu.similarity.grid import mix
from fasc_gpu.similarity.layout import Layout
from fasc_gpu.similarity.transforms import evaluate

HALF = 16  # of the slots
ROUNDS = 32
WINDOW = 4  # the following rows that a row meets in one round

_NOISE_COLUMNS = 2**16  # Columns beyond these share their noise with earlier ones.
_SLICE_ROWS = 2**15
_LOW = 2**32 - 1


def likely_partners(outliers: Outliers, rows: Array, layout: Layout, execution: Execution) -> Array:
    """For each of these rows, the place in `rows` of its partner, or -1 if it met none."""
    scratch, n_rows = execution.scratch, len(rows)
    sketches = scratch.zeros(n_rows * 2 * HALF, np.uint8).reshape(n_rows, 2 * HALF)
    noise = draw_noise((layout.full or layout).width)

    def fill(span: slice) -> None:
        sketches[span] = sketch(outliers.take(rows[span]), layout, noise)

    run_tasks(fill, outliers.batches(n_rows), execution.threads)

    # Both hold a row's place in their low half: under its key, and under its agreement.
    ordered, best = scratch.zeros(n_rows, np.uint64), scratch.zeros(n_rows, np.int64)
    lock = threading.Lock()

    def meet(span: slice) -> None:
        words = ordered[span.start : span.stop + WINDOW]
        keys, places = words >> np.uint64(48), (words & np.uint64(_LOW)).astype(np.int64)
        theirs, found = sketches.take(places, axis=0), np.zeros(len(words), np.int64)
        for gap in range(1, WINDOW + 1):
            merit = np.where(keys[gap:] == keys[:-gap], agreement(theirs[gap:], theirs[:-gap]), 0) << 32
            np.maximum(found[gap:], merit | places[:-gap], out=found[gap:])
            np.maximum(found[:-gap], merit | places[gap:], out=found[:-gap])
        with lock:
            best[places] = np.maximum(best[places], found)

    for turn in range(ROUNDS):
        first, second = turn % HALF, (turn + turn // HALF) % HALF
        # Two more slots order the rows within a key, so that alike ones are close even if it is common.
        slots = [first, HALF + second, (first + 1) % HALF, HALF + (second + 2) % HALF]
        for span in spans(n_rows, _SLICE_ROWS):
            keys = np.ascontiguousarray(sketches[span][:, slots]).view(">u4")[:, 0].astype(np.uint64)
            ordered[span] = keys << np.uint64(32) | np.arange(span.start, span.stop, dtype=np.uint64)
        ordered.sort()
        run_tasks(meet, spans(n_rows, _SLICE_ROWS), execution.threads)
    for span in spans(n_rows, _SLICE_ROWS):
        best[span] = np.where(best[span] > _LOW, best[span] & _LOW, -1)
    return best


def agreement(left: Array, right: Array) -> Array:
    """The equal slots in one half of two sketches, times those in the other."""
    counts = np.bitwise_count((left == right).view(np.uint64))
    return np.asarray((counts[:, 0] + counts[:, 1]).astype(np.int64) * (counts[:, 2] + counts[:, 3]))


def draw_noise(width: int) -> Array:
    """uint32 (slots, 2 x columns): the level of 1 / E above a random byte, for each column and sign."""
    noise = np.empty((2 * HALF, 2 * min(width, _NOISE_COLUMNS)), np.uint32)
    for slot, line in enumerate(noise):
        words = mix(np.arange(len(line), dtype=np.uint64) + np.uint64((slot + 1) << 32))
        uniform = ((words >> np.uint64(24)) + 0.5) / 2.0**40
        line[:] = _level(-1 / evaluate(log, uniform)) | (words & np.uint64(255))
    return noise


def sketch(rows: Csr, layout: Layout, noise: Array) -> Array:
    """uint8 (n, slots) for prepared rows. A polarity with no peak has zeros."""
    sketches = np.zeros((rows.shape[0], 2, HALF), np.uint8)
    levels = 2 * _level(np.abs(rows.data))
    columns = rows.indices if layout.kept is None else layout.kept[rows.indices]
    codes = (2 * (columns % _NOISE_COLUMNS) + (rows.data < 0)).astype(np.intp)
    for half in range(2):
        part = layout.parts[half % layout.n_parts]
        entries = np.flatnonzero((rows.indices >= part.start) & (rows.indices < part.stop))
        offsets = np.searchsorted(entries, rows.indptr)
        filled = np.flatnonzero(np.diff(offsets))
        its_levels, its_codes, starts = levels[entries], codes[entries], offsets[filled]
        for slot in range(HALF):
            bids = noise[half * HALF + slot].take(its_codes)
            bids += its_levels
            sketches[filled, half, slot] = np.maximum.reduceat(bids, starts) & 255
    return sketches.reshape(-1, 2 * HALF)


def _level(values: Array) -> Array:
    """The bits of a positive float are nearly its logarithm, and unlike libm's the same on every machine.

    They are scaled so that three levels can be added, and the lowest byte is left free.
    """
    with np.errstate(under="ignore"):
        return np.asarray(values.astype(np.float32).view(np.uint32) >> 9 << 8)
