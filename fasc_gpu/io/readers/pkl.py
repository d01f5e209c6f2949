"""Read .pkl peak lists, which are text: TSI's with a particle a line, and FATES's with a peak a line."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from fasc_gpu.io.chunks import CHUNK_ENTRIES, Chunk, Peaks, ReadOptions
from fasc_gpu.io.readers.matrices.chunking import as_table
from fasc_gpu.io.readers.peaks.batches import Particle, signed_mz, to_chunks
from fasc_gpu.io.readers.peaks.lines import read_lines, to_number
from fasc_gpu.runtime.arrays import Array

_Lines = Iterable[tuple[int, str]]

_MAX_TITLE_LINES = 20
_MAX_EMPTY_PARTICLES = 10**6  # in a row; a longer gap in the numbering is taken for a typing error
_TSI_FIELDS = ("file", "time", "class", "diameter_um", "laser_power")
_TSI_LINE = re.compile(r"(.*)\{([^{}]*)\}([^{}]*)")
_TSI_START = re.compile(r"\{[\s\"]*[(}]|\.amz", re.I)
_TSI_PEAK = re.compile(r"\(([^()]*)\)")
_NUMBER = re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?")
_FATES_FIELDS = ("particle", "polarity", "peak number", "m/z", "area", "height", "flag", "relative area")
_PADDING = " \t\xa0,;"


def read(path: str | Path, options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    lines = _content(read_lines(path, options, notes))
    n_titles = 0
    for number, line in islice(lines, _MAX_TITLE_LINES + 1):
        is_tsi = _TSI_START.search(line)
        if not is_tsi and not _mostly_numbers(line):
            n_titles += 1
            continue
        if n_titles:
            notes.append(f"the text above line {number} is skipped")
        rest = chain([(number, line)], lines)
        separator = options.separator or _separator(line.partition("{")[0])
        value = options.peak_value or "area"
        if is_tsi:
            order = options.pkl_order or "enchilada"
            notes.append(f'a TSI peak list, read with peak_value="{value}" and pkl_order="{order}"')
            field = 1 if (value == "area") == (order == "enchilada") else 3
            yield from to_chunks(path, _tsi_particles(path, rest, separator, field), options)
        else:
            notes.append(f'a FATES peak list, read with peak_value="{value}"')
            yield from _read_fates(path, rest, separator, _FATES_FIELDS.index(value))
        return
    raise ValueError(
        f"{path}: there are no spectra in this file: a .pkl file is a TSI or FATES peak list in text, "
        "and a Python pickle is never loaded"
    )


def _content(lines: _Lines) -> Iterator[tuple[int, str]]:
    """Drop comments, and the quotes and empty rows that a spreadsheet adds."""
    for number, line in lines:
        line = line.replace('"', "")
        if line.strip(_PADDING) and (line[0] != "#" or "{" in line or _mostly_numbers(line)):
            yield number, line


def _mostly_numbers(line: str) -> bool:
    """Whether it is a FATES peak. One with a bad first cell, such as #N/A, is no title or comment."""
    fields = re.findall(r"[^\s,;|]+", line)
    return sum(bool(_NUMBER.fullmatch(field)) for field in fields) >= max(4, len(fields) - 2)


def _separator(line: str) -> str | None:
    """None stands for white space."""
    return next((mark for mark in "\t;|," if line.count(mark) >= (4 if mark != "," else 1)), None)


def _numbers(where: str, fields: list[str], names: Iterable[str], decimal_comma: bool) -> list[float]:
    numbers = []
    for field, name in zip(fields, names, strict=True):
        try:
            numbers.append(to_number(field, decimal_comma))
        except ValueError:
            raise ValueError(f"{where}, {name}: {field.strip()[:40]!r} is not a number") from None
    return numbers


def _tsi_particles(path: str | Path, lines: _Lines, separator: str | None, field: int) -> Iterator[Particle]:
    separator = separator or ","
    for number, line in lines:
        where = f"{path}, line {number}"
        match = _TSI_LINE.fullmatch(line)
        # From the right, because the file's name may hold the separator.
        head = match[1].rsplit(separator, 6) if match else []
        if match is None or len(head) != 7:
            raise ValueError(
                f"{where}: expected file, time, class, diameter, laser power, peak count and {{peaks}}; "
                "the line is cut short or damaged"
            )
        if "}" in match[1] and _TSI_PEAK.search(match[1].partition("{")[2]):
            raise ValueError(f"{where}: two particles share this line")
        if stray := _TSI_PEAK.sub("", match[2]).strip(_PADDING + separator):
            raise ValueError(f"{where}: {stray[:40]!r} is not a peak in parentheses")

        peaks = []
        for i, text in enumerate(_TSI_PEAK.findall(match[2]), 1):
            inner = separator if separator in text else ","
            fields = text.split(inner)
            if len(fields) != 5:
                raise ValueError(f"{where}, peak {i}: expected 5 fields, and there are {len(fields)}")
            pair = [fields[0], fields[field]]
            peaks.append(_numbers(f"{where}, peak {i}", pair, ("m/z", "intensity"), inner != ","))
        mz, values = np.array(peaks, np.float64).reshape(-1, 2).T
        metadata = {name: cell.strip() for name, cell in zip(_TSI_FIELDS, head, strict=False)}
        yield Particle(f"line {number}", mz, values, metadata)


def _fates_peaks(path: str | Path, lines: _Lines, separator: str | None, field: int) -> Iterator[Array]:
    """Yield blocks whose columns are line number, particle, polarity, m/z and intensity."""
    wanted = [0, 1, 3, field]
    names = [f"column {i + 1} ({_FATES_FIELDS[i]})" for i in wanted]

    def parse(number: int, line: str) -> list[float]:
        where, fields = f"{path}, line {number}", line.rstrip(_PADDING).split(separator)
        if len(fields) != len(_FATES_FIELDS):
            raise ValueError(
                f"{where}: expected 8 fields ({', '.join(_FATES_FIELDS)}), and there are {len(fields)}"
            )
        return _numbers(where, [fields[i] for i in wanted], names, separator != ",")

    lines = iter(lines)
    while batch := list(islice(lines, max(1, CHUNK_ENTRIES // 32))):
        numbers, texts = zip(*batch, strict=True)
        try:
            block = np.loadtxt(texts, delimiter=separator, comments=None, ndmin=2)
        except (ValueError, TypeError):
            block = np.empty((0, 0))
        # NumPy is quick, but knows neither decimal commas nor our line numbers.
        clean = block.shape == (len(batch), len(_FATES_FIELDS))
        yield np.column_stack([numbers, block[:, wanted] if clean else [parse(*item) for item in batch]])


def _read_fates(path: str | Path, lines: _Lines, separator: str | None, field: int) -> Iterator[Chunk]:
    # A particle's peaks may be anywhere in the file, so no row is complete before its end.
    peaks = np.concatenate(list(_fates_peaks(path, lines, separator, field)))
    peaks = peaks[np.argsort(peaks[:, 1], kind="stable")]
    particles = peaks[:, 1]
    with np.errstate(invalid="ignore"):
        valid = (particles >= 1) & (particles % 1 == 0)
        valid &= np.diff(particles, prepend=0) <= _MAX_EMPTY_PARTICLES
    if not valid.all():
        line, particle = peaks[np.argmin(valid), :2]
        raise ValueError(
            f"{path}, line {line:.0f}, column 1: the particle number is {particle:g}; "
            f"expected whole numbers from 1, without a gap of over {_MAX_EMPTY_PARTICLES:,}"
        )

    n_rows = int(particles[-1])
    step = max(1, CHUNK_ENTRIES * n_rows // max(n_rows, peaks.size))
    for start in range(0, n_rows, step):
        ids = np.arange(start + 1, min(start + step, n_rows) + 1)
        first, last = np.searchsorted(particles, [ids[0], ids[-1] + 1])
        block = peaks[first:last]

        def place(i: int, block: Array = block) -> str:
            return f"{path}, line {block[i, 0]:.0f}"

        mz = signed_mz(block[:, 3], block[:, 2], place)
        listed = Peaks(block[:, 1] - ids[0], mz, block[:, 4], len(ids), place)
        yield Chunk(listed, None, as_table({"particle_id": ids}))
