"""Gather particles that arrive one at a time into chunks of peaks."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fasc_gpu.io.chunks import CHUNK_ENTRIES, Chunk, Peaks, ReadOptions, Refusal
from fasc_gpu.runtime.arrays import Array

_PARTICLE_COST = 64  # in entries: its metadata and bookkeeping


class Particle(NamedTuple):
    place: str  # such as "line 7"
    mz: Array  # signed
    values: Array
    metadata: Mapping[str, Any]
    lines: Array | None = None  # of each peak, if it has its own


def to_chunks(path: str | Path, particles: Iterable[Particle], options: ReadOptions) -> Iterator[Chunk]:
    batch: list[Particle] = []
    n_entries = 0
    for particle in particles:
        if n_entries >= CHUNK_ENTRIES:
            yield _gather(path, batch)
            batch, n_entries = [], 0
        batch.append(particle)
        n_entries += 4 * len(particle.mz) + _PARTICLE_COST
    if not batch:
        raise Refusal(f"{path}: there are no spectra in this file")
    yield _gather(path, batch)


def _gather(path: str | Path, batch: list[Particle]) -> Chunk:
    import pyarrow as pa

    rows = np.repeat(np.arange(len(batch)), [len(particle.mz) for particle in batch])

    def place(i: int) -> str:
        particle, peak = batch[rows[i]], i - int(np.searchsorted(rows, rows[i]))
        if particle.lines is not None:
            return f"{path}, line {particle.lines[peak]}"
        return f"{path}, {particle.place}, peak {peak + 1}"

    mz = np.concatenate([particle.mz for particle in batch])
    values = np.concatenate([particle.values for particle in batch])
    names = dict.fromkeys(name for particle in batch for name in particle.metadata)
    columns = {name: [particle.metadata.get(name) for particle in batch] for name in names}
    return Chunk(Peaks(rows, mz, values, len(batch), place), None, pa.table(columns) if columns else None)


def signed_mz(mz: Array, polarity: Array, place: Callable[[int], str]) -> Array:
    """Apply FATES's polarity field: 0 is negative and 1 is positive."""
    if len(bad := np.flatnonzero((polarity != 0) & (polarity != 1))):
        raise Refusal(
            f"{place(int(bad[0]))}: the polarity is {polarity[bad[0]]:g}; "
            "expected 0 (negative) or 1 (positive)"
        )
    if len(bad := np.flatnonzero((polarity == 1) & (mz <= -0.5))):
        raise Refusal(f"{place(int(bad[0]))}: m/z {mz[bad[0]]:g} is negative, but its polarity is positive")
    return np.where(polarity == 0, -np.abs(mz), mz)
