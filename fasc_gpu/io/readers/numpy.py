"""Read NumPy's .npy and .npz files, SciPy's sparse ones included. Nothing is ever unpickled."""

import math
import os
import stat
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from fasc_gpu.io.archive import is_saved_result
from fasc_gpu.io.chunks import Chunk, ReadOptions, spool_of
from fasc_gpu.io.readers.matrices.choosing import find_axis, gather_metadata, note_left_out
from fasc_gpu.io.readers.matrices.chunking import as_table, check_shape, to_chunks
from fasc_gpu.io.readers.matrices.damage import decoding
from fasc_gpu.io.readers.matrices.orientation import particles_in_columns
from fasc_gpu.io.readers.matrices.traps import (
    SAMPLE_ROWS,
    fill_value_in,
    note_fill_value,
    note_rising_columns,
)
from fasc_gpu.io.readers.matrices.variables import (
    Variable,
    check_sparse_height,
    holds_ids,
    rows_per_chunk,
    unreadable,
)
from fasc_gpu.runtime.arrays import Array, Rows, csr_slice, spans
from fasc_gpu.runtime.spool import Spool
from fasc_gpu.sources.arrays import from_array
from fasc_gpu.sources.base import Source, check_table
from fasc_gpu.sources.sparse import assemble_sparse, to_csr

LARGE_BYTES = 2**23  # members of a .npz from this size go to the spool
_ZIP_MAGIC = b"PK"
_SPARSE_INDEX_NAMES = {"indptr", "indices", "offsets", "row", "coords"}
_SPARSE_PARTS = {*_SPARSE_INDEX_NAMES, "data", "col", "shape", "format"}


class _Header(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]

    @property
    def is_matrix(self) -> bool:
        return len(self.shape) == 2 and self.dtype.kind in "biuf"


class NpySource(Source):
    """Mapped anew for each span, so that it pickles as a path and its pages do not pile up."""

    by_reference = True

    def __init__(self, name: str, transpose: bool) -> None:
        self.name, self.path, self.transpose = name, os.path.realpath(name), transpose
        self.stamp = self._stamp()
        check_table(array := self._map(), name)
        (self.n_rows, self.n_columns), self.n_entries = array.shape, array.size

    def read(self, rows: slice) -> Rows:
        if self._stamp() != self.stamp:
            raise ValueError(f"{self.name} has changed since it was opened.")
        return self._map()[rows]

    def _map(self) -> Array:
        array = np.asarray(read_array(self.path))
        return array.T if self.transpose else array

    def _stamp(self) -> tuple[int, int]:
        status = os.stat(self.path)
        return status.st_size, int(status.st_mtime)  # machines can disagree about fractions of a second


def read(path: str | Path, options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    spool = spool_of(options)
    array = read_array(path, options.variable, spool)
    matrix = Variable(options.variable or "the matrix", array.shape, True, lambda: array)

    with decoding(path, "a NumPy file"):
        others = [] if isinstance(array, np.memmap) else _others(path, array, options.variable, spool)
        beside = [v for v in others if v.length or v.is_id_table]
        axis = find_axis(path, beside, matrix.shape, options)
        transpose = particles_in_columns(path, matrix, axis, beside, options, notes, rows_by_custom=True)
        n_rows, n_columns = matrix.shape[::-1] if transpose else matrix.shape
        metadata = gather_metadata(beside, n_rows, options, notes)
        note_left_out(others, [matrix], n_rows, options, notes)

    is_sparse = hasattr(array, "tocsr")
    if is_sparse:
        check_sparse_height(path, n_rows, array.data.size)
    rows = array.T if transpose else array
    rows = to_csr(rows, spool) if is_sparse else rows
    step = max(1, n_rows)
    if options.metadata_columns or options.empty_cells:
        step = rows_per_chunk(n_columns)
    elif isinstance(array, np.memmap) or (rows.data if is_sparse else rows).nbytes >= LARGE_BYTES:
        # Its values are checked when they are used, which saves a pass.
        check_shape(path, matrix.name, (n_rows, n_columns), axis)
        n_first = min(n_rows, SAMPLE_ROWS, rows_per_chunk(n_columns))
        first = csr_slice(rows, 0, n_first) if is_sparse else rows[:n_first]
        if (fill := fill_value_in(first)) is not None:
            note_fill_value(matrix.name, fill, notes)
        if axis is None and options.mz is None:
            note_rising_columns(matrix.name, first, [], notes)
        source = (
            NpySource(str(path), transpose) if isinstance(array, np.memmap) else from_array(rows, str(path))
        )
        yield Chunk(source, axis, as_table(metadata))
        return
    # SciPy's own slicing would first bring all the indices to one type, in memory.
    blocks = (
        csr_slice(rows, span.start, span.stop) if is_sparse else rows[span] for span in spans(n_rows, step)
    )
    yield from to_chunks(path, matrix.name, blocks, (n_rows, n_columns), axis, metadata, options, notes)


def read_array(path: str | os.PathLike[str], variable: str | None = None, spool: Spool | None = None) -> Any:
    """Return the matrix in a file, as a NumPy array or a SciPy sparse array.

    A .npy file is memory-mapped, read-only. From a plain .npz file comes the array named `variable`, or else
    its only 2-D numeric one; files that hold one unnamed matrix ignore `variable`. The content decides the
    format, whatever the extension. An unusable file raises ValueError or OSError with its name and the cause.
    The large arrays of a .npz file are unpacked into `spool`.
    """
    name = os.fspath(path)
    try:
        magic = _read_magic(name)
        if magic == npy.MAGIC_PREFIX:
            return _read_npy(name)
        if magic.startswith(_ZIP_MAGIC):
            return _read_npz(name, variable, spool)
        raise ValueError("not a .npy or .npz file; write it with numpy.save or scipy.sparse.save_npz")
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error


def _read_magic(name: str) -> bytes:
    mode = os.stat(name).st_mode
    if stat.S_ISDIR(mode):
        raise IsADirectoryError(f"{name}: this is a folder; name the .npy or .npz files in it")
    if not stat.S_ISREG(mode):
        raise ValueError("not a regular file; a pipe or a device cannot be read, so save it to disk first")
    with open(name, "rb") as file:
        magic = file.read(len(npy.MAGIC_PREFIX))
    if not magic:
        raise ValueError("the file is empty")
    return magic


@contextmanager
def _decoding() -> Iterator[None]:
    """Report a failure inside zipfile, a decompressor or NumPy's header parser as damage."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # Between them they raise a dozen unrelated types.
        if isinstance(error, NotImplementedError) or "encrypted" in str(error):
            raise ValueError(
                f"this kind of zip cannot be read; write it with numpy.savez ({error})"
            ) from error
        raise ValueError(f"the file is damaged or truncated ({str(error) or 'it ends early'})") from error


def _read_header(file: IO[bytes], n_bytes: int) -> _Header:
    """Parse the header of a .npy stream, and check that its `n_bytes` hold what the header promises."""
    version = npy.read_magic(file)
    # Version 3 differs from 2 only in how it encodes field names, and arrays with fields are refused.
    read = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    header = _Header(*read(file))
    if min(header.shape, default=0) < 0:
        raise ValueError(f"impossible shape {header.shape}")
    needed, found = math.prod(header.shape) * header.dtype.itemsize, n_bytes - file.tell()
    if found < needed and not header.dtype.hasobject:
        raise ValueError(f"shape {header.shape} needs {needed:,} bytes, and there are {found:,}")
    return header


def _require_matrix(header: _Header, subject: str) -> None:
    if header.dtype.hasobject:
        raise ValueError(
            f"{subject} holds pickled Python objects, which are never loaded; save a numeric array with "
            "numpy.save, or a sparse one with scipy.sparse.save_npz"
        )
    if not header.is_matrix:
        raise ValueError(
            f"{subject} has shape {header.shape} and type {header.dtype}; "
            "expected a 2-D array of real numbers, one spectrum a row"
        )


def _read_npy(name: str) -> Array:
    with open(name, "rb") as file:
        with _decoding():
            header = _read_header(file, os.fstat(file.fileno()).st_size)
        _require_matrix(header, "the array")
        if 0 in header.shape:  # There is nothing to map.
            return np.empty(header.shape, header.dtype)
        return np.memmap(
            file, header.dtype, "r", file.tell(), header.shape, "F" if header.fortran_order else "C"
        )


def _headers(archive: zipfile.ZipFile) -> dict[str, _Header]:
    """By these an array is chosen, so that those nobody asked for are not decompressed."""
    headers = {}
    for member in archive.infolist():
        if member.filename.endswith(".npy"):
            with _decoding(), archive.open(member) as file:
                headers[member.filename.removesuffix(".npy")] = _read_header(file, member.file_size)
    return headers


def read_member(archive: zipfile.ZipFile, key: str, spool: Spool | None) -> Array:
    member = archive.getinfo(f"{key}.npy")
    with _decoding(), archive.open(member) as file:
        shape, fortran_order, dtype = _read_header(file, member.file_size)
        start = file.tell()
        if spool is None or member.file_size < LARGE_BYTES or dtype.hasobject:
            file.seek(0)
            return npy.read_array(file, allow_pickle=False)
    flat = spool.zeros(math.prod(shape), dtype)  # outside `_decoding`, as a full disk is no damage
    with _decoding(), archive.open(member) as file:
        file.seek(start)
        target = flat.view(np.uint8)
        for at in range(0, len(target), 2**20):
            piece = target[at : at + 2**20]
            piece[:] = np.frombuffer(file.read(len(piece)), np.uint8).reshape(piece.shape)
    return flat.reshape(shape, order="F" if fortran_order else "C")


def _read_npz(name: str, variable: str | None, spool: Spool | None) -> Any:
    with _decoding():
        archive = zipfile.ZipFile(name)
    with archive:
        if is_saved_result(name):
            raise ValueError("this is a saved result, not spectra; open it with fasc_gpu.load")
        headers, load = _headers(archive), partial(read_member, archive, spool=spool)
        if "format" in headers and headers.keys() & _SPARSE_INDEX_NAMES:
            return assemble_sparse(headers.keys(), load)
        return load(_choose(headers, variable))


def _choose(headers: dict[str, _Header], variable: str | None) -> str:
    def listing(keys: list[str]) -> str:
        return ", ".join(f"{key!r} {headers[key].shape}" for key in keys) or "no arrays"

    if variable is not None:
        if variable not in headers:
            raise ValueError(f"there is no array named {variable!r}; it holds {listing(list(headers))}")
        _require_matrix(headers[variable], repr(variable))
        return variable
    candidates = [key for key, header in headers.items() if header.is_matrix]
    candidates = [key for key in candidates if not holds_ids(key, headers[key].shape)] or candidates
    if len(candidates) > 1:
        raise ValueError(
            f'the spectra could be any of {listing(candidates)}; choose one with variable="name"'
        )
    if not candidates:
        if len(headers) == 1:
            [(key, header)] = headers.items()
            _require_matrix(header, repr(key))
        raise ValueError(f"there is no 2-D array of real numbers; it holds {listing(list(headers))}")
    return candidates[0]


def _others(path: str | Path, matrix: Any, variable: str | None, spool: Spool | None) -> list[Variable]:
    """The arrays of a .npz file besides the spectra."""

    def load(name: str) -> Any:
        with zipfile.ZipFile(path) as archive:
            values = read_member(archive, name, spool)
        return np.char.decode(values, errors="replace") if values.dtype.kind == "S" else values

    if not zipfile.is_zipfile(path):
        return []
    with zipfile.ZipFile(path) as archive:
        headers = _headers(archive)
    taken = _SPARSE_PARTS | {"_is_array"} if hasattr(matrix, "tocsr") else {_choose(headers, variable)}
    others = []
    for name, (shape, _, dtype) in headers.items():
        if name in taken:
            continue
        if dtype.kind in "biufSUM" and (len(shape) == 1 or (len(shape) == 2 and holds_ids(name, shape))):
            others.append(Variable(name, shape, dtype.kind in "iuf", partial(load, name)))
        else:
            others.append(unreadable(name, shape, f"of type {dtype}"))
    return others
