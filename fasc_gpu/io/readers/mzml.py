"""Read mzML files, one mass spectrum a row."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timedelta
from importlib import import_module
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from fasc_gpu.io.chunks import Chunk, ReadOptions, Refusal
from fasc_gpu.io.readers.matrices.damage import decoding
from fasc_gpu.io.readers.peaks.batches import Particle
from fasc_gpu.io.readers.peaks.lines import open_bytes
from fasc_gpu.io.readers.peaks.scans import Scan, scans_to_chunks
from fasc_gpu.io.readers.peaks.xml_arrays import import_parser, opening_tags, unpack
from fasc_gpu.runtime.arrays import Array

_SECONDS = {"second": 1, "UO:0000010": 1, "minute": 60, "UO:0000031": 60, "millisecond": 1e-3, "hour": 3600}
_SECONDS |= {"UO:0000028": 1e-3, "UO:0000032": 3600}
_TYPES = {"32-bit float": "<f4", "64-bit float": "<f8", "32-bit integer": "<i4", "64-bit integer": "<i8"}
_NUMPRESS = {
    "MS-Numpress linear prediction compression": "decode_linear",
    "MS-Numpress positive integer compression": "decode_pic",
    "MS-Numpress short logged float compression": "decode_slof",
}
_LIGHT = ("electromagnetic radiation spectrum", "absorption spectrum", "emission spectrum")
_NANOMETRE = "UO:0000018"
_MZ, _INTENSITY = "m/z array", "intensity array"


class _Encoded(NamedTuple):
    text: str
    terms: list[str]
    length: str | None  # where it has its own


def read(path: str | Path, options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    return scans_to_chunks(path, _scans(path, notes), options, notes)


def _scans(path: str | Path, notes: list[str]) -> Iterator[Scan]:
    n_read, other_scans, other_arrays = 0, Counter[str](), set[str]()
    with decoding(path, "mzML"), open_bytes(path) as file:
        started = _run_start(path, file)
        file.seek(0)
        for number, spectrum in enumerate(_open(file), 1):
            place = f"spectrum {number} ({spectrum.get('id', 'no id')})"
            arrays = {name: value for name, value in spectrum.items() if isinstance(value, _Encoded)}
            if kind := _other_kind(spectrum, arrays):
                other_scans[kind] += 1
                continue
            other_arrays |= arrays.keys() - {_MZ, _INTENSITY}
            mz, values = (_array(f"{path}, {place}", spectrum, name) for name in (_MZ, _INTENSITY))
            if len(mz) != len(values):
                raise Refusal(f"{path}, {place}: {len(mz):,} m/z values but {len(values):,} intensities")
            metadata, is_profile = _metadata(spectrum, started), _has(spectrum, "profile spectrum")
            n_read += 1
            yield Scan(
                Particle(place, mz, values, metadata),
                -1 if _has(spectrum, "negative scan") else int(_has(spectrum, "positive scan")),
                spectrum["ms level"] if isinstance(spectrum.get("ms level"), int) else None,
                is_profile if is_profile or _has(spectrum, "centroid spectrum") else None,
            )
    if other_scans:
        listed = ", ".join(f"{count:,} with {kind}" for kind, count in other_scans.items())
        if not n_read:
            raise Refusal(f"{path}: there are no mass spectra in this file, only other scans: {listed:.300}")
        notes.append(f"scans that are no mass spectra are left out: {listed:.300}")
    if other_arrays:
        notes.append(f"only m/z and intensity are read; left out: {', '.join(sorted(other_arrays)):.300}")


def _open(file: IO[bytes]) -> Any:
    mzml = import_parser("mzml")
    # Without a vocabulary, pyteomics downloads one. It only serves to type values, so do without it,
    # and keep the types that follow from that out of the cache that all its readers share.
    reader = mzml.MzML(file, read_schema=False, use_index=False, huge_tree=True, cv=False)
    reader.cv, reader._cv_type_cache = None, {}
    # Its own decoding forgets an array's length, and takes one of several compression terms at random.
    reader._handle_binary = _keep_encoded
    handle = reader._handle_param

    def keeping_labels(element: Any, **options: Any) -> Any:
        param = handle(element, **options)
        if element.tag.endswith("userParam") and _is_label(text := element.get("value", "")):
            return type(param)(param.name, text, param.type)
        return param

    reader._handle_param = keeping_labels
    return reader


def _is_label(text: str) -> bool:
    """pyteomics tries each value as a float, which drops underscores and the last digits of a long ID."""
    return "_" in text or (text.isdecimal() and float(text) >= 2**53)


def _keep_encoded(info: dict[str, Any], **_: Any) -> dict[str, _Encoded]:
    named = info.get("name", [])
    terms = [*info, *(named if isinstance(named, list) else [named])]
    names = sorted((t for t in terms if t.endswith(" array")), key=lambda t: t not in (_MZ, _INTENSITY))
    name = info.get("non-standard data array") or (names[0] if names else "unnamed array")
    if getattr(name, "unit_accession", None) == _NANOMETRE:
        name = "wavelength array"
    return {str(name): _Encoded(info["binary"] or "", terms, info.get("arrayLength"))}


def _other_kind(spectrum: dict[str, Any], arrays: dict[str, _Encoded]) -> str | None:
    """What a scan has in place of m/z, if it is no mass spectrum."""
    is_light = any(_has(spectrum, term) for term in _LIGHT)
    if not is_light and (_MZ in arrays or not any(array.text for array in arrays.values())):
        return None
    if axes := sorted(arrays.keys() - {_MZ, _INTENSITY}):
        return repr(axes[0])
    if is_light:
        return "a spectrum of light"
    return None if "ms level" in spectrum else "no axis"


def _run_start(path: str | Path, file: IO[bytes]) -> datetime | None:
    """Check the head of the file, and return when the run began, on the clock it was written with."""
    for tag, element in opening_tags(path, file, "mzML"):
        if tag == "run":
            try:
                return datetime.fromisoformat(element.get("startTimeStamp", "")).replace(tzinfo=None)
            except ValueError:
                break
    return None


def _has(spectrum: dict[str, Any], term: str) -> bool:
    """pyteomics files a term without a value under its own name, or under "name"."""
    return term in spectrum or term in spectrum.get("name", ())


def _array(where: str, spectrum: dict[str, Any], name: str) -> Array:
    encoded = spectrum.get(name, _Encoded("", [], None))
    if "external offset" in encoded.terms:
        raise Refusal(
            f"{where}: this is imzML, which is not read; export mzML with imzMLConverter or pyimzML"
        )
    array = _decode(where, encoded) if encoded.text else np.empty(0)
    # Writers that do not count leave the default at 0.
    stated = [int(n) for n in (encoded.length, spectrum.get("defaultArrayLength")) if n is not None]
    if any(stated) and len(array) not in [n for n in stated if n or encoded.length == "0"]:
        raise Refusal(
            f"{where}: its {name} has {len(array):,} values instead of {stated[0]:,}; the file is damaged"
        )
    return array


def _decode(where: str, encoded: _Encoded) -> Array:
    """Several compression terms all apply, in whichever order they stand: zlib is the outer one."""
    terms = [
        t for t in encoded.terms if t.endswith("compression") and getattr(t, "accession", "") is not None
    ]
    steps = {step for term in terms for step in term.split(" followed by ")} - {"no compression"}
    packings = steps - {"zlib compression"}
    if len(packings) > 1 or packings - _NUMPRESS.keys():
        raise Refusal(
            f"{where}: {' with '.join(sorted(steps)):.200} is not read; "
            "write the file again with ProteoWizard's `msconvert --zlib`"
        )
    data = unpack(where, encoded.text, "zlib compression" in steps)
    dtype = next((code for term, code in _TYPES.items() if term in encoded.terms), "<f8")
    if not packings:
        return np.frombuffer(data, dtype).astype(np.float64)
    try:
        pynumpress = import_module("pynumpress")
    except ImportError:
        raise Refusal(f"{where}: MS-Numpress compression needs `pip install pynumpress`") from None
    values = getattr(pynumpress, _NUMPRESS[packings.pop()])(np.frombuffer(bytearray(data), np.uint8))
    return np.asarray(values, dtype).astype(np.float64)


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
