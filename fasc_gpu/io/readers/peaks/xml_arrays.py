"""What mzML and mzXML share: a check of the document's head, and arrays in base 64."""

from __future__ import annotations

import base64
import warnings
import zlib
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from fasc_gpu.io.chunks import Refusal

MAX_ARRAY_BYTES = 2**28


def import_parser(name: str) -> Any:
    with warnings.catch_warnings():  # psims warns about a format that is not read here
        warnings.filterwarnings("ignore", "hdf5plugin is missing")
        return import_module(f"pyteomics.{name}")


def opening_tags(path: str | Path, file: IO[bytes], kind: str) -> Iterator[tuple[str, Any]]:
    """Yield each element's name and the element, once the root has been checked."""
    from lxml import etree

    for i, (_, element) in enumerate(etree.iterparse(file, events=("start",), resolve_entities=False)):
        tag = etree.QName(element).localname
        if i == 0 and (found := tag.removeprefix("indexed")) != kind:
            advice = "convert it with ProteoWizard's msconvert"
            if found in ("mzML", "mzXML"):
                advice = f'give format="{found.lower()}"'
            raise Refusal(f"{path}: this is <{tag}>, not {kind}; {advice}")
        if i == 0 and element.getroottree().docinfo.doctype:  # Its entities could name other files.
            raise Refusal(f"{path}: {kind} has no DOCTYPE, and this file has one; remove it")
        yield tag, element


def unpack(where: str, text: str, zipped: bool) -> bytes:
    data = base64.b64decode(text)
    if not zipped or not data:
        return data
    stream = zlib.decompressobj()
    data = stream.decompress(data, MAX_ARRAY_BYTES + 1)
    if len(data) > MAX_ARRAY_BYTES:
        raise Refusal(f"{where}: an array unpacks to more than the limit of {MAX_ARRAY_BYTES // 2**20} MiB")
    if not stream.eof:
        raise Refusal(f"{where}: the file is damaged: a compressed array is cut short")
    return data
