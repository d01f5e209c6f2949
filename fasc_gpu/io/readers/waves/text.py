"""Parse Igor Text. Of its commands, SetScale and SetDimLabel are understood, and none is run."""

from __future__ import annotations

import math
import re
from array import array
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from fasc_gpu.io.chunks import ReadOptions, Refusal
from fasc_gpu.io.column_names import unique_names
from fasc_gpu.io.readers.decoding import read_blocks
from fasc_gpu.io.readers.waves.wave import Contents, Scale, Wave
from fasc_gpu.runtime.arrays import Array

_Lines = Iterator[tuple[int, str]]

_WAVES = re.compile(r"WAVES\b((?:\s*/[A-Z]+(?:\s*=\s*(?:\([^()]*\)|\w+))?)*)(.*)", re.I)
_SHAPE = re.compile(r"/N\s*=\s*(\([^()]*\)|\w+)", re.I)
_NAME = re.compile(r"(?:'[^']*'|[^\s,'])+")
_STRING = re.compile(r'"((?:[^"\\]|\\.)*)"|([^\s,]+)')
_COMMAND = re.compile(r'(?:"(?:[^"\\]|\\.)*"|[^;"])+')
_SET_SCALE = re.compile(
    r'SetScale\s*(?:/([PI]))?\s*([xy])\b\s*,?([^,]+),([^,]+),\s*(?:"([^"]*)"\s*,)?(.*)', re.I
)
_SET_LABEL = re.compile(r"SetDimLabel\s+1\s*,\s*(\d{1,9})\s*,\s*('[^']*'|[^\s,]+)\s*,(.*)", re.I)
_ESCAPES = {"t": "\t", "r": "\r", "n": "\n"}


def read_waves(path: str, options: ReadOptions, notes: list[str]) -> list[Wave]:
    lines = _lines(path, options, notes)
    waves: list[Wave] = []
    latest: dict[str, Wave] = {}  # Names ignore case, and a command means the last wave of its name.
    stray = []
    for number, line in lines:
        if line[:2].upper().rstrip() == "X":
            for command in _COMMAND.findall(line[2:]):
                _apply(f"{path}, line {number}", command.strip(), latest, notes)
        elif (header := _WAVES.fullmatch(line)) and (line.startswith("WAVES") or len(line.split()) < 3):
            block = _block(path, number, header[1], _names(header[2].partition("//")[0]), lines)
            waves += block
            latest |= {wave.name.lower(): wave for wave in block}
        elif line.upper() in ("BEGIN", "END"):
            raise Refusal(f"{path}, line {number}: {line} has no WAVES line before it")
        elif line.upper() != "IGOR":
            stray.append((number, line))
    if not waves:
        raise Refusal(f"{path}: no spectra: Igor Text has them after a WAVES line, and this file has none")
    if stray:
        notes.append(
            f"left out: {len(stray):,} line(s) outside the waves, "
            f"first line {stray[0][0]}: {stray[0][1][:60]!r}"
        )
    names = unique_names(wave.name for wave in waves)
    return [wave._replace(name=name) for wave, name in zip(waves, names, strict=True)]


def _lines(path: str, options: ReadOptions, notes: list[str]) -> _Lines:
    blocks = read_blocks(path, options.encoding, notes.append)
    for number, line in enumerate((line for block in blocks for line in block.splitlines()), 1):
        if (text := line.decode().strip()) and not text.startswith("//"):
            yield number, text


def _names(text: str) -> list[str]:
    return [name.rpartition(":")[2].strip("'") for name in _NAME.findall(text)]


def _block(path: str, number: int, flags: str, names: list[str], lines: _Lines) -> list[Wave]:
    """Read from BEGIN to END. Several waves stand side by side, a column each."""
    where, letters = f"{path}, line {number}", re.findall(r"/([A-Z]+)", flags.upper())
    kind = "text" if "T" in letters else "complex" if "C" in letters else "real"
    shape = _shape(where, flags)
    if not names or (len(names) > 1 and len(shape) > 1):
        raise Refusal(f"{where}: WAVES must name one matrix, or one or more waves of one dimension")
    if next(lines, (0, ""))[1].upper() != "BEGIN":
        raise Refusal(f"{where}: WAVES is not followed by BEGIN")
    per_point = len(names) * (2 if kind == "complex" else 1)
    width = per_point * (shape[1] if len(shape) > 1 else 1)
    values, uneven = _values(path, number, lines, kind == "text", width)

    # Rows may be wrapped, if the declared shape shows that nothing is missing.
    if uneven and (not shape or len(values) != math.prod(shape) * per_point):
        raise Refusal(uneven)
    shape = shape or (len(values) // per_point,)
    if len(values) != math.prod(shape) * per_point:
        raise Refusal(
            f"{where}: {names[0]!r} declares shape {shape}, which takes {math.prod(shape) * per_point:,} "
            f"values, and there are {len(values):,}"
        )

    def wave(i: int) -> Wave:
        usable = kind != "complex" and len(shape) <= 2
        contents = Contents(values[i :: len(names)].reshape(shape) if usable else np.empty(0))
        return Wave(names[i], shape, kind, [Scale(), Scale()], lambda: contents)

    return [wave(i) for i in range(len(names))]


def _shape(where: str, flags: str) -> tuple[int, ...]:
    if not (found := _SHAPE.search(flags)):
        return ()
    sizes = [size.strip() for size in found[1].strip("()").split(",")]
    if len(sizes) > 4 or not all(re.fullmatch("[0-9]{1,15}", size) for size in sizes):
        raise Refusal(f"{where}: /N={found[1]:.40} is no shape; expected as in /N=(rows,columns)")
    shape = [int(size) for size in sizes]
    while len(shape) > 1 and shape[-1] == 0:  # A dimension of size 0 is one that the wave does not have.
        shape.pop()
    return tuple(shape)


def _values(path: str, opened: int, lines: _Lines, is_text: bool, width: int) -> tuple[Array, str]:
    """Return the values up to END, and a message about the first line that does not have `width` of them."""
    numbers, texts, uneven = array("d"), list[str](), ""
    for number, line in lines:
        if line[:3].upper() == "END" and not line[3:].partition("//")[0].strip():
            return (np.array(texts, object) if is_text else np.array(numbers)), uneven
        if is_text:
            cells = [bare or _unescaped(quoted) for quoted, bare in _STRING.findall(line)]
            texts += cells
        else:
            line = line.partition("//")[0]
            cells = line.replace(",", " ").split()
            # Commas separate values, so a decimal comma would make two of one.
            if "," in line and len(cells) != width and re.search(r"\d,\d", line):
                raise Refusal(
                    f"{path}, line {number}: {line[:40]!r} is not {width:,} number(s); "
                    "Igor Text has decimal points, and no commas within a number"
                )
            try:
                numbers.extend(map(float, cells))
            except ValueError:
                bad = next(cell for cell in cells if not _is_number(cell))
                hint = "; is an END missing?" if bad.upper().startswith(("WAVES", "X")) else ""
                raise Refusal(f"{path}, line {number}: {bad[:40]!r} is not a number{hint}") from None
        if len(cells) != width > 1 and not uneven:
            uneven = f"{path}, line {number}: there are {len(cells):,} values, and a row has {width:,}"
    raise Refusal(f"{path}: the file is truncated: the WAVES of line {opened} have no END")


def _is_number(cell: str) -> bool:
    with suppress(ValueError):
        float(cell)
        return True
    return False


def _unescaped(text: str) -> str:
    return re.sub(r"\\(.)", lambda found: _ESCAPES.get(found[1], found[1]), text)


def _apply(where: str, command: str, waves: dict[str, Wave], notes: list[str]) -> None:
    def named(text: str) -> list[Wave]:
        return [waves[name] for name in _names(text.partition("//")[0].lower()) if name in waves]

    if found := _SET_LABEL.fullmatch(command):
        for wave in named(found[3]):
            wave.load().column_labels[int(found[1])] = found[2].strip("'")
    elif re.match(r"SetScale\s*(/[PI])?\s*[xy]\b", command, re.I):
        found = _SET_SCALE.fullmatch(command)
        if not (found and _is_number(found[3]) and _is_number(found[4]) and named(found[6])):
            notes.append(f"{where}: left out, as it is not two plain numbers and a wave: {command[:80]!r}")
            return
        mode, dimension = (found[1] or "").upper(), "xy".index(found[2].lower())
        start, second = float(found[3]), float(found[4])
        for wave in named(found[6]):
            if dimension < len(wave.shape):  # For a wave of one dimension, y is the range of its values.
                # The second number is the step (/P), the last point (/I), or the point after the last.
                n_steps = max(1, wave.shape[dimension] - (mode == "I"))
                step = second if mode == "P" else (second - start) / n_steps
                wave.scales[dimension] = Scale(start, step, found[5] or "")
