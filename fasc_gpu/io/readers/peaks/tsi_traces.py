"""Unpack the two traces that a TSI ATOFMS records for a particle, and pick their peaks."""

from __future__ import annotations

import io
import struct
import zipfile
import zlib
from typing import NamedTuple

import numpy as np

from fasc_gpu.io.chunks import Refusal
from fasc_gpu.runtime.arrays import Array

MIN_POINTS, MAX_POINTS = 10, 2**17  # The instrument records 30,000.
MAX_HEADER_BYTES = 2**13
MAX_TRACE_BYTES = MAX_HEADER_BYTES + 4 * MAX_POINTS

_START = struct.Struct("<Hi")
_SAMPLE_TYPES = {201: "u1", 202: "<u2", 768: "u1", 770: "<u2"}


class Trace(NamedTuple):
    samples: Array  # (2, n_points), the positive polarity first
    version: int
    header_bytes: int


class Thresholds(NamedTuple):
    min_height: float = 20.0
    min_area: float = 20.0
    min_relative_area: float = 0.0025


class Picked(NamedTuple):
    """A value for each peak, by trace and then by position."""

    trace: Array
    centroid: Array  # in samples, from 0
    area: Array
    height: Array


def load_trace(file: str) -> Trace:
    with open(file, "rb") as stream:
        data = stream.read(MAX_TRACE_BYTES + 1)
    if len(data) > MAX_TRACE_BYTES:
        raise Refusal(f"{file}: the file is larger than a trace can be ({MAX_TRACE_BYTES:,} bytes)")
    if data.startswith(b"PK"):
        data = _unzip(file, data)
    if len(data) < _START.size:
        raise Refusal(f"{file}: the trace is empty or truncated")
    version, n_points = _START.unpack_from(data)
    if version not in _SAMPLE_TYPES:
        raise Refusal(
            f"{file}: the version is {version}, and TSI's are {', '.join(map(str, _SAMPLE_TYPES))}. "
            "The file is damaged, or in the Prather group's layout: make a study with FATES, and read that"
        )
    dtype = np.dtype(_SAMPLE_TYPES[version])
    header_bytes = len(data) - 2 * n_points * dtype.itemsize
    if not (MIN_POINTS <= n_points <= MAX_POINTS and _START.size <= header_bytes <= MAX_HEADER_BYTES):
        raise Refusal(
            f"{file}: the file is damaged or truncated: {len(data):,} bytes are not a header "
            f"and two traces of {n_points:,} points"
        )
    return Trace(np.frombuffer(data, dtype, offset=header_bytes).reshape(2, -1), version, header_bytes)


def _unzip(file: str, data: bytes) -> bytes:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            # zipfile bounds the output of no other method.
            if len(members) != 1 or members[0].compress_type not in (
                zipfile.ZIP_STORED,
                zipfile.ZIP_DEFLATED,
            ):
                raise Refusal(
                    f"{file}: expected a zip of one stored or deflated member, as the instrument writes"
                )
            if members[0].file_size > MAX_TRACE_BYTES:
                raise Refusal(
                    f"{file}: the zip unpacks to {members[0].file_size:,} bytes, "
                    f"more than a trace can be ({MAX_TRACE_BYTES:,})"
                )
            with archive.open(members[0]) as member:
                return member.read(MAX_TRACE_BYTES + 1)  # The stated size may be false.
    except Refusal:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        OverflowError,
        RuntimeError,
        ValueError,
    ) as error:
        raise Refusal(f"{file}: the zip is damaged or truncated ({error!s:.100})") from error


def pick_peaks(traces: Array, thresholds: Thresholds) -> Picked:
    """Find the peaks of `traces`, which is (n_traces, n_points).

    The baseline is the mean of a trace's last tenth. A peak is a run of samples more than `min_height` above
    it. It is kept if its area is over `min_area`, and over `min_relative_area` of all that trace's runs.
    """
    n_traces, n_points = traces.shape
    baselines = traces[:, -(n_points // 10) :].mean(axis=1)
    # Comparing whole numbers first spares turning every sample into a float.
    floors = np.minimum(baselines + thresholds.min_height, np.iinfo(traces.dtype).max).astype(traces.dtype)
    cells = np.flatnonzero(traces >= floors[:, None])
    heights = traces.ravel()[cells] - baselines[cells // n_points]
    above = heights > thresholds.min_height
    cells, heights = cells[above], heights[above]
    rows, positions = np.divmod(cells, n_points)

    starts = np.flatnonzero((np.diff(cells, prepend=-2) > 1) | (positions == 0))
    rows, areas = rows[starts], np.add.reduceat(heights, starts)
    centroids = np.add.reduceat(heights * positions, starts) / areas
    totals = np.bincount(rows, areas, n_traces)
    kept = (areas > thresholds.min_area) & (areas > thresholds.min_relative_area * totals[rows])
    return Picked(rows[kept], centroids[kept], areas[kept], np.maximum.reduceat(heights, starts)[kept])
