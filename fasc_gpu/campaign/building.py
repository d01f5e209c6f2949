"""The steps by which `analyze` and `apply` both fill a campaign's folder."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from fasc_gpu.analysis.details import versions
from fasc_gpu.backends import Execution
from fasc_gpu.campaign import edit_log, edits, storing
from fasc_gpu.campaign import folder as files
from fasc_gpu.campaign.data import save_arrays, store_checksums
from fasc_gpu.campaign.folder import Choice, Record
from fasc_gpu.campaign.means import Means, measure_means
from fasc_gpu.campaign.peak_index import PeakIndex, sides_of, write_index
from fasc_gpu.campaign.reclustering import plain
from fasc_gpu.campaign.storing import Stored
from fasc_gpu.io.chunks import ReadOptions
from fasc_gpu.io.writers.folder import check_folder, staged
from fasc_gpu.rare import find_rare
from fasc_gpu.result import Result
from fasc_gpu.runtime.progress import stage
from fasc_gpu.sources.base import Source

Say = Callable[[Choice | str], object]

_READING = [field.name for field in fields(ReadOptions)]
RUNNING = ("backend", "n_threads", "batch_size", "memory_limit", "progress")
_EARLIER_LOG = "edits_before_overwrite"


def split_options(
    options: Mapping[str, Any], others: Collection[str], caller: str, other: str
) -> tuple[ReadOptions, dict[str, Any]]:
    if unknown := options.keys() - {*_READING, *others}:
        raise TypeError(
            f"{caller} takes the options of read and {other}, and {min(unknown)!r} is not one of them."
        )
    reading = ReadOptions(**{name: value for name, value in options.items() if name in _READING})
    return reading, {name: value for name, value in options.items() if name in others}


def execution_of(options: Mapping[str, Any]) -> Execution:
    return Execution(options.get("backend", "auto"), *map(options.get, RUNNING[1:4]))


def python_call(function: str, inputs: Any, output: Any, options: Mapping[str, Any]) -> str:
    paths = storing.paths_of(inputs)
    arguments = [repr(paths[0] if len(paths) == 1 else paths) if paths else "X"]
    arguments += [] if output is None else [repr(os.fspath(output))]
    arguments += [f"{name}={plain(value)!r}" for name, value in options.items()]
    return f"{function}({', '.join(arguments)})"


def folder_for(inputs: Any, output: Any) -> Path:
    if output is not None and not os.fspath(output):
        raise ValueError("The name of the output folder is empty.")
    first = Path(os.path.abspath(next(iter(storing.paths_of(inputs)), "campaign"))).name
    stem = re.sub(r"(?i)(\.[a-z]\w{0,6})?(\.gz|\.bz2|\.xz)?$", "", first, count=1) or "campaign"
    return Path(f"{stem}_analysis" if output is None else output).absolute()


@contextmanager
def replacing(folder: Path, inputs: Any, reading: ReadOptions, overwrite: bool, *more: str) -> Iterator[Path]:
    """Yields a folder to fill. Until the block has ended well, `folder` stays as it was."""
    store = storing.usable_store(inputs, reading)  # It may be the folder's own, which then stays.
    more += (
        files.MADE_BY_CLUSTER if (folder / files.RESULT).exists() and not files.is_campaign(folder) else ()
    )
    names = [name for name in (*more, *files.MADE_BY_ANALYZE) if (folder / name).resolve() != store]
    for path in map(Path, storing.paths_of(inputs)):
        path.stat()
        if any(
            place.exists() and place.samefile(path) for place in (folder, *(folder / name for name in names))
        ):
            raise ValueError(f"{path} is an input, so the results cannot go there. Choose another folder.")
    check_folder(folder, names, overwrite=overwrite)
    existed = folder.exists()
    try:
        with staged(folder, names, overwrite=overwrite) as new:
            yield new
            if (log := folder / files.LOG).exists() and (lines := log.read_bytes()).count(b"\n") > 1:
                spare = (folder / f"{_EARLIER_LOG}_{number}.jsonl" for number in range(1, 10**6))
                next(path for path in spare if not path.exists()).write_bytes(lines)
    except BaseException:
        if not existed:
            with suppress(OSError):
                folder.rmdir()
        raise


def say_what_was_read(stored: Stored, say: Say) -> None:
    found = [
        f"{what} from {name!r}"
        for what, name in (("times", stored.time_column), ("sizes", stored.size_column))
        if name
    ]
    say(", ".join([f"read {stored.source.n_rows:,} particles x {stored.source.n_columns:,} columns", *found]))
    for note in stored.notes:
        say(note)


def write_search_files(
    new: Path,
    folder: Path,
    stored: Stored,
    source: Source,
    result: Result,
    min_rare: int,
    options: Mapping[str, Any],
) -> tuple[Record, Means]:
    """Write the index, the clusters' means and the rare groups. The caller completes the record."""
    running = {name: options[name] for name in RUNNING if name in options and name != "batch_size"}
    find_rare(source, result, min_rare, times=stored.times, **running).save(new / files.RARE)
    n_threads = execution_of(options).threads
    with stage(options.get("progress"), "Indexing peaks", "particles", source.n_rows) as advance:
        places = write_index(new / files.INDEX, source, n_threads, advance)
    index = PeakIndex(new / files.INDEX, places, sides_of(result.mz, source.n_columns), n_threads)
    means = measure_means(index, result.labels, len(result.counts) + 1)
    save_arrays(new, stored.times, stored.sizes, means)
    store = [files.STORE]
    if stored.store.parent != new:
        store = [str(stored.store)]
        with suppress(ValueError):  # Windows has no relative path to another drive.
            store.insert(0, Path(os.path.relpath(stored.store, folder.resolve())).as_posix())
    record = Record(
        id=os.urandom(8).hex(),
        labels_checksum=files.checksum(result.labels),
        store=store,
        store_parts=store_checksums(stored.store),
        index_blocks=[list(place) for place in places],
        reading={name: getattr(stored.options, name) for name in ("bin_width", "date_order", "decimal")},
        time_column=stored.time_column,
        size_column=stored.size_column,
        notes=stored.notes,
        versions=versions(),
    )
    return record, means


def save_campaign(new: Path, record: Record, result: Result, log: list[edits.Edit]) -> None:
    result.save(new / files.RESULT)
    if record.rules:
        (new / files.RULES).write_bytes(record.rules.encode())
    edit_log.write_log(new / files.LOG, record.id, log)
    files.save_record(new, record)
