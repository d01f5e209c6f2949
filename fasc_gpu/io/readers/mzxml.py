"""Read mzXML files, one scan a row."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from fasc_gpu.io.chunks import Chunk, ReadOptions, Refusal
from fasc_gpu.io.readers.matrices.damage import decoding
from fasc_gpu.io.readers.peaks.batches import Particle
from fasc_gpu.io.readers.peaks.lines import open_bytes
from fasc_gpu.io.readers.peaks.scans import Scan, scans_to_chunks
from fasc_gpu.io.readers.peaks.xml_arrays import import_parser, opening_tags, unpack
from fasc_gpu.runtime.arrays import Array

_TYPES = {"32": "f4", "64": "f8"}
_ORDERS = {"network": ">", "big": ">", "little": "<"}
_PAIRS = "m/z-int"
_NUMBER = r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)"
_DURATION = re.compile(
    rf"(-?)P(?:0+Y)?(?:0+M)?(?:{_NUMBER}D)?(?:T(?:{_NUMBER}H)?(?:{_NUMBER}M)?(?:{_NUMBER}S)?)?"
)


def read(path: str | Path, options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    return scans_to_chunks(path, _scans(path, notes), options, notes)


def _scans(path: str | Path, notes: list[str]) -> Iterator[Scan]:
    n_other, other_arrays = 0, set[str]()
    with decoding(path, "mzXML"), open_bytes(path) as file:
        centroided = False
        for tag, element in opening_tags(path, file, "mzXML"):
            centroided |= tag == "dataProcessing" and element.get("centroided") in ("1", "true")
            if tag == "scan":
                break
        file.seek(0)
        for scan in _in_file_order(file):
            if scan.get("msLevel") == 0:  # how converters mark a detector that is no mass spectrometer
                n_other += 1
                continue
            place = f"scan {scan.get('num', 'without a number')}"
            arrays = {
                peaks.get("contentType") or peaks.get("pairOrder") or _PAIRS: peaks
                for peaks in scan.get("peaks", [])
            }
            other_arrays |= arrays.keys() - {_PAIRS, "m/z", "intensity"}
            mz, values = _peaks(f"{path}, {place}", arrays, scan.get("peaksCount"))
            is_centroided = scan.get("centroided", centroided or None)
            yield Scan(
                Particle(place, mz, values, _metadata(scan)),
                {"+": 1, "-": -1}.get(scan.get("polarity", ""), 0),
                scan.get("msLevel"),
                None if is_centroided is None else not is_centroided,
            )
    if n_other:
        notes.append(f"scans that are no mass spectra are left out: {n_other:,} of MS level 0")
    if other_arrays:
        notes.append(f"only m/z and intensity are read; left out: {', '.join(sorted(other_arrays)):.300}")


def _in_file_order(file: IO[bytes]) -> Iterator[dict[str, Any]]:
    """pyteomics's own order needs distinct numbers, and holds a whole file that has no MS1 scan."""
    reader = import_parser("mzxml").MzXML(file, read_schema=False, use_index=False, huge_tree=True)
    # Its own decoding takes every array for pairs of m/z and intensity, and drops all but the first.
    reader._decode_peaks = lambda info: None
    # A scan ends after those nested in it. Lists of them let the outermost one give all in order.
    reader.schema_info = reader.schema_info | {"lists": reader.schema_info["lists"] | {"scan", "nameValue"}}
    describe = reader._get_info_smart

    def with_depth(element: Any, **options: Any) -> Any:
        if element.tag.endswith("nameValue"):  # pyteomics gives it another form if it has no type.
            return dict(element.attrib)
        info = describe(element, **options)
        if element.tag.endswith("scan"):
            info["is_nested"] = element.getparent().tag == element.tag
            # pyteomics drops a duration's days and sign, and reads one with an exponent as 0.
            info["retentionTime"] = element.get("retentionTime")
        return info

    reader._get_info_smart = with_depth
    for outer in reader.iterfind("//scan"):
        waiting = [] if outer["is_nested"] else [outer]
        while waiting:
            yield (scan := waiting.pop())
            waiting += reversed(scan.get("scan", []))


def _peaks(where: str, arrays: dict[str, Any], stated: int | None) -> tuple[Array, Array]:
    if _PAIRS in arrays:
        pairs = _decode(where, arrays[_PAIRS])
        mz, values = pairs[::2], pairs[1::2]
    elif arrays and "m/z" not in arrays:
        raise Refusal(
            f"{where}: peaks stored as {min(arrays)!r} are not read; convert with ProteoWizard's msconvert"
        )
    else:
        mz, values = (_decode(where, arrays.get(name, {})) for name in ("m/z", "intensity"))
    if stated == 0 and not mz.any() and not values.any():  # Some writers fill an empty scan with zeros.
        return mz[:0], values[:0]
    if len(mz) != len(values) or (stated and stated != len(mz)):
        raise Refusal(
            f"{where}: {len(mz):,} m/z values and {len(values):,} intensities, where peaksCount is {stated}; "
            "the file is damaged"
        )
    return mz, values


def _decode(where: str, peaks: dict[str, Any]) -> Array:
    precision, order = peaks.get("precision", "32"), peaks.get("byteOrder", "network")
    compression = peaks.get("compressionType", "none")
    if precision not in _TYPES or order not in _ORDERS or compression not in ("none", "zlib"):
        raise Refusal(
            f"{where}: mzXML has no peaks of {precision} bits, {order} order and {compression} packing"
        )
    data = unpack(where, peaks.get("peaks", ""), compression == "zlib")
    return np.frombuffer(data, _ORDERS[order] + _TYPES[precision]).astype(np.float64)


def _seconds(duration: str) -> float | None:
    if not (match := _DURATION.fullmatch(duration.strip())) or not any(parts := match.groups()[1:]):
        return None
    seconds = sum(float(part or 0) * unit for part, unit in zip(parts, (86_400, 3600, 60, 1), strict=True))
    return round(-seconds if match[1] else seconds, 9)


def _metadata(scan: dict[str, Any]) -> dict[str, Any]:
    metadata: dict[str, Any] = {"id": str(scan.get("num", ""))}
    if scan.get("msLevel") is not None:
        metadata["ms_level"] = scan["msLevel"]
    if (seconds := _seconds(scan["retentionTime"] or "")) is not None:
        metadata["scan_start_s"] = seconds
    elif scan["retentionTime"]:
        metadata["retentionTime"] = scan["retentionTime"]
    for precursor in scan.get("precursorMz", [])[:1]:
        metadata["precursor_mz"] = str(
            precursor.get("precursorMz", "") if isinstance(precursor, dict) else precursor
        )
    for pair in scan.get("nameValue", []):
        if pair.get("name") not in (None, "ms_level", "scan_start_s"):
            metadata.setdefault(pair["name"], pair.get("value", ""))
    return metadata
