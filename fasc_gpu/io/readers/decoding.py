"""A text file, perhaps compressed and in any encoding, as blocks of whole lines in UTF-8."""

import bz2
import codecs
import gzip
import lzma
import zlib
from collections.abc import Callable, Generator, Iterator
from itertools import islice
from typing import Any

from fasc_gpu.io.chunks import MAX_LINE_BYTES

BLOCK_BYTES = 2**22

_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_blocks(name: str, encoding: str | None, note: Callable[[str], None]) -> Generator[bytes, None, None]:
    rest = b""
    for n_before, piece in enumerate(_recoded(name, encoding)):
        data = rest + piece
        if len(data) > MAX_LINE_BYTES and max(map(len, data.splitlines())) > MAX_LINE_BYTES:
            line = 1 + sum(map(count_lines, islice(_recoded(name, encoding), n_before)))
            raise ValueError(
                f"{name}, line {line}: the line is longer than the limit of {MAX_LINE_BYTES // 2**20} MiB"
            )
        end = _last_line_end(data)
        rest = data[end:]
        if end:
            yield _as_utf8(data[:end], name, note)
    if rest := rest.rstrip(b"\x1a"):  # DOS ends a file with Ctrl-Z.
        yield _as_utf8(rest, name, note)


def count_lines(block: bytes) -> int:
    return block.count(b"\n") + block.count(b"\r") - block.count(b"\r\n")


def _recoded(name: str, encoding: str | None) -> Iterator[bytes]:
    with open(name, "rb") as raw:
        magic = raw.peek(8)
        opener = next((opener for start, opener in _COMPRESSED.items() if magic.startswith(start)), None)
        file = opener(raw) if opener else raw
        try:
            data = file.read(BLOCK_BYTES)
            # A file's own mark goes before the option, which may be meant for other files.
            encoding = _wide_encoding(data) or (None if data.startswith(codecs.BOM_UTF8) else encoding)
            if encoding is None:
                while data:
                    yield data
                    data = file.read(BLOCK_BYTES)
                return
            "".encode(encoding)  # Refuses codecs that are not for text.
            decoder = codecs.getincrementaldecoder(encoding)()
            while data:
                yield decoder.decode(data).encode()
                data = file.read(BLOCK_BYTES)
            yield decoder.decode(b"", final=True).encode()
        except LookupError:
            raise ValueError(f'encoding="{encoding}" is unknown; try "utf-8" or "cp1252"') from None
        except UnicodeError as error:
            raise ValueError(f'{name}: not {encoding} text ({error}); pass another encoding="..."') from None
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(f"{name}: the file is damaged or truncated ({error})") from error
        finally:
            file.close()


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:1000]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[offset::2].count(0) > 0.4 * len(head) and 0 not in head[1 - offset :: 2]:
            return encoding
    return None


def _last_line_end(data: bytes) -> int:
    """The end of the last whole line that is not inside a quoted cell."""
    last = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1  # A final CR may be half of CR LF.
    if b'"' not in data:
        return last
    end, quotes = last, data.count(b'"', 0, last)
    for _ in range(100):
        if quotes % 2 == 0:
            return end
        start = data.rfind(data[last - 1 : last], 0, end - 1) + 1
        end, quotes = start, quotes - data.count(b'"', start, end)
    return last  # a stray quote


def _as_utf8(block: bytes, name: str, note: Callable[[str], None]) -> bytes:
    if b"\0" in block:
        raise ValueError(f'{name}: this is not text, or is damaged; name its format="..." or encoding="..."')
    if block.isascii():
        return block
    block = block.replace(codecs.BOM_UTF8, b"")  # Joined files have one in the middle.
    try:
        block.decode()
    except UnicodeDecodeError:
        # Digits are the same in every code page, so a wrong guess can only misspell names.
        note('what is not UTF-8 is read as Windows-1252; if names look wrong, pass encoding="..."')
        return block.decode(errors="surrogateescape").translate(_STRAY_BYTES).encode()
    return block
