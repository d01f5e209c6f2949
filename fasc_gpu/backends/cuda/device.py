"""One GPU, as the parts of a backend share it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cupy

from fasc_gpu.backends.cuda import memory
from fasc_gpu.backends.cuda.module import Kernels
from fasc_gpu.backends.cuda.room import Room
from fasc_gpu.similarity.score import Score

_MOST_RESERVE = 2**30


class Device:
    def __init__(self, index: int, score: Score, screens: bool) -> None:
        """`screens` says whether dense rows are screened on tensor cores."""
        self.index, self.score, self.layout, self.screens = index, score, score.layout, screens
        self.room = Room()
        self.n_rescored: Any = (
            None  # An int64 on the device that is put here counts the screen's exact scores.
        )
        with self.active():
            self.kernels = Kernels(score)
            # It is kept free of rows, for batches, centres, screens and the pool's graph.
            self.reserve = min(memory.free_bytes() // 4, _MOST_RESERVE)
        self.piece_bytes = self.reserve // 4  # the most for any one of those that can be cut into pieces

    @contextmanager
    def active(self) -> Iterator[None]:
        """CuPy's device and allocator belong to a thread, and a backend is called from any."""
        with cupy.cuda.Device(self.index), cupy.cuda.using_allocator(memory.allocate):
            yield
