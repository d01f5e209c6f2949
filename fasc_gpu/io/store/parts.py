"""The files of one part. NAME.arrow is an Arrow IPC file, and NAME.csr is four little-endian arrays.

They are the row offsets, the part's own m/z, the values and the columns, each padded to 64 bytes.
"""

from __future__ import annotations

import os
import threading
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from fasc_gpu.io.archive import damaged
from fasc_gpu.io.joining import Piece, in_order, join_metadata, moved
from fasc_gpu.io.store.manifest import VALUE_TYPES, File, Part, check_size
from fasc_gpu.runtime.arrays import Array

_ALIGNMENT = 64
_sound: set[tuple[Any, ...]] = set()
_checking: dict[tuple[Any, ...], threading.Lock] = {}


def write_part(folder: str, stem: str, origin: str, pieces: Sequence[Piece]) -> Part:
    axes = [piece.mz for piece in pieces if piece.mz is not None]
    mz = in_order(np.concatenate(axes)) if axes else np.empty(0)
    offsets = np.cumsum(np.concatenate([[0], *(np.diff(piece.rows.indptr) for piece in pieces)]), dtype="<i8")
    read_type = np.result_type(*{piece.rows.data.dtype for piece in pieces}).newbyteorder("<").str
    value_type = next(kind for kind in VALUE_TYPES if all(_fits(piece.rows.data, kind) for piece in pieces))
    column_type = "<u2" if max(len(mz), pieces[0].rows.shape[1]) <= 2**16 else "<i4"
    sections: list[Iterable[Array]] = [
        [offsets.astype("<i8")],
        [mz.astype("<f8")],
        (piece.rows.data.astype(value_type) for piece in pieces),
        (moved(piece.rows.indices, piece.mz, mz).astype(column_type) for piece in pieces),
    ]
    spectra, metadata = _write(folder, f"{stem}.csr", sections), None
    table = join_metadata([(origin, piece.rows.shape[0], piece.metadata) for piece in pieces])
    if table is not None:
        import pyarrow as pa

        table = table.unify_dictionaries()  # a file can hold only one for each column
        with pa.ipc.new_file(sink := pa.BufferOutputStream(), table.schema) as writer:
            writer.write_table(table)
        metadata = _write(folder, f"{stem}.arrow", [[np.frombuffer(sink.getvalue(), np.uint8)]])
    counts = len(offsets) - 1, int(offsets[-1]), len(mz)
    return Part(origin, *counts, value_type, read_type, column_type, spectra, metadata)


def _fits(values: Array, kind: str) -> bool:
    with np.errstate(all="ignore"):
        return values.dtype == kind or np.array_equal(values.astype(kind), values)


def _write(folder: str, name: str, sections: Iterable[Iterable[Array]]) -> File:
    crc = 0
    with open(os.path.join(folder, name), "xb") as file:
        for arrays in sections:
            file.write(padding := bytes(-file.tell() % _ALIGNMENT))
            crc = zlib.crc32(padding, crc)
            for array in arrays:
                file.write(array.data)
                crc = zlib.crc32(array.data, crc)
        file.flush()
        os.fsync(file.fileno())
        return File(name, file.tell(), crc)


def read_peaks(folder: str, part: Part, spans: Sequence[slice], axis: Array | None) -> tuple[Array, ...]:
    """The values and columns of these spans of rows, end to end, and how many each row has.

    They are copies, so that neither a descriptor nor mapped pages outlast the call.
    """
    types = [np.dtype(kind) for kind in ("<i8", "<f8", part.value_type, part.column_type)]
    starts = [0]
    for dtype, length in zip(types, (part.n_rows + 1, part.n_mz, part.n_entries), strict=False):
        starts.append(starts[-1] + length * dtype.itemsize + -length * dtype.itemsize % _ALIGNMENT)
    with _checked(folder, part.spectra) as path, open(path, "rb") as file:

        def take(section: int, ranges: Sequence[tuple[int, int]]) -> Array:
            array, filled = np.empty(sum(stop - start for start, stop in ranges), types[section]), 0
            for start, stop in ranges:
                file.seek(starts[section] + start * array.itemsize)
                if (
                    file.readinto(array[filled : filled + stop - start].data)
                    != (stop - start) * array.itemsize
                ):
                    raise ValueError(f"{part.spectra.name} ends early")
                filled += stop - start
            return array

        entries, lengths = [], []
        for span in spans:
            offsets = take(0, [(span.start, span.stop + 1)])
            entries.append((int(offsets[0]), int(offsets[-1])))
            lengths.append(offsets[1:] - offsets[:-1])
        counts = np.concatenate(lengths)
        if counts.min(initial=0) < 0 or any(first < 0 or last > part.n_entries for first, last in entries):
            raise ValueError(f"the row offsets of {part.spectra.name} do not fit its entries")
        values = take(2, entries).astype(np.dtype(part.read_type).newbyteorder("="), copy=False)
        columns = moved(take(3, entries), take(1, [(0, part.n_mz)]), axis)
    return values, columns, counts


def read_metadata(folder: str, part: Part) -> Any:
    """A pyarrow Table on a memory map, which needs no descriptor once it is made. Or None."""
    if part.metadata is None:
        return None
    import pyarrow as pa

    with _checked(folder, part.metadata) as path, pa.memory_map(path) as file:
        table = pa.ipc.open_file(file).read_all()
        if table.num_rows != part.n_rows:
            raise ValueError(f"{part.metadata.name} has {table.num_rows:,} rows instead of {part.n_rows:,}")
        return table


@contextmanager
def _checked(folder: str, file: File) -> Iterator[str]:
    """The file's path. Its checksum is worked out once in each process, and again if it has changed."""
    path = os.path.join(folder, file.name)
    try:
        status = check_size(folder, file)
        key = (os.getpid(), path, file.crc32, status.st_ino, status.st_mtime_ns, status.st_ctime_ns)
        with _checking.setdefault(key, threading.Lock()):
            if key not in _sound:
                crc = 0
                with open(path, "rb") as stream:
                    while block := stream.read(2**20):
                        crc = zlib.crc32(block, crc)
                if crc != file.crc32:
                    raise ValueError(f"{file.name} fails its checksum")
                _sound.add(key)
        yield path
    except (ValueError, IndexError) as error:
        raise damaged(folder, "store", error) from error
