"""Build a sparse matrix from the arrays that `scipy.sparse.save_npz` stores.

`load_npz` trusts the indices, and compiled code then reads and writes wherever they point. Even
`check_format(full_check=True)` skips the offsets when the last one is zero. So they are checked here.
"""

from collections.abc import Callable, Collection, Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fasc_gpu.runtime.arrays import Array, csr_view, spans
from fasc_gpu.runtime.spool import Spool

_PIECE = 2**18  # entries
_Load = Callable[[str], NDArray[Any]]


def assemble_sparse(names: Collection[str], load: _Load) -> Any:
    """Return the matrix whose arrays `load` gives by name, or raise ValueError if they do not form one."""
    try:
        return _assemble(names, load)
    except (ValueError, TypeError, OverflowError, ZeroDivisionError) as error:
        raise ValueError(f"not a valid sparse matrix: {error}") from error


def checked_csr(matrix: Any, spool: Spool | None = None) -> Any:
    """Convert a matrix in memory, whose indices SciPy would trust just as blindly."""
    if matrix.format in ("dok", "lil"):
        return to_csr(matrix, spool)
    names = {"coo": ("row", "col"), "dia": ("offsets",)}.get(matrix.format, ("indices", "indptr"))
    parts = {name: getattr(matrix, name) for name in ("data", *names)}
    if "indptr" in parts and len(parts["indptr"]):  # in memory, the arrays may have room to spare
        parts |= {name: parts[name][: parts["indptr"][-1]] for name in ("data", "indices")}
    if "offsets" in parts:  # and diagonals may lie wholly outside
        inside = (-matrix.shape[0] < parts["offsets"]) & (parts["offsets"] < matrix.shape[1])
        parts = {name: part[inside] for name, part in parts.items()}
    parts |= {"format": np.array(matrix.format), "shape": np.array(matrix.shape)}
    return to_csr(assemble_sparse(parts, parts.__getitem__), spool)


def to_csr(matrix: Any, spool: Spool | None) -> Any:
    """Convert a sound matrix: at once if there is room, or else piece by piece into the spool.

    Repeated entries may be left for `read_clean` to add up. They keep their order, so the sums are SciPy's.
    """
    n_rows, n_columns = matrix.shape
    if spool is None or matrix.format == "csr":
        return matrix.tocsr()
    if spool.claim(matrix.nnz * (matrix.dtype.itemsize + 8) + 8 * n_rows):
        return matrix.tocsr()
    # Shifted by one row, the offsets serve as each row's cursor and end up in their places.
    offsets = spool.zeros(n_rows + 2, np.int64)
    for rows, _, _ in _entries(matrix):
        np.add.at(offsets[2:], rows, 1)
    np.cumsum(offsets, out=offsets)
    cursors, n_entries = offsets[1:], int(offsets[-1])
    values, columns = spool.zeros(n_entries, matrix.dtype), spool.zeros(n_entries, np.int32)
    for rows, its_columns, its_values in _entries(matrix):
        order = np.argsort(rows, kind="stable")
        ascending = rows[order]
        places = cursors[ascending] + np.arange(len(order)) - np.searchsorted(ascending, ascending)
        values[places], columns[places] = its_values[order], its_columns[order]
        np.add.at(cursors, ascending, 1)
    return csr_view(values, columns, offsets[:-1], n_columns)


def _entries(matrix: Any) -> Iterator[tuple[Array, Array, Array]]:
    """Rows, columns and values, a few at a time."""

    def majors(span: slice) -> Array:
        entries = np.arange(span.start, span.stop, dtype=matrix.indptr.dtype)
        return np.asarray(np.searchsorted(matrix.indptr, entries, side="right") - 1)

    if matrix.format == "coo":
        for span in spans(matrix.nnz, _PIECE):
            yield matrix.row[span], matrix.col[span], matrix.data[span]
    elif matrix.format == "csc":
        for span in spans(matrix.nnz, _PIECE):
            yield matrix.indices[span], majors(span), matrix.data[span]
    elif matrix.format == "bsr":
        height, width = matrix.blocksize
        for span in spans(int(matrix.indptr[-1]), _PIECE // (height * width)):
            block, row, column = found = np.nonzero(blocks := matrix.data[span])
            yield (
                majors(span)[block] * height + row,
                matrix.indices[span][block] * width + column,
                blocks[found],
            )
    elif matrix.format == "dia":
        for offset, diagonal in zip(matrix.offsets.tolist(), matrix.data, strict=True):
            for span in spans(min(len(diagonal), matrix.shape[1], matrix.shape[0] + offset), _PIECE):
                columns = np.arange(max(span.start, offset), span.stop)
                yield columns - offset, columns, diagonal[columns]
    else:
        if matrix.format == "dok":
            cells = ((row, column, value) for (row, column), value in matrix.items())
        else:
            lines = enumerate(zip(matrix.rows, matrix.data, strict=True))
            cells = ((row, *cell) for row, line in lines for cell in zip(*line, strict=True))
        while len(some := np.fromiter(islice(cells, _PIECE), [("", "i8"), ("", "i8"), ("", matrix.dtype)])):
            yield some["f0"], some["f1"], some["f2"]


def _assemble(names: Collection[str], load: _Load) -> Any:
    def part(name: str, kinds: str = "iu", ndim: int = 1) -> NDArray[Any]:
        if name not in names:
            raise ValueError(f"its {name!r} array is missing")
        array = load(name)
        if array.dtype.kind not in kinds or array.ndim != ndim:
            raise ValueError(f"its {name!r} array has shape {array.shape} and type {array.dtype}")
        return array.astype(array.dtype.newbyteorder("="), copy=False)

    layout = str(part("format", "SU", 0).astype(str))
    shape = tuple(part("shape").tolist())
    if len(shape) != 2 or min(shape) < 0:
        raise ValueError(f"its shape is {shape}; expected 2-D, one spectrum a row")
    n_rows, n_columns = shape
    data = part("data", "biuf", {"bsr": 3, "dia": 2}.get(layout, 1))
    if data.dtype == np.float16:  # SciPy has no routines for it
        data = data.astype(np.float32)

    if layout == "coo":
        rows, columns = part("coords", ndim=2) if "coords" in names else (part("row"), part("col"))
        _check_range(rows, 0, n_rows)
        _check_range(columns, 0, n_columns)
        return sparse.coo_array((data, (rows, columns)), shape=shape)
    if layout == "dia":
        offsets = part("offsets")
        _check_range(offsets, -n_rows, n_columns + 1)
        return sparse.dia_array((data, offsets), shape=shape)

    build: Callable[..., Any]
    if layout == "csr":
        build, n_minor = sparse.csr_array, n_columns
    elif layout == "csc":
        build, n_minor = sparse.csc_array, n_rows
    elif layout == "bsr":
        if n_rows % data.shape[1] or n_columns % data.shape[2]:
            raise ValueError(f"blocks of {data.shape[1:]} do not tile its shape {shape}")
        build, n_minor = sparse.bsr_array, n_columns // data.shape[2]
    else:
        raise ValueError(f"its format {layout!r} is unknown")
    indices, indptr = part("indices"), part("indptr")
    _check_range(indices, 0, n_minor)
    if not len(indptr) or indptr[0] != 0 or indptr[-1] != len(data) or (indptr[1:] < indptr[:-1]).any():
        raise ValueError(f"its offsets ('indptr') do not rise from 0 to its {len(data):,} entries")
    return build((data, indices, indptr), shape=shape)  # SciPy checks the lengths.


def _check_range(indices: NDArray[Any], start: int, stop: int) -> None:
    if indices.size:
        for index in (int(indices.min()), int(indices.max())):
            if not start <= index < stop:
                raise ValueError(f"index {index} is outside {start} to {stop - 1}")
