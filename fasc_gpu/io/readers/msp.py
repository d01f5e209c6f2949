"""Read NIST's MSP libraries, one spectrum a row: `key: value` lines, then `Num Peaks` and the peaks."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fasc_gpu.io.chunks import Chunk, ReadOptions, Refusal
from fasc_gpu.io.readers.peaks.batches import Particle
from fasc_gpu.io.readers.peaks.lines import DECIMAL_COMMA, THOUSANDS, read_lines
from fasc_gpu.io.readers.peaks.scans import Scan, level_of, polarity_of, scans_to_chunks
from fasc_gpu.runtime.arrays import Array

_PARAMETER = re.compile(r"([^\W\d][^:=]*)[:=](.*)")
_COUNT_KEY = re.compile(r"num(ber)?[ _]*(of)?[ _]*peaks")
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_PEAK_START = re.compile(r"[(\[{]?\s*[-+\u2212]?\.?\d")
_QUOTED = re.compile(r'"[^"]*"')
_MARKS = str.maketrans("()[]{}:\u2212", "       -")  # NIST allows any of these around and within a pair.


@dataclass
class _Record:
    begin: int
    params: dict[str, list[str]] = field(default_factory=dict)  # A key such as Synon repeats.
    n_peaks: int | None = None
    lines: list[tuple[int, str]] = field(default_factory=list)


def read(path: str | Path, options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    return scans_to_chunks(path, _scans(path, options, notes), options, notes)


def _scans(path: str | Path, options: ReadOptions, notes: list[str]) -> Iterator[Scan]:
    parser = _PeakParser(path, options.decimal)
    for record in _records(path, read_lines(path, options, notes)):
        lines, mz, values = parser.parse(record).T
        params = {key: "; ".join(texts) for key, texts in record.params.items()}
        # MoNA and NIST put further parameters into the comment.
        comment = params.get("comments") or params.get("comment", "")
        items = re.findall(r'"([^"=]+)=([^"]*)"|(?<!\S)(\w+)=(\S*)', comment)
        further = {(a or c).lower(): b or d for a, b, c, d in items}
        if level := level_of(params) or level_of(further):
            params["ms_level"] = str(level)
        particle = Particle(f"line {record.begin}", mz, values, params, lines.astype(np.int64))
        yield Scan(particle, polarity_of(params) or polarity_of(further), level)
    if parser.has_annotations:
        notes.append("the annotations of single peaks are left out")


def _records(path: str | Path, lines: Iterable[tuple[int, str]]) -> Iterator[_Record]:
    record: _Record | None = None
    for number, line in lines:
        if line.startswith(("#", "//")):
            continue
        if not (match := _PARAMETER.match(line)):
            if record is None or record.n_peaks is None:
                wanted = "`Num Peaks:` before the peaks" if _PEAK_START.match(line) else "`key: value`"
                raise Refusal(f"{path}, line {number}: expected {wanted}, and found {line[:40]!r}")
            record.lines.append((number, line))
            continue
        if record is not None and record.n_peaks is not None:
            yield record
            record = None
        record = record or _Record(number)
        key, value = " ".join(match[1].lower().split()), match[2].strip()
        if _COUNT_KEY.fullmatch(key):
            if not re.fullmatch("[0-9]{1,9}", value):
                raise Refusal(f"{path}, line {number}: the number of peaks is {value[:40]!r}")
            record.n_peaks = int(value)
        elif key == "name" and key in record.params:
            raise Refusal(f"{path}, line {number}: the spectrum from line {record.begin} has no `Num Peaks:`")
        else:
            record.params.setdefault(key, []).append(value)
    if record is not None:
        if record.n_peaks is None:
            raise Refusal(f"{path}, line {record.begin}: the file is truncated before this `Num Peaks:`")
        yield record


class _PeakParser:
    """A comma may part two numbers or be a decimal mark. The stated number of peaks tells which."""

    def __init__(self, path: str | Path, decimal: str | None) -> None:
        self.path, self.decimal, self.has_annotations = path, decimal, False

    def parse(self, record: _Record) -> Array:
        """Return a row for each peak: its line, m/z and intensity."""
        has_commas = any("," in _QUOTED.sub("", line) for _, line in record.lines)
        if has_commas and self.decimal != ".":
            try:
                peaks, commas = self._parse(record, decimal_comma=True)
            except Refusal:
                if self.decimal == ",":
                    raise
            else:
                if self.decimal is None and commas and all(THOUSANDS.fullmatch(word) for _, word in commas):
                    raise Refusal(
                        f"{self.path}, line {commas[0][0]}: {commas[0][1]!r} is ambiguous; "
                        'if that is a decimal comma, give decimal=","'
                    )
                self.decimal = "," if commas else self.decimal
                return peaks
        return self._parse(record, decimal_comma=False)[0]

    def _parse(self, record: _Record, decimal_comma: bool) -> tuple[Array, list[tuple[int, str]]]:
        peaks: list[tuple[int, float, float]] = []
        commas: list[tuple[int, str]] = []
        for number, line in record.lines:
            bare = _QUOTED.sub(" ", line)
            self.has_annotations |= bare != line
            is_annotated = False
            for part in bare.translate(_MARKS).split(";"):
                words, numbers = (part if decimal_comma else part.replace(",", " ")).split(), []
                for word in words:
                    if decimal_comma and DECIMAL_COMMA.fullmatch(word):
                        commas.append((number, word))
                    elif not _NUMBER.fullmatch(word):
                        break
                    numbers.append(float(word.replace(",", ".")))
                if not words or (is_annotated and len(numbers) < 2):
                    continue
                # Beside a comma, a third number may be the rest of the second.
                is_split = len(numbers) % 2 and not decimal_comma and "," in " ".join(part.split()[:2])
                if len(numbers) < 2 or is_split:
                    raise Refusal(
                        f"{self.path}, line {number}: expected an m/z and an intensity, "
                        f"and found {line[:40]!r}"
                    )
                if len(numbers) % 2 or len(numbers) < len(words):
                    numbers, is_annotated, self.has_annotations = numbers[:2], True, True
                peaks += [(number, *pair) for pair in zip(numbers[::2], numbers[1::2], strict=True)]
        if len(peaks) != record.n_peaks:
            raise Refusal(
                f"{self.path}, line {record.begin}: this spectrum has {len(peaks):,} peaks instead of "
                f"{record.n_peaks:,}; the file is damaged or truncated"
            )
        return np.array(peaks, np.float64).reshape(-1, 3), commas
