"""Read Mascot generic format (MGF) files, one spectrum a row."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from fasc_gpu.io.chunks import Chunk, ReadOptions
from fasc_gpu.io.readers.peaks.batches import Particle
from fasc_gpu.io.readers.peaks.lines import DECIMAL_COMMA, THOUSANDS, read_lines
from fasc_gpu.io.readers.peaks.scans import Scan, level_of, polarity_of, scans_to_chunks

_PEAK_START = re.compile(r"[-+\u2212]?\.?\d\S*\s+[-+]?\.?\d\S*(\s+\S+)?$")


def read(path: str | Path, options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    return scans_to_chunks(path, _scans(path, options, notes), options, notes)


class _Feed:
    """The lines for pyteomics, which keeps no line numbers and passes over a lost BEGIN or END in silence.

    It also converts some parameters, so their text is kept here.
    """

    def __init__(self, path: str | Path, lines: Iterable[tuple[int, str]], decimal: str | None) -> None:
        self.path, self.decimal = path, decimal
        self.number, self.line, self.begin = 0, "", 0
        self.header: dict[str, str] = {}
        self.params: dict[str, str] = {}
        self.peak_lines: list[int] = []
        self.lines = self._check(lines)

    def error(self, problem: str) -> ValueError:
        return ValueError(f"{self.path}, line {self.number}: {problem}")

    def _check(self, lines: Iterable[tuple[int, str]]) -> Iterator[str]:
        inside = False
        for self.number, self.line in lines:
            line = self.line
            keyword = " ".join(line.upper().split()) if line[0] in "BbEe" else ""
            if line[0] in "#;!/":
                continue
            if keyword == "BEGIN IONS":
                if inside:
                    raise self.error(f"the spectrum from line {self.begin} has no END IONS")
                inside, self.begin, self.params, self.peak_lines = True, self.number, {}, []
                yield keyword
            elif "=" in line:
                key, _, value = line.partition("=")
                (self.params if inside else self.header)[key.strip().lower()] = value.strip()
            elif not inside:
                if keyword == "END IONS" or _PEAK_START.match(line):
                    raise self.error(f"{line[:40]!r} has no BEGIN IONS before it")
                if keyword and "BEGIN IONS".startswith(keyword):
                    raise self.error("the file is damaged or truncated inside BEGIN IONS")
            elif keyword == "END IONS":
                inside = False
                yield keyword
            else:
                self.peak_lines.append(self.number)
                yield line if line.isascii() and "," not in line else self._respell(line)
        if inside:
            raise self.error(f"the file is truncated: the spectrum from line {self.begin} has no END IONS")

    def _respell(self, line: str) -> str:
        fields = line.replace("\u2212", "-").split()
        for i, field in enumerate(fields[:2]):
            if self.decimal != "," and THOUSANDS.fullmatch(field):
                raise self.error(f'{field!r} is ambiguous; if that is a decimal comma, give decimal=","')
            if self.decimal != "." and DECIMAL_COMMA.fullmatch(field):
                fields[i], self.decimal = field.replace(",", "."), ","
        return " ".join(fields)


def _scans(path: str | Path, options: ReadOptions, notes: list[str]) -> Iterator[Scan]:
    from pyteomics import mgf
    from pyteomics.auxiliary import PyteomicsError

    feed = _Feed(path, read_lines(path, options, notes), options.decimal)
    try:
        for spectrum in mgf.MGF(feed.lines, use_header=False, convert_arrays=0, read_charges=False):
            mz = np.array(spectrum["m/z array"], np.float64)
            values = np.array(spectrum["intensity array"], np.float64)
            if len(values) != len(mz):
                raise feed.error("a peak in the spectrum that ends here has no intensity")
            yield Scan(
                Particle(f"line {feed.begin}", mz, values, feed.params, np.array(feed.peak_lines)),
                polarity_of(feed.params) or polarity_of(feed.header),
                level_of(feed.params) or level_of(feed.header),
            )
    except PyteomicsError as error:
        raise feed.error(f"expected an m/z and an intensity, and found {feed.line[:40]!r}") from error
