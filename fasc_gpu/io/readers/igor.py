"""Read Igor's .itx, .ibw and .pxp files: a matrix, or waves that are each a spectrum or an ion."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fasc_gpu.io.chunks import Chunk, ReadOptions, Refusal
from fasc_gpu.io.column_names import parse_mz, words
from fasc_gpu.io.readers.matrices.choosing import (
    choose_matrix,
    find_axis,
    gather_metadata,
    note_left_out,
    note_unused,
    vectors_beside,
)
from fasc_gpu.io.readers.matrices.chunking import to_chunks
from fasc_gpu.io.readers.matrices.damage import decoding
from fasc_gpu.io.readers.matrices.orientation import (
    allowed_widths,
    in_columns_by_lengths,
    particles_in_columns,
)
from fasc_gpu.io.readers.matrices.variables import Variable, is_mz_name, listing, rows_per_chunk, unreadable
from fasc_gpu.io.readers.waves import binary, text
from fasc_gpu.io.readers.waves.wave import Scale, Wave
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.sources.axis import MAX_MZ

_AXIS = re.compile(r"amus?|mass", re.I)  # besides the names that every format knows
_ERRORS = re.compile(r".*err(ors?)?|unc(ertaint(y|ies))?|sigma|std(ev)?")
_MZ_UNITS = ("m/z", "mz", "m/q", "amu", "u", "da", "th")
_SECONDS_TO_1970 = 2_082_844_800
_DATES = 2.7e9, 5e9  # the years 1989 to 2062, in seconds since 1904


def read(path: str | Path, options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    suffix = Path(path).suffix.lower()
    if suffix not in (".ibw", ".pxp"):
        yield from _read_waves(path, text.read_waves(str(path), options, notes), options, notes)
        return
    with decoding(path, "an Igor binary file"):
        waves = binary.read_wave(str(path)) if suffix == ".ibw" else binary.read_experiment(str(path))
        yield from _read_waves(path, waves, options, notes)


def _read_waves(
    path: str | Path, listed: list[Wave], options: ReadOptions, notes: list[str]
) -> Iterator[Chunk]:
    waves, variables = {wave.name: wave for wave in listed}, [_variable(wave) for wave in listed]
    if options.variable is None:
        candidates = [v for v in variables if v.numeric and not v.is_axis and 0 not in v.shape]
        # PMF inputs have a wave of errors for each wave of values.
        shapes = {v.shape for v in candidates if not _holds_errors(v)}
        candidates = [v for v in candidates if not (_holds_errors(v) and v.shape in shapes)]
        candidates = [v for v in candidates if v.leaf.lower() == "org_specs"] or candidates
    else:
        wanted = options.variable.removeprefix("root:").replace(":", "/").replace("'", "").strip("/")
        candidates = [v for v in variables if v.name.lower() == wanted.lower()][:1]
        if not candidates:
            raise Refusal(f"{path}: there is no wave {wanted!r}; it holds {listing(variables)}")
        options = replace(options, variable=candidates[0].name)

    vectors = [v for v in candidates if v.numeric and len(v.shape) == 1]
    if any(v.is_matrix for v in candidates):
        matrix = choose_matrix(path, candidates, options, notes)
        yield from _read_matrix(path, matrix, waves[matrix.name], variables, options, notes)
    elif len(ions := _ions(vectors)) > 1 and not any(v.is_axis for v in variables):
        yield from _read_ions(path, ions, waves[ions[0].name], variables, options, notes)
    else:
        yield from _read_spectra(path, vectors, waves, variables, options, notes)


def _variable(wave: Wave) -> Variable:
    if wave.kind != "real" and (wave.kind != "text" or len(wave.shape) > 1):
        return unreadable(wave.name, wave.shape, f"of type {wave.kind}")
    leaf = wave.name.rpartition("/")[2]
    is_axis = bool(_AXIS.fullmatch(leaf)) or (
        is_mz_name(leaf) and parse_mz([leaf]) == [None]
    )  # mz44 is an ion.
    return Variable(wave.name, wave.shape, wave.kind == "real", lambda: wave.load().values, holds_mz=is_axis)


def _holds_errors(variable: Variable) -> bool:
    return any(map(_ERRORS.fullmatch, words(variable.leaf)))


def _is_mz(scale: Scale) -> bool:
    """A new wave counts from 0 and has no unit, and so do most waves that are no spectra."""
    return scale.unit.lower() in _MZ_UNITS or (not scale.unit and 1 <= abs(scale.start) <= MAX_MZ)


def _points(scale: Scale, n: int) -> Array:
    with np.errstate(all="ignore"):  # What is not finite is refused as an axis.
        return scale.start + scale.step * np.arange(n, dtype=np.float64)


def _read_matrix(
    path: str | Path,
    matrix: Variable,
    wave: Wave,
    variables: list[Variable],
    options: ReadOptions,
    notes: list[str],
) -> Iterator[Chunk]:
    beside = vectors_beside(matrix, variables)
    axis = find_axis(path, beside, matrix.shape, options)
    labels = [
        wave.load().column_labels.get(i, "") for i in range(min(matrix.shape[1], wave.load().values.size))
    ]
    is_labelled = bool(labels) and all(labels)
    by_scale = False if is_labelled else _in_columns_by_scales(*wave.scales)
    by_lengths = in_columns_by_lengths(matrix, allowed_widths(axis, options), beside)
    if options.orientation is None and by_lengths is None and by_scale is not None:
        transpose = by_scale
        notes.append(
            f"particles are in {'columns' if transpose else 'rows'}, going by the scaling or the labels"
        )
    else:
        transpose = particles_in_columns(
            path, matrix, axis, beside, options, notes, rows_by_custom=axis is not None
        )
    n_rows, n_columns = matrix.shape[::-1] if transpose else matrix.shape

    names = None
    if axis is None and options.mz is None and n_rows:
        if _is_mz(scale := wave.scales[not transpose]):
            axis = _points(scale, n_columns)
            notes.append(f"m/z is the wave's scaling, from {scale.start:g} in steps of {scale.step:g}")
        elif is_labelled and not transpose:
            mz = parse_mz(labels)
            axis, names = (None, labels) if None in mz else (np.array(mz, np.float64), None)
    metadata = _metadata(beside, wave.scales[transpose], n_rows if n_columns else 0, options, notes)
    note_left_out(variables, [matrix], n_rows, options, notes)
    blocks = matrix.blocks(path, transpose, rows_per_chunk(n_columns))
    yield from to_chunks(
        path, matrix.name, blocks, (n_rows, n_columns), axis, metadata, options, notes, names
    )


def _in_columns_by_scales(rows: Scale, columns: Scale) -> bool | None:
    def weight(scale: Scale) -> int:
        """How much speaks for m/z. Any other unit, or a date, speaks against it."""
        if _is_mz(scale):
            return 2 if scale.unit else 1
        return -1 if scale.unit or scale.start > MAX_MZ else 0

    return None if weight(rows) == weight(columns) else weight(rows) > weight(columns)


def _metadata(
    beside: list[Variable], scale: Scale, n_rows: int, options: ReadOptions, notes: list[str]
) -> dict[str, Any]:
    """The waves with a value for each row and the rows' scaling, led by the times that either holds."""
    columns = gather_metadata(beside, n_rows, options, notes)
    if scale[:2] != (0, 1):
        columns.setdefault("scaling", _points(scale, n_rows))
    for name in sorted(columns, key=lambda name: ("utc" not in name.lower(), name != "time")):
        if (
            options.time_column
            or columns[name].dtype.kind not in "iuf"
            or ("time" in columns and name != "time")
        ):
            continue
        seconds = columns[name].astype(np.float64)
        known = np.isfinite(seconds) & (seconds != 0)
        if known.any() and _DATES[0] < seconds[known].min() and seconds[known].max() < _DATES[1]:
            notes.append(f"the times are {name!r}, read as seconds since 1904")
            times = np.rint((np.where(known, seconds, np.nan) - _SECONDS_TO_1970) * 1000).astype(
                "datetime64[ms]"
            )
            return {"time": times} | {key: values for key, values in columns.items() if key != "time"}
    return columns


def _ions(vectors: list[Variable]) -> list[Variable]:
    """The waves that are named for an m/z, as mz44 is, if they are all alike."""
    mz = parse_mz(v.leaf for v in vectors)
    ions = [v for v, value in zip(vectors, mz, strict=True) if value is not None]
    return ions if len({(v.folder, v.shape) for v in ions}) == 1 else []


def _read_ions(
    path: str | Path,
    ions: list[Variable],
    first: Wave,
    variables: list[Variable],
    options: ReadOptions,
    notes: list[str],
) -> Iterator[Chunk]:
    notes.append(f"the {len(ions):,} waves that are named for an m/z are the columns")
    [n_rows], names = ions[0].shape, {v.name for v in ions}
    others = [v for v in variables if v.name not in names]
    metadata = _metadata(vectors_beside(ions[0], others), first.scales[0], n_rows, options, notes)
    note_left_out(others, ions, n_rows, options, notes)
    block, axis = (
        np.column_stack([v.vector() for v in ions]),
        np.array(parse_mz(v.leaf for v in ions), np.float64),
    )
    yield from to_chunks(path, "the waves", [block], (n_rows, len(ions)), axis, metadata, options, notes)


def _read_spectra(
    path: str | Path,
    vectors: list[Variable],
    waves: dict[str, Wave],
    variables: list[Variable],
    options: ReadOptions,
    notes: list[str],
) -> Iterator[Chunk]:
    """Each wave that has an m/z axis is one spectrum."""
    axes, used, has_blanks = [v for v in variables if v.is_axis], set(), False
    for vector in vectors:
        fitting = [
            v for v in axes if v.folder == vector.folder and v.length == vector.length and v is not vector
        ]
        axis, scale = find_axis(path, fitting, vector.shape, options), waves[vector.name].scales[0]
        if axis is None and (_is_mz(scale) or (options.variable and scale[:2] != (0, 1))):
            axis = _points(scale, vector.shape[0])
        if axis is None and not options.variable and vector.length not in allowed_widths(None, options):
            continue
        row = vector.vector()[None]
        used |= {v.name for v in (vector, *fitting)}
        has_blanks |= bool(np.isnan(row).any())
        # AMS software writes NaN at each m/z that it does not report.
        blank_is_zero, metadata = replace(options, empty_cells="zero"), {"name": [vector.name]}
        yield from to_chunks(path, vector.name, [row], (1, row.size), axis, metadata, blank_is_zero, notes)
    if not used:
        raise Refusal(
            f"{path}: no spectra: no matrix of real numbers, and no wave with m/z from SetScale or from a "
            f"wave such as amus; it holds {listing(variables)}; "
            'to read a wave as one spectrum, give variable="name"'
        )
    notes.append("each wave with an m/z axis is one spectrum")
    if has_blanks:
        notes.append("NaN in a wave that is one spectrum is read as no peak")
    note_unused(variables, used, notes)
