"""The files of a campaign's folder, and `campaign.json`, which says how they were made."""

from __future__ import annotations

import json
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fasc_gpu._version import __version__
from fasc_gpu.io.archive import damaged
from fasc_gpu.io.atomic import atomic_write
from fasc_gpu.result import FILE_NAME
from fasc_gpu.runtime.arrays import Array

FORMAT_VERSION = 1

RESULT = FILE_NAME
RECORD, LOG, RULES = "campaign.json", "edits.jsonl", "rules_used.toml"
STORE, INDEX, ARRAYS, RARE = "spectra.fasc", "peaks.bin", "arrays.npz", "rare.npz"
TABLES, FIGURES = "tables", "figures"
REPORT, PARTICLES = "report.html", ("particles.csv", "particles.parquet")
# In the order in which they are put in place, so that a folder with a record is whole.
MADE_BY_ANALYZE = (STORE, INDEX, ARRAYS, RARE, RESULT, RULES, LOG, REPORT, *PARTICLES, RECORD)
# What `fasc-gpu cluster` writes beside its result, and what would be out of date beside another.
MADE_BY_CLUSTER = (
    "labels.csv",
    "centers.csv",
    "labels.parquet",
    "centers.parquet",
    "clusters.mat",
    "details.npz",
)


class Choice(NamedTuple):
    option: str
    value: Any  # as JSON can hold it
    reason: str


class Record(NamedTuple):
    """What no edit changes."""

    id: str  # ties the log to this analysis
    labels_checksum: int
    store: list[str]  # where the spectra are: relative to the folder, and in full if they lie outside it
    store_parts: list[int]  # the checksums of those that it had, as rows may be appended later
    index_blocks: list[list[Any]]  # each one's `Place`
    reading: dict[str, Any]  # the options that say how to understand the metadata, and the bin width
    time_column: str | None
    size_column: str | None
    notes: list[str]  # of the readers: their guesses, and what they left out
    versions: dict[str, str]
    inputs: Sequence[str] = ()
    command: str = ""
    choices: Sequence[Choice] = ()
    rules_origin: str = ""
    rules: str = ""  # the TOML text
    rule_of_cluster: Sequence[int] = ()  # the rule that suggested each cluster's type, or -1
    earlier: dict[str, Any] | None = None  # after `apply`: the other campaign's folder, census and coverage


def checksum(labels: Array) -> int:
    return zlib.crc32(np.ascontiguousarray(labels, "<i4").data)


def is_campaign(folder: Path) -> bool:
    return (folder / RECORD).is_file()


def save_record(folder: Path, record: Record) -> None:
    content = {"format_version": FORMAT_VERSION, "written_by": __version__, **record._asdict()}
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    with atomic_write(folder / RECORD) as file:
        file.write(("{\n" + ",\n".join(lines) + "\n}\n").encode())


def load_record(folder: Path) -> Record:
    if not is_campaign(folder):
        advice = (
            "`fasc-gpu cluster` wrote it; run analyze on the same input"
            if (folder / RESULT).exists()
            else None
        )
        raise ValueError(f"{folder} holds no {RECORD}: {advice or 'name a folder that analyze wrote'}.")
    try:
        content = json.loads((folder / RECORD).read_bytes())
        if (version := int(content["format_version"])) <= FORMAT_VERSION:
            record = Record(*(content[name] for name in Record._fields))
            return record._replace(choices=[Choice(*choice) for choice in record.choices])
    except (KeyError, TypeError, ValueError, RecursionError) as error:
        raise damaged(folder / RECORD, "campaign", error) from error
    raise ValueError(
        f"{folder} is a campaign in format {version}, and this fasc_gpu reads up to {FORMAT_VERSION}. "
        "Upgrade fasc_gpu to open it."
    )
