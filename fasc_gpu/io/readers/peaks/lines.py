"""Open a peak list, gzipped or not, and read its lines in whichever encoding it has."""

from __future__ import annotations

import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, cast

from fasc_gpu.io.chunks import ReadOptions, Refusal
from fasc_gpu.io.readers.decoding import read_blocks

DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")
THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")  # or a decimal comma
_PADDING = " \t\r\n\xa0\ufeff\x1a"  # the last is DOS's end-of-file mark


def open_bytes(path: str | Path) -> IO[bytes]:
    with open(path, "rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    return cast("IO[bytes]", gzip.open(path)) if zipped else open(path, "rb")


def read_lines(path: str | Path, options: ReadOptions, notes: list[str]) -> Iterator[tuple[int, str]]:
    """Yield each line that is not blank, trimmed, with its number from 1."""
    with open_bytes(path) as file, suppress(EOFError, OSError, zlib.error):  # damage is reported below
        if re.match(rb"\x80[\2-\5]", file.read(2)):
            raise Refusal(
                f"{path}: this is a Python pickle, which could run any code and is never loaded; "
                "save the spectra as .npz, Parquet or CSV"
            )
    blocks = read_blocks(str(path), options.encoding, notes.append)
    for number, raw in enumerate((line for block in blocks for line in block.splitlines()), 1):
        if number > (options.skip_rows or 0) and (line := raw.decode().strip(_PADDING)):
            yield number, line


def to_number(field: str, decimal_comma: bool = False) -> float:
    field = field.replace("\u2212", "-")
    return float(field.replace(",", ".") if decimal_comma else field)
