"""Arrays and sparse matrices as sources."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from fasc_gpu.runtime.arrays import Array
from fasc_gpu.runtime.scratch import Scratch
from fasc_gpu.runtime.spool import Spool
from fasc_gpu.runtime.threads import interruptibly
from fasc_gpu.sources.base import DenseSource, Source, SparseSource, check_table
from fasc_gpu.sources.device import from_device, on_gpu
from fasc_gpu.sources.sparse import checked_csr


def from_array(data: Any, name: str = "X", scratch: Scratch | None = None) -> Source:
    """`scratch` is for a sparse layout that has to be converted. A source is returned as it is."""
    if isinstance(data, Source):
        return data
    if on_gpu(data):
        return from_device(data, name)
    matrix: Any = data if sparse.issparse(data) else _as_array(data, name)
    check_table(matrix, name)
    if isinstance(matrix, np.ndarray):
        return DenseSource(matrix, name)
    if matrix.format == "csr":
        return SparseSource(matrix, name)
    try:
        return SparseSource(interruptibly(lambda: checked_csr(matrix, Spool(scratch))), name)
    except ValueError as error:
        raise ValueError(f"{name} is {error}. Indices count from 0.") from error


def _as_array(data: Any, name: str) -> Array:
    if isinstance(data, list | tuple) and any(map(sparse.issparse, data[:2])):
        raise TypeError(
            f"{name} is a {type(data).__name__} that holds a sparse matrix. Pass the matrix itself, "
            "or join several with scipy.sparse.vstack."
        )
    if np.ma.isMaskedArray(data) and data.ndim == 2 and np.ma.is_masked(data):
        row, column = np.unravel_index(np.argmax(data.mask), data.shape)
        raise ValueError(
            f"{name} is masked at row {row}, column {column} (counting from 0). "
            f"Fill the gaps first, for example with {name}.filled(0)."
        )
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{name} is not a table: give every row the same length. ({error})") from error
    if array.ndim == 0:
        raise TypeError(
            f"{name} must be a 2-D array, a SciPy sparse matrix or a path, not {type(data).__name__}."
        )
    return array
