"""Whatever the user passed as data, seen as a table that hands over ranges of rows."""

from __future__ import annotations

import logging
import os
from typing import Any

import numpy as np
from scipy import sparse

from fasc_gpu._arrays import Array
from fasc_gpu.axis import bin_width_of, check_axis
from fasc_gpu.io.chunks import Chunk, ReadOptions
from fasc_gpu.io.sparse import checked_csr
from fasc_gpu.io.spool import Spool
from fasc_gpu.scratch import Scratch
from fasc_gpu.sources.base import DenseSource, Source, SparseSource, check_table
from fasc_gpu.sources.combined import JoinedSource, MappedSource, on_axis
from fasc_gpu.sources.dask import DaskSource
from fasc_gpu.workers import interruptibly

__all__ = [
    "DaskSource",
    "DenseSource",
    "JoinedSource",
    "MappedSource",
    "Source",
    "SparseSource",
    "as_source",
    "on_axis",
]


def as_source(data: Any, name: str = "X", bin_width: float = 1.0, scratch: Scratch | None = None) -> Source:
    """`bin_width` is for paths to peak lists, and `scratch` for what has to be read or converted first."""
    from fasc_gpu.io import joining, reading  # which build on this module

    if isinstance(data, Source):
        return data
    if isinstance(data, reading.Spectra):
        chunk = Chunk(data.spectra, None if data.mz is None else check_axis(np.asarray(data.mz), "mz"))
        if chunk.mz is not None and len(chunk.mz) != data.spectra.shape[-1]:
            raise ValueError(f"{name} has {data.spectra.shape[-1]} columns but {len(chunk.mz)} m/z values.")
        step = bin_width_of(chunk.mz) if chunk.mz is not None else None
        return joining.join_sources([(name, chunk)], step or bin_width)
    paths = data if isinstance(data, list | tuple) else [data]
    if reading.is_frame(data) or (paths and all(isinstance(path, str | os.PathLike) for path in paths)):
        dataset = reading.open_dataset(data, ReadOptions(bin_width=bin_width), Spool(scratch), metadata=False)
        for note in dataset.notes:
            logging.getLogger("fasc_gpu").info(note)
        return dataset.source
    if type(data).__module__.startswith("dask.array"):
        return DaskSource(data, name)
    if _on_gpu(data):
        from fasc_gpu.sources.device import from_device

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


def _on_gpu(data: Any) -> bool:
    if hasattr(type(data), "__dlpack_device__") and not isinstance(data, np.ndarray):
        return data.__dlpack_device__()[0] in (2, 13)  # CUDA memory, plain or managed
    return hasattr(data, "__cuda_array_interface__") or type(data).__module__.startswith("cupyx.")
