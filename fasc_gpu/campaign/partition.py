"""Particles that agree in some respect, numbered so that work on all of them becomes work on few numbers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fasc_gpu.runtime.arrays import Array, spans

_SLICE = 2**20


@dataclass(frozen=True, eq=False)
class Partition:
    """The parts are numbered by rising code, and none is empty."""

    of_particle: Array  # int32
    codes: Array  # int64, for each part
    counts: Array  # int64, for each part

    @classmethod
    def by(cls, codes_of: Callable[[slice], Array], n_particles: int, n_codes: int) -> Partition:
        """`codes_of` gives some particles' codes, which lie from 0 to below `n_codes`."""
        present, pieces = np.zeros(n_codes, bool), list(spans(n_particles, _SLICE))
        of_particle: Array = np.empty(n_particles, np.int32 if n_codes < 2**31 else np.int64)
        for span in pieces:
            of_particle[span] = found = codes_of(span)
            present[found] = True
        codes, numbers = np.flatnonzero(present), np.cumsum(present, dtype=np.int32) - 1
        counts = np.zeros(len(codes), np.int64)
        for span in pieces:
            of_particle[span] = found = numbers[of_particle[span]]
            counts += np.bincount(found, minlength=len(codes))
        return cls(of_particle.astype(np.int32, copy=False), codes, counts)
