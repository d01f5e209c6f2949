"""Which files to read, and with which reader. To add a format, write its reader and list it in FORMATS."""

from __future__ import annotations

import glob
import os
import re
import warnings
from collections.abc import Iterable
from pathlib import Path

from fasc_gpu.io.atomic import is_system_file
from fasc_gpu.io.chunks import ReadOptions
from fasc_gpu.io.store import manifest

FORMATS = {  # name: (module in this package, suffixes)
    "csv": ("readers.csv", ".csv .tsv .tab .txt .dat .asc"),
    "xlsx": ("readers.excel", ".xlsx .xlsm"),
    "parquet": ("readers.parquet", ".parquet .pq"),
    "numpy": ("readers.numpy", ".npy .npz"),
    "mat": ("readers.matlab", ".mat"),
    "hdf5": ("readers.hdf5", ".h5 .hdf5 .hdf .h5ad"),
    "fates": ("readers.fates", ""),
    "pkl": ("readers.pkl", ".pkl"),
    "mzml": ("readers.mzml", ".mzml"),
    "mgf": ("readers.mgf", ".mgf"),
    "tsi": ("readers.tsi", ".par"),
    "tofdaq": ("readers.tofdaq", ""),
    "igor": ("readers.igor", ".itx .ibw .pxp"),
    "icartt": ("readers.icartt", ".ict .na"),
    "mzxml": ("readers.mzxml", ".mzxml"),
    "msp": ("readers.msp", ".msp"),
    "store": ("store", ".fasc"),
}
_BY_SUFFIX = {suffix: name for name, (_, suffixes) in FORMATS.items() for suffix in suffixes.split()}
_FATES_PARTS = re.compile(r"(?i)PEAKMAT_.*\.bin|DataList\.mat|datadef\.mat")

PathLike = str | os.PathLike[str]


def list_files(paths: Iterable[PathLike], options: ReadOptions) -> list[str]:
    files: list[str] = []
    for path in [os.fspath(path) for path in paths]:
        if not os.path.isdir(path) or manifest.is_store(path):
            os.stat(path)  # a missing file fails now, not after the others have been read
            files.append(path)
            continue
        names = [name for name in os.listdir(path) if not _is_hidden(name)]
        if any(name.lower().startswith("peakmat_") for name in names):
            names = [name for name in names if not _FATES_PARTS.fullmatch(name)]
        readable = [
            name
            for name in names
            if os.path.isfile(Path(path, name)) and (options.format or _format_of(name))
        ]
        if not readable:
            raise ValueError(f"The folder {path} holds no file that can be read ({' '.join(_BY_SUFFIX)}).")
        if skipped := sorted(set(names) - set(readable)):
            warnings.warn(f"Left out of {path}, as no known format: {', '.join(skipped):.300}", stacklevel=2)
        files += [os.path.join(path, name) for name in sorted(readable, key=_natural)]
    if not files:
        raise ValueError("No file was given.")
    return files


def expand_wildcards(path: str) -> list[str]:
    """What `*` and `?` match, ordered as a folder's files are. Any other path comes back as it is."""
    if os.path.lexists(path):
        return [path]
    matches = glob.glob(path.replace("[", "[[]"))  # To Windows, a bracket is part of the name.
    return sorted((m for m in matches if not _is_hidden(os.path.basename(m))), key=_natural) or [path]


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or is_system_file(name)


def _natural(name: str) -> tuple[list[str], str]:
    """Sorts day2 before day10."""
    return [part.zfill(30) if part.isdigit() else part.lower() for part in re.split(r"(\d+)", name)], name


def _format_of(name: str) -> str | None:
    return _BY_SUFFIX.get(Path(name.lower().removesuffix(".gz")).suffix)


def reader_of(file: str, options: ReadOptions) -> str:
    if (kind := "store" if manifest.is_store(file) else options.format or _format_of(file)) is None:
        raise ValueError(
            f"The name of {file} does not tell its format. Known are {' '.join(_BY_SUFFIX)}; "
            f'or say which it is, as in format="csv" (one of {", ".join(FORMATS)}).'
        )
    return FORMATS[kind][0]
