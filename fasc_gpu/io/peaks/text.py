"""Open a peak list, gzipped or not, and read its lines in whichever encoding it has."""

from __future__ import annotations

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, cast

from fasc_gpu.io.chunks import MAX_LINE_BYTES, ReadOptions
from fasc_gpu.io.matrices.variables import Refusal

_MARKS = (  # UTF-32 first, because its mark starts with UTF-16's
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8"),
)
_PADDING = " \t\r\n\xa0\ufeff\x1a"  # the last is DOS's end-of-file mark


def open_bytes(path: str | Path) -> IO[bytes]:
    with open(path, "rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
    return cast("IO[bytes]", gzip.open(path)) if zipped else open(path, "rb")


def read_lines(path: str | Path, options: ReadOptions, notes: list[str]) -> Iterator[tuple[int, str]]:
    """Yield each line that is not blank, trimmed, with its number from 1."""
    number, guessed = 0, False
    with open_bytes(path) as file:
        try:
            head = file.read(4)
            file.seek(0)
            if head[:1] == b"\x80" and head[1:2] in b"\2\3\4\5":
                raise Refusal(
                    f"{path}: this is a Python pickle, which could run any code and is never loaded; "
                    "save the spectra as .npz, Parquet or CSV"
                )
            encoding = _marked_encoding(head) or options.encoding
            errors = "strict" if encoding else "surrogateescape"
            text = io.TextIOWrapper(file, encoding or "utf-8", errors)
            while line := text.readline(MAX_LINE_BYTES + 1):
                number += 1
                if len(line) > MAX_LINE_BYTES:
                    raise Refusal(f"{path}, line {number}: longer than the limit of {MAX_LINE_BYTES:,} bytes")
                if not encoding and not line.isascii():
                    raw = line.encode(errors="surrogateescape")
                    if raw.decode(errors="replace") != line:  # Only names can differ, never numbers.
                        line = raw.decode("cp1252", "replace")
                        if not guessed:
                            notes.append('not UTF-8, so read as encoding="cp1252"')
                        guessed = True
                if number > (options.skip_rows or 0) and (line := line.strip(_PADDING)):
                    yield number, line
        except UnicodeError as error:
            raise Refusal(
                f'{path}: the text is not {encoding} ({error}); name its encoding, as in encoding="cp1252"'
            ) from error
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise Refusal(f"{path}: the file is damaged or truncated ({error})") from error


def _marked_encoding(head: bytes) -> str | None:
    for marks, encoding in _MARKS:
        if head.startswith(marks):
            return encoding
    zeros = tuple(i for i, byte in enumerate(head) if byte == 0)
    return "utf-16-le" if zeros == (1, 3) else "utf-16-be" if zeros == (0, 2) else None


def to_number(field: str, decimal_comma: bool = False) -> float:
    field = field.replace("\u2212", "-")
    return float(field.replace(",", ".") if decimal_comma else field)
