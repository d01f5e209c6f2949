"""Read the HDF5 files of Tofwerk's TofDAQ, which ICP-TOF, PTR-TOF and CIMS instruments write."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fasc_gpu.io.chunks import Chunk, ReadOptions, Refusal
from fasc_gpu.io.column_names import unique_names
from fasc_gpu.io.readers.matrices.chunking import as_table, finite
from fasc_gpu.io.readers.matrices.damage import decoding
from fasc_gpu.io.readers.matrices.datasets import check_readable, is_dataset, walk
from fasc_gpu.io.readers.matrices.variables import rows_per_chunk
from fasc_gpu.io.readers.peaks.binning import bin_peaks
from fasc_gpu.runtime.arrays import Array

_PEAKS, _FULL = "PeakData/PeakData", "FullSpectra/TofData"
_TABLE, _AXIS, _TIMES = "PeakData/PeakTable", "FullSpectra/MassAxis", "TimingData/BufTimes"
_LIMITS = "lower integration limit", "upper integration limit"
_WIDEST_PEAK = 3  # in m/z; a wider window that holds other peaks is a total
_FILETIME_1970 = 116_444_736 * 10**9  # A FILETIME counts tenths of a microsecond from 1601.
_FILETIME_2200 = 189_025_920 * 10**9
_LONGEST_RUN = 1e9  # seconds


class _Columns(NamedTuple):
    """How the file's columns become those of the spectra."""

    kept: Array
    sums: Any  # a sparse matrix that adds up the kept columns, or None
    mz: Array | None
    names: list[str] | None
    aside: dict[str, int]  # those that become metadata


def read(path: str | Path, options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    import h5py

    with decoding(path, "HDF5"), h5py.File(path, "r") as file:
        yield from read_open(path, file, walk(file), options, notes)


def applies(file: Any, nodes: dict[str, Any], options: ReadOptions) -> bool:
    """Whether this is a TofDAQ file, and the user has asked for no other dataset than its spectra."""
    found = _spectra_in(nodes)
    if options.variable is not None:
        return options.variable.strip("/") in found
    return bool(found) or "TofDAQ Version" in file.attrs or {_AXIS, "FullSpectra/SumSpectrum"} <= nodes.keys()


def _spectra_in(nodes: dict[str, Any]) -> list[str]:
    return [
        name
        for name in (_PEAKS, _FULL)
        if is_dataset(nodes.get(name))
        and (node := nodes[name]).ndim == 4
        and node.dtype.kind in "iuf"
        and node.size
    ]


def read_open(
    path: str | Path, file: Any, nodes: dict[str, Any], options: ReadOptions, notes: list[str]
) -> Iterator[Chunk]:
    name = _choose(path, nodes, options, notes)
    data, sign = nodes[name], _sign(file, notes)
    check_readable(data)
    read_columns = _peak_columns if name == _PEAKS else _binned_columns
    columns = read_columns(path, nodes, sign, options, notes)
    seconds, zero = _clock(file, nodes, data.shape[:2], notes)

    stale = _rest_of_last_write(seconds, data.shape[1])
    n_read = n_unwritten = 0
    for first, block in _blocks(data):
        buffers, segments = np.divmod(first + np.arange(len(block)), data.shape[2])
        metadata: dict[str, Array] = {}
        if seconds is not None:
            written = ~np.isnan(seconds[buffers]) | (block.any(axis=1) & ~np.isin(buffers, stale))
            if not written.all():
                n_unwritten += int((~written).sum())
                block, buffers, segments = block[written], buffers[written], segments[written]
            if zero is not None:
                metadata["time"] = zero + np.rint(seconds[buffers] * 1e6).astype("timedelta64[us]")
            metadata["elapsed_s"] = seconds[buffers]
        metadata["write"], metadata["buffer"] = np.divmod(buffers, data.shape[1])
        if data.shape[2] > 1:
            metadata["segment"] = segments
        metadata |= {label: block[:, column] for label, column in columns.aside.items()}
        rows = finite(f"{path}: {name!r}", block[:, columns.kept], n_read, columns.kept, None, options)
        if columns.sums is not None:
            rows = rows.astype(np.float64) @ columns.sums
        n_read += len(rows)
        yield Chunk(rows, columns.mz, as_table(metadata), columns.names)
    if n_unwritten:
        notes.append(f"left out: {n_unwritten:,} rows that were never written, and have no time")


def _rest_of_last_write(seconds: Array | None, n_buffers: int) -> Array:
    """The buffers that a stopped run never reached. They hold zeros, or copies of earlier spectra."""
    if seconds is None or not len(timed := np.flatnonzero(~np.isnan(seconds))):
        return np.empty(0, np.int64)
    return np.arange(timed[-1] + 1, (timed[-1] // n_buffers + 1) * n_buffers)


def _choose(path: str | Path, nodes: dict[str, Any], options: ReadOptions, notes: list[str]) -> str:
    if not (found := _spectra_in(nodes)):
        raise Refusal(
            f"{path}: no spectra: a TofDAQ file has them in {_PEAKS} or {_FULL}, and this has neither; "
            "sums, event lists and logs are not read, so integrate its peaks in Tofwerk's software first"
        )
    name = (options.variable or found[0]).strip("/")
    if name not in found:
        raise Refusal(f"{path}: the spectra of this TofDAQ file are {' and '.join(found)}, not {name!r}")
    if options.orientation == "columns":
        raise Refusal(f"{path}: a TofDAQ file has its spectra in rows; leave out orientation")
    others = [f'{other} (variable="{other}" reads it)' for other in found if other != name]
    used = {"PeakData", "TimingData", *(["FullSpectra"] if _FULL in found else [])}
    others += sorted({key.partition("/")[0] for key, node in nodes.items() if is_dataset(node)} - used)
    notes.append(f"a TofDAQ file, with its spectra in {name}")
    if others:
        notes.append(f"left out: {', '.join(others):.500}")
    return name


def _blocks(data: Any) -> Iterator[tuple[int, Array]]:
    """Yield rows, with the number of the first. They are cut along the outermost axis that is fine enough."""
    most = rows_per_chunk(data.shape[3])
    axis = next(axis for axis in range(3) if math.prod(data.shape[axis + 1 : 3]) <= most)
    step, first = most // math.prod(data.shape[axis + 1 : 3]), 0
    if data.chunks and step > data.chunks[axis]:  # so that no stored chunk is unpacked twice
        step -= step % data.chunks[axis]
    for outer in itertools.product(*map(range, data.shape[:axis])):
        for start in range(0, data.shape[axis], step):
            block = data[(*outer, slice(start, start + step))].reshape(-1, data.shape[3])
            yield first, block
            first += len(block)


def _text(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def _sign(file: Any, notes: list[str]) -> int:
    mode = "".join(map(_text, np.ravel(file.attrs.get("IonMode", "")))).lower()
    if not mode.startswith(("pos", "neg")):
        notes.append("the file's IonMode gives no polarity, so the ions are taken as positive")
    return -1 if mode.startswith("neg") else 1


def _description(path: str | Path, nodes: dict[str, Any], name: str, of: str) -> Array:
    """The dataset that has an entry for each column of another."""
    width = nodes[of].shape[3]
    if not is_dataset(nodes.get(name)) or nodes[name].shape != (width,):
        raise Refusal(f"{path}: {name} is missing, or does not list the {width:,} masses of {of}")
    check_readable(nodes[name])
    return np.asarray(nodes[name][()])


def _peak_columns(
    path: str | Path, nodes: dict[str, Any], sign: int, options: ReadOptions, notes: list[str]
) -> _Columns:
    table = _description(path, nodes, _TABLE, _PEAKS)
    fields = set(table.dtype.names or ())
    if "mass" not in fields:
        raise Refusal(f"{path}: {_TABLE} has no field 'mass'")
    masses = table["mass"].astype(str).astype(np.float64)  # Through text, a float32 gains no false digits.
    labels = map(_text, table["label"] if "label" in fields else masses)
    names = unique_names(label or f"{mass:g}" for label, mass in zip(labels, masses, strict=True))

    no_peak = ~(masses > 0)
    if fields >= set(_LIMITS):
        low, high = (table[limit].astype(np.float64) for limit in _LIMITS)
        n_inside = np.searchsorted(np.sort(masses), high) - np.searchsorted(np.sort(masses), low)
        no_peak |= (high > low + _WIDEST_PEAK) & (n_inside > 2)
    no_peak[_numbers(path, "peak_columns", options.peak_columns, names)] = False
    if no_peak.any():
        notes.append(
            f"kept as metadata, as totals or without a mass: {_some(names, no_peak)}; "
            "peak_columns has them clustered"
        )
    no_peak[_numbers(path, "metadata_columns", options.metadata_columns, names)] = True
    kept, aside = np.flatnonzero(~no_peak), {names[i]: int(i) for i in np.flatnonzero(no_peak)}
    if not len(kept):
        raise Refusal(f"{path}: no spectra: none of the {len(names):,} entries of {_TABLE} is a peak")
    if options.header or options.mz is not None:
        return _Columns(kept, None, None, [names[i] for i in kept] if options.mz is None else None, aside)

    notes.append("the columns are the peaks' exact masses; header=True names them by their labels instead")
    mz, places, uses = np.unique(masses[kept], return_inverse=True, return_counts=True)
    if len(mz) == len(kept):
        return _Columns(kept, None, sign * masses[kept], None, aside)
    notes.append(
        f"peaks of one mass are added up: {_some([names[i] for i in kept], uses[places] > 1)}; "
        "if they are the same signal twice, list one in metadata_columns"
    )
    sums = sparse.csr_array((np.ones(len(kept)), (np.arange(len(kept)), places)))
    return _Columns(kept, sums, sign * mz, None, aside)


def _some(names: Sequence[str], chosen: Array) -> str:
    return f"{', '.join(repr(names[i]) for i in np.flatnonzero(chosen).tolist()):.300}"


def _numbers(path: str | Path, option: str, given: Sequence[str | int] | None, names: list[str]) -> list[int]:
    known = {str(i): i for i in range(len(names))} | {name: i for i, name in enumerate(names)}
    for column in given or ():
        if str(column) not in known:
            raise Refusal(f"{path}: {option} names {column!r}, but the peaks are {', '.join(names):.300}")
    return [known[str(column)] for column in given or ()]


def _binned_columns(
    path: str | Path, nodes: dict[str, Any], sign: int, options: ReadOptions, notes: list[str]
) -> _Columns:
    masses = _description(path, nodes, _AXIS, _FULL).astype(np.float64)
    if options.metadata_columns or options.peak_columns:
        raise Refusal(f"{path}: {_FULL} has no labelled peaks for metadata_columns or peak_columns to name")
    n = len(masses)
    try:
        sums, mz = bin_peaks(
            np.arange(n), sign * masses, np.ones(n), n, options.bin_width, lambda i: f"{path}, {_AXIS}[{i}]"
        )
    except ValueError as error:
        raise Refusal(str(error)) from error
    notes.append(
        f"the {n:,} points of each full spectrum are added up in bins of bin_width={options.bin_width:g}, "
        "with no baseline taken off"
    )
    return _Columns(np.arange(n), sums, mz, None, {})


def _clock(
    file: Any, nodes: dict[str, Any], shape: tuple[int, ...], notes: list[str]
) -> tuple[Array | None, np.datetime64 | None]:
    """Return each buffer's seconds since the start, NaN if it has none, and the start in UTC."""
    if not is_dataset(nodes.get(_TIMES)) or (node := nodes[_TIMES]).shape != shape:
        notes.append(f"the spectra have no times, as {_TIMES} is missing or does not fit them")
        return None, None
    check_readable(node)
    seconds = node[()].astype(np.float64).ravel()
    if len(seconds) > 1 and not seconds.any():
        notes.append(f"the spectra have no times, as {_TIMES} is all zeros")
        return None, None
    seconds[~(np.abs(seconds) < _LONGEST_RUN)] = np.nan
    seconds[1:][seconds[1:] == 0] = np.nan

    starts = [owner.attrs.get("AcquisitionTimeZero", ()) for owner in (nodes["TimingData"], node, file)]
    log = nodes.get("AcquisitionLog/Log")
    if log is not None and is_dataset(log) and log.ndim == 1 and "timestamp" in (log.dtype.names or ()):
        stamp = np.ascontiguousarray(log[:1]["timestamp"])
        # Files that passed through R have the integer's bits in a double.
        starts += [stamp, stamp.view(np.uint64)] if stamp.dtype == np.float64 else [stamp]
    for start in map(np.ravel, starts):
        if len(start) and start.dtype.kind in "iuf" and _FILETIME_1970 < start[0].item() < _FILETIME_2200:
            notes.append("the times are in UTC, and all the segments of a buffer have its time")
            return seconds, np.datetime64((int(start[0]) - _FILETIME_1970) // 10, "us")
    notes.append("the file does not say when the run began, so its times are only seconds, in 'elapsed_s'")
    return seconds, None
