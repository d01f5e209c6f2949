"""Find and read the mass (.cal) and size (.noz) calibrations of a TSI ATOFMS data set."""

from __future__ import annotations

import math
import os
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from fasc_gpu.io.atomic import is_system_file
from fasc_gpu.io.chunks import ReadOptions, Refusal
from fasc_gpu.io.readers.peaks.lines import read_lines, to_number
from fasc_gpu.runtime.arrays import Array

_FOLDERS_SEARCHED = 3  # the data set's own, and two above it
_MASS_TERMS = ("positive slope", "positive intercept", "negative slope", "negative intercept")
_SIZE_TERMS = ("C1", "C2", "C3", "C4")


def files_in(folder: Path, suffix: str) -> list[Path]:
    try:
        names = [name for name in os.listdir(folder) if name.lower().endswith(suffix)]
    except PermissionError:
        return []
    return [folder / name for name in sorted(names) if not is_system_file(name) and (folder / name).is_file()]


def read_settings(file: Path, options: ReadOptions, notes: list[str]) -> list[tuple[int, str, str]]:
    """The line, lower-case key and value of each setting in an INI file."""
    lines = read_lines(file, replace(options, skip_rows=None), notes)
    parts = ((number, *line.partition("=")) for number, line in lines)
    return [(number, key.strip().lower(), value.strip()) for number, key, equals, value in parts if equals]


def mass_calibration(par: Path, options: ReadOptions, notes: list[str]) -> Array:
    """The slope and the intercept, in a row for each polarity: m/z = (slope * sample + intercept) ** 2."""
    file = _find(par, ".cal", "mass_calibration", options.mass_calibration)
    if file is None:
        raise Refusal(f'{par}: no .cal file is beside it or above it; name one with mass_calibration="..."')
    numbered = read_lines(file, replace(options, skip_rows=None), notes)
    lines = list(islice(((number, line) for number, line in numbered if line[0] != "#"), 4))
    if len(lines) < 4:
        raise Refusal(f"{file}: expected four lines ({', '.join(_MASS_TERMS)}), and there are {len(lines)}")
    terms = [_number(file, *line, name) for line, name in zip(lines, _MASS_TERMS, strict=True)]
    for i in (0, 2):
        if not 0 < terms[i] < 1:
            raise Refusal(
                f"{file}, line {lines[i][0]}: the {_MASS_TERMS[i]} is {terms[i]:g}; expected 0 to 1"
            )
    notes.append(f"m/z is calibrated with {file}")
    return np.reshape(terms, (2, 2))


def size_calibration(par: Path, options: ReadOptions, notes: list[str]) -> list[float] | None:
    """The coefficients that give micrometres from a scatter delay, the constant first."""
    file = _find(par, ".noz", "size_calibration", options.size_calibration)
    if file is None:
        notes.append(
            'no .noz file was found, so there are no diameters; name one with size_calibration="..."'
        )
        return None
    settings = read_settings(file, options, notes)
    terms: list[float] = []
    for name in _SIZE_TERMS:
        values = {
            _number(file, number, value, name) for number, key, value in settings if key == name.lower()
        }
        if len(values) != 1:
            raise Refusal(f"{file}: expected one value of {name}, and there are {len(values)}")
        terms += values
    notes.append(f"diameters are calibrated with {file}")
    return terms


def _find(par: Path, suffix: str, option: str, given: str | None) -> Path | None:
    """The nearest folder that has one decides."""
    if given is not None:
        return Path(given)
    for folder in islice(par.parents, _FOLDERS_SEARCHED):
        files = files_in(folder, suffix)
        files = [file for file in files if file.stem.lower() == par.stem.lower()] or files
        if len(files) > 1:
            names = ", ".join(file.name for file in files)
            raise Refusal(f'{par}: {folder} holds {names:.300}; choose one with {option}="..."')
        if files:
            return files[0]
    return None


def _number(file: Path, line: int, text: str, name: str) -> float:
    try:
        # A spreadsheet pads a line to the width of the longest.
        if math.isfinite(value := to_number(text.rstrip(",;\t").strip('"'), decimal_comma=True)):
            return value
    except ValueError:
        pass
    raise Refusal(f"{file}, line {line}: expected a number for {name}, and found {text[:40]!r}")
