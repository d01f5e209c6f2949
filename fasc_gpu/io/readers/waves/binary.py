"""List the waves of Igor's binary files (WaveMetrics' Technical Notes 003 and PTN003). igor2 decodes them.

igor2 allocates whatever a header declares, and logs a wave's bytes when they do not fit. For an experiment it
decodes every record, superseded ones too. So the headers are checked here, and it gets one wave at a time.
"""

from __future__ import annotations

import io
import math
import os
import struct
from collections.abc import Iterator
from functools import cache, partial
from typing import IO, Any

import numpy as np

from fasc_gpu.io.chunks import Refusal
from fasc_gpu.io.column_names import unique_names
from fasc_gpu.io.readers.waves.wave import Contents, Scale, Wave

_WAVE, _FOLDER, _FOLDER_END, _LONG_FOLDER = 3, 9, 10, 101  # A superseded record has its top bit set too.
_ITEM_BYTES = {2: 4, 4: 8, 8: 1, 0x10: 2, 0x20: 4, 0x48: 1, 0x50: 2, 0x60: 4}
_WIDE_INTEGERS = (0x80, 0xC0)
_OLD_HEADERS = {1: 8, 2: 16, 3: 20}  # by version, the bytes before the wave's own header
_HEADER_BYTES = 384
_DEEPEST_FOLDER = 100


def read_wave(path: str) -> list[Wave]:
    with open(path, "rb") as file:
        return [_wave(path, file, "", 0, os.fstat(file.fileno()).st_size)]


def read_experiment(path: str) -> list[Wave]:
    with open(path, "rb") as file:
        try:
            waves = list(_records(path, file, "<"))
        except (ValueError, struct.error) as error:  # Nothing marks the byte order, but only one adds up.
            try:
                waves = list(_records(path, file, ">"))
            except (ValueError, struct.error):
                raise error from None
    names = unique_names(wave.name for wave in waves)
    return [wave._replace(name=name) for wave, name in zip(waves, names, strict=True)]


def _records(path: str, file: IO[bytes], order: str) -> Iterator[Wave]:
    size, start, folders = os.fstat(file.fileno()).st_size, 0, list[str]()
    while start < size:
        file.seek(start)
        kind, _, n_bytes = struct.unpack(f"{order}HhI", file.read(8))
        start += 8
        if start + n_bytes > size:
            raise ValueError(f"the record at byte {start - 8:,} runs past the end")
        if kind == _WAVE:
            yield _wave(path, file, "".join(f"{folder}/" for folder in folders), start, n_bytes)
        elif kind in (_FOLDER, _LONG_FOLDER):
            folders.append(_text(file.read(min(n_bytes, 260))[4 * (kind == _LONG_FOLDER) :]))
            if len(folders) > _DEEPEST_FOLDER:
                raise Refusal(f"{path}: its folders go deeper than the limit of {_DEEPEST_FOLDER}")
        elif kind == _FOLDER_END:
            folders = folders[:-1]
        start += n_bytes


def _text(raw: bytes) -> str:
    raw = raw.partition(b"\0")[0]
    try:
        return raw.decode()
    except UnicodeDecodeError:  # Before version 7, Igor wrote the system's code page.
        return raw.decode("cp1252", "replace")


def _wave(path: str, file: IO[bytes], folder: str, start: int, n_bytes: int) -> Wave:
    file.seek(start)
    head = file.read(min(n_bytes, _HEADER_BYTES))
    order = "<" if head[:1] != b"\0" else ">"

    def at(offset: int, layout: str) -> tuple[Any, ...]:
        return struct.unpack_from(order + layout, head, offset)

    [version] = at(0, "H")
    if version in _OLD_HEADERS:
        base = _OLD_HEADERS[version]
        wave_bytes, *sections = at(2, f"{version}I")
        code, name, unit, n_points, step, first = at(base, "H4x20s12x4sI2xdd")
        shape, scales = (n_points,), [Scale(first, step, _text(unit)), Scale()]
        data_bytes, needed = wave_bytes - 126, base + wave_bytes + sum(sections)
        n_offsets = 0
    elif version in (5, 7):
        wave_bytes, *sections, offset_bytes, name_bytes = at(4, "14I")
        n_points, code, name = at(76, "IH10x32s")
        shape = tuple(size for size in at(132, "4I") if size) or (0,)
        units = list(at(216, "4s4s"))
        for i in range(2):  # A unit of over 3 bytes follows the values, the formula, the note and their unit.
            if sections[3 + i]:
                file.seek(start + 64 + wave_bytes + sum(sections[: 3 + i]))
                units[i] = file.read(min(sections[3 + i], 255))
        scales = [
            Scale(*scale) for scale in zip(at(180, "2d"), at(148, "2d"), map(_text, units), strict=True)
        ]
        data_bytes, needed = wave_bytes - 320, 64 + wave_bytes + sum(sections) + offset_bytes
        n_offsets = offset_bytes / 4
        if version == 7:  # A name of over 31 bytes comes last.
            file.seek(start + needed)
            name, needed = file.read(min(name_bytes, 255)) or name, needed + name_bytes
    else:
        raise ValueError(f"a wave has the unknown version {version}")

    name = folder + _text(name)
    if needed > n_bytes:
        raise ValueError(f"{name!r} declares {needed:,} bytes, and there are {n_bytes:,}")
    if code & 1 or code in _WIDE_INTEGERS or (version == 3 and data_bytes == 0 < n_points):
        kind = "complex" if code & 1 else "64-bit integer" if data_bytes else "formula"
    elif code == 0:
        kind = "text" if n_offsets == n_points == math.prod(shape) and data_bytes >= 0 else "unknown"
    elif code not in _ITEM_BYTES:
        kind = "unknown"
    elif math.prod(shape) != n_points or n_points * _ITEM_BYTES[code] != data_bytes or n_offsets:
        raise ValueError(f"{name!r} declares shape {shape}, and has {data_bytes:,} bytes of values")
    else:
        kind = "real"
    return Wave(name, shape, kind, scales, cache(partial(_load, path, start, needed, order)))


def _load(path: str, start: int, n_bytes: int, order: str) -> Contents:
    from igor2 import binarywave

    with open(path, "rb") as file:
        file.seek(start)
        raw = file.read(n_bytes)
    if struct.unpack_from(f"{order}H", raw)[0] == 7:  # But for its long name it is version 5.
        raw = struct.pack(f"{order}H", 5) + raw[2:]
    wave = binarywave.load(io.BytesIO(raw))["wave"]
    values = wave["wData"]
    if values.dtype.kind == "S":
        values = np.array([_text(cell) for cell in values.flat], object)
    labels = wave.get("labels", [[], []])[1][1:]  # The first is that of the dimension itself.
    return Contents(values, {i: _text(label) for i, label in enumerate(labels) if label})
