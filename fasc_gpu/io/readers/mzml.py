"""Read mzML files, one spectrum a row."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import IO, Any

import numpy as np

from fasc_gpu.io.chunks import Chunk, ReadOptions, Refusal
from fasc_gpu.io.readers.matrices.variables import decoding
from fasc_gpu.io.readers.peaks.batches import Particle, to_chunks
from fasc_gpu.io.readers.peaks.lines import open_bytes

_SECONDS = {"second": 1, "UO:0000010": 1, "minute": 60, "UO:0000031": 60, "millisecond": 1e-3, "hour": 3600}


def read(path: str | Path, options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    return to_chunks(path, _particles(path, notes), options)


def _particles(path: str | Path, notes: list[str]) -> Iterator[Particle]:
    with warnings.catch_warnings():  # psims warns about a format that is not read here
        warnings.filterwarnings("ignore", "hdf5plugin is missing")
        from pyteomics import mzml

    n_assumed, levels = 0, set()
    with decoding(path, "mzML"), open_bytes(path) as file:
        started = _run_start(path, file)
        file.seek(0)
        # Without a vocabulary, pyteomics downloads one. It only serves to type values, so do without it,
        # and keep the types that follow from that out of the cache that all its readers share.
        reader = mzml.MzML(file, read_schema=False, use_index=False, huge_tree=True, cv=False)
        reader.cv, reader._cv_type_cache = None, {}
        for number, spectrum in enumerate(reader, 1):
            place = f"spectrum {number} ({spectrum.get('id', 'no id')})"
            mz, values = (_array(f"{path}, {place}", spectrum, kind) for kind in ("m/z", "intensity"))
            if len(mz) != len(values):
                raise Refusal(f"{path}, {place}: {len(mz):,} m/z values but {len(values):,} intensities")
            if _has(spectrum, "negative scan"):
                mz = -np.abs(mz)
            elif not _has(spectrum, "positive scan") and len(mz) and mz.min() > 0:
                n_assumed += 1
            levels.add(spectrum.get("ms level"))
            yield Particle(place, mz, values, _metadata(spectrum, started))
    if n_assumed:
        notes.append(f"{n_assumed:,} spectra state no polarity, and are read as positive")
    if len(levels - {None}) > 1:
        notes.append("spectra of several MS levels are read together; the column ms_level tells them apart")


def _run_start(path: str | Path, file: IO[bytes]) -> datetime | None:
    """Check the head of the file, and return when the run began, on the clock it was written with."""
    from lxml import etree

    for i, (_, element) in enumerate(etree.iterparse(file, events=("start",), resolve_entities=False)):
        tag = etree.QName(element).localname
        if i == 0 and tag not in ("mzML", "indexedmzML"):
            raise Refusal(f"{path}: this is <{tag}>, not mzML; convert it with ProteoWizard's msconvert")
        if i == 0 and element.getroottree().docinfo.doctype:  # Its entities could name other files.
            raise Refusal(f"{path}: mzML has no DOCTYPE, and this file has one; remove it")
        if tag == "run":
            try:
                return datetime.fromisoformat(element.get("startTimeStamp", "")).replace(tzinfo=None)
            except ValueError:
                break
    return None


def _has(spectrum: dict[str, Any], term: str) -> bool:
    """pyteomics files a term without a value under its own name, or under "name"."""
    return term in spectrum or term in spectrum.get("name", ())


def _array(where: str, spectrum: dict[str, Any], kind: str) -> Any:
    array = np.asarray(spectrum.get(f"{kind} array", ()), np.float64)
    if len(array) != (stated := int(spectrum.get("defaultArrayLength", len(array)))):
        raise Refusal(
            f"{where}: its {kind} array has {len(array):,} values instead of {stated:,}; "
            "the file is damaged, or uses MS-Numpress, which needs `pip install pynumpress`"
        )
    return array


def _metadata(spectrum: dict[str, Any], started: datetime | None) -> dict[str, Any]:
    metadata: dict[str, Any] = {"id": str(spectrum.get("id", ""))}
    if isinstance(spectrum.get("ms level"), int):
        metadata["ms_level"] = int(spectrum["ms level"])
    scans = spectrum.get("scanList", {}).get("scan") or [{}]
    elapsed = scans[0].get("scan start time")
    if isinstance(elapsed, float) and (unit := _SECONDS.get(getattr(elapsed, "unit_info", ""))):
        metadata["scan_start_s"] = float(elapsed) * unit
    # A userParam is a term without an accession. It is the only place for a particle's size.
    for key, value in spectrum.items():
        if getattr(key, "accession", "") is None and isinstance(value, str | int | float):
            metadata.setdefault(str(key), repr(float(value)) if isinstance(value, float) else str(value))
    if started is not None and "time" not in metadata and np.isfinite(metadata.get("scan_start_s", np.nan)):
        metadata["time"] = started + timedelta(seconds=metadata["scan_start_s"])
    return metadata
