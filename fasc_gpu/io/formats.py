"""Which files to read, and with which reader. To add a format, write its reader and list it in FORMATS."""

from __future__ import annotations

import codecs
import glob
import os
import re
import warnings
from collections.abc import Iterable
from pathlib import Path

from fasc_gpu.io import unread_formats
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
_TSI_PARTS = re.compile(r"(?i).*(\.(amz|ams|set|sem|sef|inst|cal|noz)|~\d{4})")
# A folder gives these formats only if it has no others, so a stray file of one changes no folder's rows.
_SECOND_CHOICE = {"tsi", "tofdaq", "igor", "icartt", "mzxml", "msp"}
_TSI_DEPTH = 2  # how far below a folder data sets are looked for
_MAX_PROSE_BYTES = 2**16
_NUMBER = re.compile(rb"[-+]?\.?\d[-+\d.eE]*")
_MAX_IDENTIFIED = 100  # of the names left out of a folder

PathLike = str | os.PathLike[str]


def list_files(paths: Iterable[PathLike], options: ReadOptions) -> list[str]:
    files: list[str] = []
    for path in [os.fspath(path) for path in paths]:
        if not os.path.isdir(path) or manifest.is_store(path):
            os.stat(path)  # a missing file fails now, not after the others have been read
            files.append(path)
            continue
        files += _list_folder(path, options.format)
    if not files:
        raise ValueError("No file was given.")
    return files


def _list_folder(folder: str, given: str | None) -> list[str]:
    names = _names(folder)
    if any(name.lower().startswith("peakmat_") for name in names):
        names = [name for name in names if not _FATES_PARTS.fullmatch(name)]
    vendor = unread_formats.by_content(folder)
    chosen = _choose(folder, [name for name in names if os.path.isfile(Path(folder, name))], given)
    # Waters's binary files end in .dat. Other vendors' folders may hold an export that can be read.
    if vendor and all(_is_prose(folder, name) or re.fullmatch(r"(?i)_\w+\.dat", name) for name in chosen):
        raise unread_formats.refusal(folder, vendor)
    if given in (None, "tsi") and all(_is_prose(folder, name) for name in chosen):
        chosen = _tsi_sets(folder, _TSI_DEPTH) or chosen
    skipped = sorted(set(names) - {Path(name).parts[0] for name in chosen})
    if any(_format_of(name) == "tsi" for name in chosen):
        skipped = [name for name in skipped if not _TSI_PARTS.fullmatch(name)]
    identified = {
        name: unread_formats.identify(os.path.join(folder, name)) for name in skipped[:_MAX_IDENTIFIED]
    }
    unread = {name: found for name, found in identified.items() if found and not _format_of(name)}

    if not chosen and (found := unread_formats.by_name(folder)) and not unread:
        raise unread_formats.refusal(folder, found)
    first = {found: name for name, found in reversed(unread.items())}
    advice = "".join(f" {unread_formats.refusal(name, found)}" for found, name in reversed(first.items()))
    if not chosen or (unread and given is None and all(_is_prose(folder, name) for name in chosen)):
        raise ValueError(
            f"The folder {folder} holds no file that can be read ({' '.join(_BY_SUFFIX)}).{advice}"
        )
    if skipped:
        known = [name for name in skipped if _format_of(name) and os.path.isfile(Path(folder, name))]
        reasons = {
            "as no known format": sorted(set(skipped) - set(known)),
            "as not of the kind read from it (name such a file to read it)": known,
        }
        listed = "; ".join(f"{why}: {', '.join(which):.300}" for why, which in reasons.items() if which)
        warnings.warn(f"Left out of {folder}, {listed}{'.' * bool(advice)}{advice}", stacklevel=3)
    return [os.path.join(folder, name) for name in sorted(chosen, key=_natural)]


def _choose(folder: str, files: list[str], given: str | None) -> list[str]:
    """Which of a folder's own files to read."""
    if given is not None:
        if given not in _SECOND_CHOICE:
            return files
        own = [name for name in files if _format_of(name) == ("hdf5" if given == "tofdaq" else given)]
        return own if own or given == "tsi" else files
    known = [name for name in files if _format_of(name)]
    first = [name for name in known if _format_of(name) not in _SECOND_CHOICE]
    second = [name for name in known if _format_of(name) in _SECOND_CHOICE]
    if not second or not all(_is_prose(folder, name) for name in first):
        return first
    return _tsi_sets(folder, 0) or second


def _tsi_sets(folder: str, depth: int) -> list[str]:
    """The .par files of the data sets in a folder or else below it, as paths from it."""
    names = _names(folder)
    if any(name.lower().endswith(".set") for name in names):
        return [name for name in names if _format_of(name) == "tsi"]
    below = [name for name in names if depth and os.path.isdir(Path(folder, name))]
    return [
        os.path.join(name, par)
        for name in below
        if os.access(Path(folder, name), os.R_OK | os.X_OK)
        for par in _tsi_sets(os.path.join(folder, name), depth - 1)
    ]


def _is_prose(folder: str, name: str) -> bool:
    """Whether it is a short .txt file, such as a README, with no number that could be a table's cell."""
    if not name.lower().endswith(".txt") or os.path.getsize(Path(folder, name)) > _MAX_PROSE_BYTES:
        return False
    data = Path(folder, name).read_bytes()
    if re.search(rb"[\0-\x08]", data):  # compressed, or in UTF-16
        return False
    lines = data.removeprefix(codecs.BOM_UTF8).replace(b'"', b"").splitlines()
    if any(_NUMBER.fullmatch(cell.strip()) for line in lines for cell in re.split(rb"[,;|\t]", line)):
        return False
    # Spaces may part cells too, but a sentence can hold a number.
    counts = [sum(bool(_NUMBER.fullmatch(word)) for word in line.split()) for line in lines]
    return max(counts, default=0) < 2 and sum(counts) < 3


def _names(folder: str) -> list[str]:
    return [name for name in os.listdir(folder) if not _is_hidden(name)]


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
    kind = "store" if manifest.is_store(file) else options.format or _format_of(file)
    if found := unread_formats.identify(file) if kind is None else unread_formats.by_content(file):
        raise unread_formats.refusal(file, found)
    if kind is None:
        raise ValueError(
            f"The name of {file} does not tell its format. Known are {' '.join(_BY_SUFFIX)}; "
            f'or say which it is, as in format="csv" (one of {", ".join(FORMATS)}).'
        )
    return FORMATS[kind][0]
