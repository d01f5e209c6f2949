"""Read a FATES study: the particles in Data_NAME.mat, and their peaks in PEAKMAT_NAME.bin."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fasc_gpu.io.chunks import CHUNK_ENTRIES, Chunk, Peaks, ReadOptions, Refusal
from fasc_gpu.io.readers.matrices.chunking import as_table
from fasc_gpu.io.readers.matrices.matfile import open_variables
from fasc_gpu.io.readers.matrices.variables import Variable, from_datenum
from fasc_gpu.io.readers.peaks.batches import signed_mz
from fasc_gpu.runtime.arrays import Array

_NAMES = {
    "INSTID": "instrument_id",
    "PARTID": "particle_id",
    "DA": "diameter_um",
    "LASERPOWER": "laser_power",
}


def read(path: str | Path, options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    """`path` is either file of the study."""
    data_path, peak_path = _both_files(Path(path))
    value = (options.peak_value or "area").upper()
    with open_variables(data_path) as listed:
        variables = {variable.name: variable for variable in listed}
        particles = _particles(data_path, variables)
        fields = _fields(data_path, variables, "PEAKFlds", ("INSTID", "PARTID", "SPECID", "MZ", value))
    peaks = _map_peaks(peak_path, max(fields.values()) + 1)
    notes.append(f'a FATES study with {len(peaks):,} peaks in {peak_path.name}, peak_value="{value.lower()}"')

    keys = _keys(particles["INSTID"], particles["PARTID"])
    rows = _rows(data_path, peak_path, keys, peaks, fields)
    n_rows, counts = len(keys), np.bincount(rows, minlength=len(keys))
    if n_empty := n_rows - 1 - int(np.flatnonzero(counts)[-1]):
        notes.append(f"the last {n_empty:,} particles have no peaks; check that {peak_path.name} is complete")
    offsets = np.concatenate([[0], np.cumsum(counts)])
    order = None if (rows[1:] >= rows[:-1]).all() else np.argsort(rows, kind="stable")
    table = as_table({_NAMES.get(name, name.lower()): column for name, column in particles.items()})

    step = max(1, CHUNK_ENTRIES * n_rows // max(n_rows, peaks.size))
    for start in range(0, n_rows, step):
        stop = min(start + step, n_rows)
        first, last = offsets[start], offsets[stop]
        chosen = np.arange(first, last) if order is None else order[first:last]
        block = peaks[chosen]

        def place(i: int, chosen: Array = chosen) -> str:
            return f"{peak_path}, peak {chosen[i] + 1:,}"

        mz = signed_mz(block[:, fields["MZ"]], block[:, fields["SPECID"]], place)
        spectra = Peaks(rows[chosen] - start, mz, block[:, fields[value]], stop - start, place)
        yield Chunk(spectra, None, table.slice(start, stop - start))


def _both_files(path: Path) -> tuple[Path, Path]:
    given_peaks = path.suffix.lower() == ".bin"
    study = path.stem.partition("_")[2] or "NAME"
    name = f"Data_{study}.mat" if given_peaks else f"PEAKMAT_{study}.bin"
    path.stat()  # A missing file is reported as that, not as a missing partner.
    # Studies are made on Windows, where the case of a name does not matter.
    found = (file for file in sorted(path.parent.iterdir()) if file.name.lower() == name.lower())
    other = path.with_name(name) if path.with_name(name).exists() else next(found, None)
    if other is None:
        raise ValueError(f"{path}: this is half of a FATES study, and {name} must be in the same folder")
    return (other, path) if given_peaks else (path, other)


def _fields(
    path: Path, variables: dict[str, Variable], struct: str, needed: tuple[str, ...] = ()
) -> dict[str, int]:
    """Return the column, from 0, that `struct` gives for each name."""
    fields = {
        v.leaf.upper(): int(v.vector()[0]) - 1
        for v in variables.values()
        if v.folder == struct and v.numeric and v.length == 1
    }
    for name in (*needed, *fields):
        if fields.get(name, -1) < 0:
            raise Refusal(f"{path}: not a complete FATES study: {struct} gives no column for {name}")
    return dict(sorted(fields.items(), key=lambda field: field[1]))


def _particles(path: Path, variables: dict[str, Variable]) -> dict[str, Array]:
    columns: dict[str, Array] = {}
    for table, needed in (("PARTid", ("INSTID", "PARTID")), ("PARTdata", ())):
        if f"{table}Mat" not in variables or 0 in variables[f"{table}Mat"].shape:
            raise Refusal(f"{path}: no spectra: the study's {table}Mat is missing or empty")
        matrix = variables[f"{table}Mat"].load()
        columns |= {
            name: matrix[:, i] for name, i in _fields(path, variables, f"{table}Flds", needed).items()
        }
    if len({len(column) for column in columns.values()}) > 1:
        raise Refusal(f"{path}: PARTidMat and PARTdataMat hold different numbers of particles")
    for name in ("INSTID", "PARTID"):
        if len(bad := np.flatnonzero(columns[name] != np.floor(columns[name].clip(0, 2**31)))):
            raise Refusal(f"{path}: PARTidMat, row {bad[0] + 1:,}: {name} is {columns[name][bad[0]]}")
        columns[name] = columns[name].astype(np.int64)
    if "TIME" in columns:
        columns["TIME"] = from_datenum(columns["TIME"])
    return columns


def _map_peaks(path: Path, n_fields: int) -> Array:
    n_peaks, spare = divmod(path.stat().st_size, 4 * n_fields)
    if spare:
        raise ValueError(f"{path}: the file is damaged or truncated: it ends inside peak {n_peaks + 1:,}")
    if not n_peaks:
        raise ValueError(f"{path}: no spectra: the file is empty")
    return np.memmap(path, "<f4", "r", shape=(n_peaks, n_fields))


def _keys(instruments: Array, particles: Array) -> Array:
    """Complex numbers, because NumPy sorts and searches them as pairs."""
    keys = instruments.astype(np.complex128)
    keys.imag = particles
    return keys


def _rows(data_path: Path, peak_path: Path, keys: Array, peaks: Array, fields: dict[str, int]) -> Array:
    """Return the row of each peak's particle."""

    def describe(key: complex) -> str:
        return f"particle {key.imag:.10g} of instrument {key.real:.10g}"

    order = np.argsort(keys)
    keys = keys[order]
    if len(twice := np.flatnonzero(keys[1:] == keys[:-1])):
        raise ValueError(f"{data_path}: PARTidMat lists {describe(keys[twice[0]])} twice")
    rows = np.empty(len(peaks), np.int32)
    step = max(1, CHUNK_ENTRIES // peaks.shape[1])
    for start in range(0, len(peaks), step):
        block = peaks[start : start + step]
        wanted = _keys(block[:, fields["INSTID"]], block[:, fields["PARTID"]])
        found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        if len(bad := np.flatnonzero(keys[found] != wanted)):
            raise ValueError(
                f"{peak_path}, peak {start + bad[0] + 1:,}: {describe(wanted[bad[0]])} is not in "
                f"{data_path.name}; the files are damaged or belong to different studies"
            )
        rows[start : start + step] = order[found]
    return rows
