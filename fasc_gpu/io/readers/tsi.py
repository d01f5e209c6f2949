"""Read a TSI ATOFMS's raw data from its .par file, and pick the peaks of each particle's traces."""

from __future__ import annotations

import os
from collections.abc import Iterator
from itertools import groupby, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fasc_gpu.io import times
from fasc_gpu.io.chunks import Chunk, ReadOptions, Refusal
from fasc_gpu.io.readers.peaks.batches import Particle, to_chunks
from fasc_gpu.io.readers.peaks.tsi_calibration import (
    files_in,
    mass_calibration,
    read_settings,
    size_calibration,
)
from fasc_gpu.io.readers.peaks.tsi_index import Hit, TraceFinder, read_hits
from fasc_gpu.io.readers.peaks.tsi_traces import Thresholds, load_trace, pick_peaks
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.runtime.checks import check_number
from fasc_gpu.runtime.machine import usable_cpus
from fasc_gpu.runtime.progress import stage
from fasc_gpu.runtime.threads import run_tasks

_TASK_PARTICLES = 16  # enough that NumPy's calls, which free the GIL, outweigh the Python between them
_TASKS_PER_THREAD = 16  # in a batch


class _Spectrum(NamedTuple):
    mz: Array
    values: Array
    n_early: int  # peaks before the time of m/z 0
    version: int
    header_bytes: int


def read(path: str | Path, options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    return to_chunks(path, _particles(Path(os.path.abspath(path)), options, notes), options)


def _particles(par: Path, options: ReadOptions, notes: list[str]) -> Iterator[Particle]:
    thresholds, value = _thresholds(options), options.peak_value or "area"
    finder = TraceFinder(index := _find_index(par, options, notes))
    masses, sizes = mass_calibration(par, options, notes), size_calibration(par, options, notes)
    n_particles = _count_traces(finder, options, notes)
    settings = ", ".join(f"{name}={number:g}" for name, number in thresholds._asdict().items())
    notes.append(f'peaks are picked from raw TSI traces with {settings} and peak_value="{value}"')

    hits, n_threads = read_hits(index, options, []), usable_cpus()
    headers: dict[int, tuple[int, str]] = {}
    n_early = n_unsized = 0
    with stage(None, f"Picking peaks in {par.name}", "particles", n_particles) as advance:

        def work(files: list[str]) -> list[_Spectrum]:
            spectra = list(_spectra(files, thresholds, masses, value))
            advance(len(files))
            return spectra

        while batch := list(islice(hits, n_threads * _TASKS_PER_THREAD * _TASK_PARTICLES)):
            metadata = _metadata(index, batch, sizes, options)
            files = [finder.find(hit) or hit.trace for hit in batch]
            tasks = [files[i : i + _TASK_PARTICLES] for i in range(0, len(files), _TASK_PARTICLES)]
            spectra = (spectrum for done in run_tasks(work, tasks, n_threads) for spectrum in done)
            for file, spectrum, row in zip(files, spectra, metadata, strict=True):
                # The traces are counted from a file's end, so a few lost bytes would shift every m/z.
                size, first = headers.setdefault(spectrum.version, (spectrum.header_bytes, file))
                if size != spectrum.header_bytes:
                    raise Refusal(f"{file}: its length does not fit that of {first}; one of them is damaged")
                n_early += spectrum.n_early
                n_unsized += row.get("diameter_um", 0) is None
                yield Particle(f"trace {os.path.basename(file)}", spectrum.mz, spectrum.values, row)
    if n_early:
        notes.append(f"{n_early:,} peaks come before the flight time of m/z 0, and are left out")
    if n_unsized:
        notes.append(f"{n_unsized:,} particles have no diameter, as the calibration gives none above 0")


def _thresholds(options: ReadOptions) -> Thresholds:
    highest = {"min_height": np.inf, "min_area": np.inf, "min_relative_area": 1}
    given = {name: number for name in highest if (number := getattr(options, name)) is not None}
    return Thresholds(
        **{name: check_number(name, number, 0, highest[name]) for name, number in given.items()}
    )


def _find_index(par: Path, options: ReadOptions, notes: list[str]) -> Path:
    """The .set file named as the .par file is, or as the data set that it describes."""
    if par.suffix.lower() == ".set":
        return par
    files = {file.stem.lower(): file for file in files_in(par.parent, ".set")}
    if par.stem.lower() in files:
        return files[par.stem.lower()]
    for _, key, name in read_settings(par, options, notes):
        if key == "datasetname" and name.lower() in files:
            return files[name.lower()]
    raise Refusal(f"{par}: a TSI data set's list of particles, {par.stem}.set, must be in the same folder")


def _count_traces(finder: TraceFinder, options: ReadOptions, notes: list[str]) -> int:
    """A first pass over the list, so that a missing trace is reported before the long work."""
    n_listed = n_missing = 0
    missing = []
    for hit in read_hits(finder.index, options, notes):
        n_listed += 1
        if finder.find(hit) is None:
            n_missing += 1
            if n_missing <= 5:
                missing.append(f"{hit.trace:.100} (line {hit.line})")
    if n_missing:
        raise Refusal(
            f"{finder.index}: {n_missing:,} of its {n_listed:,} traces are missing: {', '.join(missing)}"
            f"{', ...' * (n_missing > len(missing))}. Paths start in {finder.index.parent.parent}; "
            "put the traces there, or take their lines out of this file"
        )
    if (n_unlisted := sum(finder.n_files.values()) - n_listed) > 0:
        notes.append(f"{n_unlisted:,} traces are not listed in {finder.index}, and are left out")
    return n_listed


def _metadata(
    index: Path, hits: list[Hit], sizes: list[float] | None, options: ReadOptions
) -> list[dict[str, Any]]:
    order = options.date_order or "mdy"
    when = times.from_text(pa.array([hit.time for hit in hits]), order)
    with np.errstate(all="ignore"):
        diameters = np.polynomial.polynomial.polyval([hit.scatter_delay for hit in hits], sizes or [0])
    rows = []
    for hit, time, diameter in zip(hits, when.tolist(), diameters.tolist(), strict=True):
        if time is None or isinstance(time, int) or ":" not in hit.time:
            raise Refusal(
                f'{index}, line {hit.line}: {hit.time[:40]!r} is no date and time with date_order="{order}"'
            )
        row: dict[str, Any] = {"particle": hit.particle, "file": hit.trace, "time": time}
        if sizes is not None:
            row["diameter_um"] = diameter if 0 < diameter < np.inf else None
        rows.append(
            row | {name: getattr(hit, name) for name in ("laser_power", "scatter_delay", "unused_field")}
        )
    return rows


def _spectra(files: list[str], thresholds: Thresholds, masses: Array, value: str) -> Iterator[_Spectrum]:
    for _, group in groupby(map(load_trace, files), lambda trace: (trace.version, trace.samples.shape)):
        traces = list(group)
        peaks = pick_peaks(np.concatenate([trace.samples for trace in traces]), thresholds)
        particles, is_negative = np.divmod(peaks.trace, 2)
        roots = masses[is_negative, 0] * peaks.centroid + masses[is_negative, 1]
        # Squaring would give a peak before time zero the m/z of one after it.
        kept = roots > 0
        n_early = np.bincount(particles[~kept], minlength=len(traces)).tolist()
        with np.errstate(over="ignore"):
            mz = (np.where(is_negative, -1, 1) * roots**2)[kept]
        values = getattr(peaks, value)[kept]
        ends = np.searchsorted(particles[kept], np.arange(len(traces) + 1)).tolist()
        for i, trace in enumerate(traces):
            span = slice(ends[i], ends[i + 1])
            yield _Spectrum(mz[span], values[span], n_early[i], trace.version, trace.header_bytes)
