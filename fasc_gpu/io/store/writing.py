"""Make a store, or add to one.

New parts get names of their own and count only once the manifest lists them. So a writer that is killed
leaves the store as it was, plus files that the next writer removes.
"""

from __future__ import annotations

import errno
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from fasc_gpu.io import recorded
from fasc_gpu.io.atomic import is_system_file, writing_to
from fasc_gpu.io.chunks import METADATA_OPTIONS, Chunk, ReadOptions
from fasc_gpu.io.joining import Columns, Piece, Pieces
from fasc_gpu.io.store import manifest
from fasc_gpu.io.store.manifest import LOCK, MANIFEST, PART_NAME, Manifest, Part
from fasc_gpu.io.store.parts import read_metadata, write_part

PART_BYTES = 2**25  # in memory, where a part waits until it is whole
_WINDOWS = sys.platform == "win32"
_TEMPORARY = re.compile(r"\.fasc-[0-9a-f]+\.tmp")


def write_files(
    path: str | os.PathLike[str],
    chunks: Iterable[tuple[str, Chunk]],
    options: ReadOptions,
    notes: Sequence[str],
    *,
    append: bool = False,
    overwrite: bool = False,
    advance: Callable[[int], object] = lambda n_rows: None,
) -> Manifest:
    """Write chunks, each with its file's name. `append` makes the store if there is none.

    `notes` may grow while the chunks are read.
    """
    if append and overwrite:
        raise ValueError("Choose either to append or to overwrite.")
    folder, token = os.fspath(path), os.urandom(6).hex()
    with _locked(folder):
        old = _earlier(folder, append, overwrite)
        if old and old.mz is not None and old.bin_width != options.bin_width:
            raise ValueError(f"{folder} was made with bin_width={old.bin_width:g}. Append with that.")
        if old:
            _check_reading(folder, old, options)
        known = old and Columns(folder, old.width, None if old.mz is None else np.array(old.mz), old.names)
        pieces, parts = Pieces(chunks, known), list[Part]()
        try:
            for origin, group in _grouped(pieces):
                with writing_to(folder, "the store"):
                    parts.append(write_part(folder, f"{token}-{len(parts):06}", origin, group))
                group.clear()
                advance(parts[-1].n_rows)
            if not parts or pieces.columns is None:
                raise ValueError(f"There are no spectra to write to {folder}.")
            _check_hints(folder, [*(old.parts if old else ()), *parts], options)
            new = _extended(old, pieces.columns, parts, options, notes)
            with writing_to(folder, "the store"):
                _sync(folder)  # the parts' names must reach the disk before the list of them
                manifest.save(folder, new)
                _sync(folder)
        except BaseException:
            listing = Path(folder, MANIFEST)  # Ctrl-C can land just after it has been replaced
            if not (listing.exists() and token.encode() in listing.read_bytes()):
                _remove(folder, lambda name: name.startswith(token))
            raise
        _sweep(folder, new.parts)
    if again := {part.origin for part in (old.parts if old else ())} & {p.origin for p in parts} - {"X"}:
        warnings.warn(f"{folder} already held rows from a file named {min(again)}.", stacklevel=2)
    return new


def _earlier(folder: str, append: bool, overwrite: bool) -> Manifest | None:
    """The store to add to, if any."""
    names = os.listdir(folder)
    if append and (MANIFEST in names or any(map(PART_NAME.fullmatch, names))):
        old = manifest.load(folder)
        _sweep(folder, old.parts)
        return old
    if MANIFEST not in names:
        _sweep(folder, [])
    elif not overwrite:
        raise FileExistsError(errno.EEXIST, "is a store already; pass --append or --overwrite", folder)
    return None


def _grouped(pieces: Pieces) -> Iterator[tuple[str, list[Piece]]]:
    origin, group, n_bytes = "", list[Piece](), 0
    for name, piece in pieces:
        if group and (name != origin or n_bytes >= PART_BYTES):
            yield origin, group
            group, n_bytes = [], 0
        origin, rows = name, piece.rows
        group.append(piece)
        held = (rows.data, rows.indices, rows.indptr, piece.mz, piece.metadata)
        n_bytes += sum(array.nbytes for array in held if array is not None)
    if group:
        yield origin, group


def _check_reading(folder: str, old: Manifest, options: ReadOptions) -> None:
    recorded.following(options, old.reading, folder)
    if name := recorded.difference(old.reading, recorded.record_of(options)):
        raise ValueError(f"{folder} was made {recorded.phrase(old.reading, name)}. Append with that.")


def _check_hints(folder: str, parts: Sequence[Part], options: ReadOptions) -> None:
    """A store that remembered a misspelt column would fail every later run."""
    for option in ("time_column", "size_column"):
        if (name := getattr(options, option)) is not None:
            tables = (read_metadata(folder, part) for part in reversed(parts))
            if not any(table is not None and name in table.column_names for table in tables):
                raise ValueError(f'{option}="{name}" is not among the metadata columns')


def _extended(
    old: Manifest | None, columns: Columns, parts: list[Part], options: ReadOptions, notes: Sequence[str]
) -> Manifest:
    columns.axis(options.bin_width)  # refuses an empty one
    hints = {name: value for name in METADATA_OPTIONS if (value := getattr(options, name)) is not None}
    if old:
        # Files of one name can have equal counts, which must not be merged into one.
        again = f", appended after {sum(part.n_rows for part in old.parts):,} rows"
        notes = [
            note + again if note.startswith(recorded.MOVED) and note in old.notes else note for note in notes
        ]
        hints, notes, parts = old.hints | hints, [*old.notes, *notes], old.parts + parts
    mz = None if columns.mz is None else columns.mz.tolist()
    names = list(columns.names) if columns.names else None
    reading = old.reading if old else recorded.record_of(options, columns.unalignable)
    notes = [*dict.fromkeys(notes)]
    return Manifest(int(columns.width), mz, options.bin_width, names, hints, notes, parts, reading)


def _is_ours(name: str) -> bool:
    return bool(PART_NAME.fullmatch(name) or _TEMPORARY.fullmatch(name))


def _sweep(folder: str, parts: Iterable[Part]) -> None:
    listed = {file.name for part in parts for file in part.files}
    _remove(folder, lambda name: _is_ours(name) and name not in listed)


def _remove(folder: str, unwanted: Callable[[str], bool]) -> None:
    for name in filter(unwanted, os.listdir(folder)):
        with suppress(OSError):
            os.unlink(os.path.join(folder, name))


@contextmanager
def _locked(folder: str) -> Iterator[None]:
    """Wait for any other writer. The system lifts the lock however the process ends."""
    path, made = os.path.join(folder, LOCK), not os.path.lexists(folder)
    if not made:
        names = _contents(folder) if os.path.isdir(folder) else None
        if names is None or (names and not names & {MANIFEST, LOCK}):
            raise FileExistsError(errno.EEXIST, "exists and is not a store; choose another name", folder)

    def remove_if_unused() -> None:
        with suppress(OSError):
            if _contents(folder) == {LOCK}:
                os.unlink(path)
                if made:
                    os.rmdir(folder)

    with writing_to(folder, "the store"):
        while (lock := _lock(folder)) is None:
            pass
    try:
        with lock:
            try:
                yield
            finally:
                if not _WINDOWS:  # Only the holder of the lock may remove its file.
                    remove_if_unused()
    finally:
        if _WINDOWS:  # An open file cannot be removed there, which also protects the next writer's.
            remove_if_unused()


def _lock(folder: str) -> ExitStack | None:
    """The held lock, or None if the writer before us failed and removed the file that we waited for."""
    from filelock import lock_descriptor, unlock_descriptor

    path = os.path.join(folder, LOCK)
    os.makedirs(folder, exist_ok=True)
    with ExitStack() as held:
        # Not FileLock, which may delete the file or fall back to a lock that older writers do not see.
        descriptor = held.enter_context(open(path, "ab")).fileno()
        lock_descriptor(descriptor)
        held.callback(unlock_descriptor, descriptor)
        current = os.path.exists(path) and os.path.samestat(os.fstat(descriptor), os.stat(path))
        return held.pop_all() if current else None


def _contents(folder: str) -> set[str]:
    return {name for name in os.listdir(folder) if not is_system_file(name)}


def _sync(folder: str) -> None:
    with suppress(OSError):  # Windows cannot open a folder, and some network file systems cannot sync one.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
