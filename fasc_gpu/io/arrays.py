"""Read NumPy's .npy and .npz files, SciPy's sparse ones included. Nothing is ever unpickled."""

import math
import os
import stat
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

if TYPE_CHECKING:
    from fasc_gpu.io.spool import Spool

RESULT_MARKER = "fasc_gpu_result"
LARGE_BYTES = 2**23  # members of a .npz from this size go to the spool
_ZIP_MAGIC = b"PK"
_SPARSE_INDEX_NAMES = {"indptr", "indices", "offsets", "row", "coords"}


class _Header(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]

    @property
    def is_matrix(self) -> bool:
        return len(self.shape) == 2 and self.dtype.kind in "biuf"


def read_array(
    path: str | os.PathLike[str], variable: str | None = None, spool: "Spool | None" = None
) -> Any:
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


def is_saved_result(path: str | os.PathLike[str]) -> bool:
    """Whether `path` was written by `Result.save`. False for a file that cannot be read."""
    try:
        with zipfile.ZipFile(path) as archive:
            return RESULT_MARKER in _members(archive)
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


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


def _read_npy(name: str) -> NDArray[Any]:
    with open(name, "rb") as file:
        with _decoding():
            header = _read_header(file, os.fstat(file.fileno()).st_size)
        _require_matrix(header, "the array")
        if 0 in header.shape:  # There is nothing to map.
            return np.empty(header.shape, header.dtype)
        return np.memmap(
            file, header.dtype, "r", file.tell(), header.shape, "F" if header.fortran_order else "C"
        )


def _members(archive: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    return {i.filename.removesuffix(".npy"): i for i in archive.infolist() if i.filename.endswith(".npy")}


def read_member(archive: zipfile.ZipFile, key: str, spool: "Spool | None") -> NDArray[Any]:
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


def _read_npz(name: str, variable: str | None, spool: "Spool | None") -> Any:
    with _decoding():
        archive = zipfile.ZipFile(name)
    with archive:
        members = _members(archive)
        if RESULT_MARKER in members:
            raise ValueError("this is a saved result, not spectra; open it with fasc_gpu.load")

        # Choose by the headers, so that arrays nobody asked for are not decompressed.
        headers = {}
        for key, member in members.items():
            with _decoding(), archive.open(member) as file:
                headers[key] = _read_header(file, member.file_size)

        def load(key: str) -> NDArray[Any]:
            return read_member(archive, key, spool)

        if "format" in members and members.keys() & _SPARSE_INDEX_NAMES:
            from fasc_gpu.io.sparse import assemble_sparse

            return assemble_sparse(members.keys(), load)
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
    if len(candidates) > 1:
        raise ValueError(f"the spectra could be any of {listing(candidates)}; choose one with --variable")
    if not candidates:
        if len(headers) == 1:
            [(key, header)] = headers.items()
            _require_matrix(header, repr(key))
        raise ValueError(f"there is no 2-D array of real numbers; it holds {listing(list(headers))}")
    return candidates[0]
