"""The links between a few rows, in host memory."""

from __future__ import annotations

import numpy as np

from fasc_gpu.runtime.arrays import Array, spans


class BitGraph:
    """A symmetric adjacency matrix with one bit a pair, lowest bit first."""

    def __init__(self, bits: Array) -> None:
        self.bits = bits

    def neighbours(self, row: int) -> Array:
        return self._unpack(self.bits[row]).view(bool)

    def linked(self) -> Array:
        rows = np.arange(len(self.bits))
        own = self.bits[rows, rows // 8] >> (rows % 8) & 1
        return np.asarray(np.bitwise_count(self.bits).sum(axis=1) > own)

    def weigh(self, weights: Array) -> Array:
        totals = np.zeros(len(self.bits), np.int64)
        for weight in np.unique(weights[weights != 0]):  # nearly always just 1
            rows = np.flatnonzero(weights == weight)
            for span in spans(len(rows), 255):  # so that a byte holds each column's sum
                totals += weight * self._unpack(self.bits[rows[span]]).sum(axis=0, dtype=np.uint8)
        return totals

    def cover(self, weights: Array, most: int, least: int) -> Array:
        chosen: list[int] = []
        left = np.ones(len(weights), bool)
        density = self.weigh(weights)
        while len(chosen) < most and left.any():
            row = int(np.argmax(np.where(left, density, -1)))
            if density[row] < least:
                break
            chosen.append(row)
            covered = left & self.neighbours(row)
            covered[row] = True
            left &= ~covered
            density -= self.weigh(weights * covered)
        return np.array(chosen, np.intp)

    def _unpack(self, bits: Array) -> Array:
        return np.unpackbits(bits, axis=-1, count=len(self.bits), bitorder="little")
