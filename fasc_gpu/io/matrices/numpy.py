"""Read .npy and .npz files."""

from __future__ import annotations

import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from fasc_gpu._arrays import csr_slice, spans
from fasc_gpu.io.arrays import LARGE_BYTES, read_array, read_member
from fasc_gpu.io.chunks import Chunk, ReadOptions, spool_of
from fasc_gpu.io.matrices.blocks import as_table, check_shape, to_chunks
from fasc_gpu.io.matrices.layout import find_axis, gather_metadata, particles_in_columns
from fasc_gpu.io.matrices.variables import Variable, decoding, rows_per_chunk
from fasc_gpu.io.sparse import to_csr
from fasc_gpu.io.spool import Spool
from fasc_gpu.sources import as_source
from fasc_gpu.sources.npy import NpySource

_SPARSE_PARTS = {"data", "indices", "indptr", "offsets", "row", "col", "coords", "shape", "format"}


def read(path: str | Path, options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    spool = spool_of(options)
    try:
        array = read_array(path, options.variable, spool)
    except ValueError as error:
        raise ValueError(str(error).replace("with --variable", 'with variable="name"')) from error
    matrix = Variable(options.variable or "the matrix", array.shape, True, lambda: array)

    with decoding(path, "a NumPy file"):
        beside = [] if isinstance(array, np.memmap) else _vectors(path, hasattr(array, "tocsr"), spool)
        axis = find_axis(path, beside, matrix.shape, options)
        transpose = particles_in_columns(path, matrix, axis, beside, options, notes, rows_by_custom=True)
        n_rows, n_columns = matrix.shape[::-1] if transpose else matrix.shape
        metadata = gather_metadata(beside, n_rows, options, notes)

    rows, is_sparse = array.T if transpose else array, hasattr(array, "tocsr")
    rows = to_csr(rows, spool) if is_sparse else rows
    step = max(1, n_rows)
    if options.metadata_columns or options.empty_cells:
        step = rows_per_chunk(n_columns)
    elif isinstance(array, np.memmap) or (rows.data if is_sparse else rows).nbytes >= LARGE_BYTES:
        # Its values are checked when they are used, which saves a pass.
        check_shape(path, matrix.name, (n_rows, n_columns), axis)
        source = (
            NpySource(str(path), transpose) if isinstance(array, np.memmap) else as_source(rows, str(path))
        )
        yield Chunk(source, axis, as_table(metadata))
        return
    # SciPy's own slicing would first bring all the indices to one type, in memory.
    blocks = (
        csr_slice(rows, span.start, span.stop) if is_sparse else rows[span] for span in spans(n_rows, step)
    )
    yield from to_chunks(path, matrix.name, blocks, (n_rows, n_columns), axis, metadata, options)


def _vectors(path: str | Path, is_sparse: bool, spool: Spool | None) -> list[Variable]:
    def load(name: str) -> Any:
        with zipfile.ZipFile(path) as archive:
            values = read_member(archive, name, spool)
        return np.char.decode(values, errors="replace") if values.dtype.kind == "S" else values

    if not zipfile.is_zipfile(path):
        return []
    vectors = []
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            name = member.removesuffix(".npy")
            if name == member or (is_sparse and name in _SPARSE_PARTS):
                continue
            with archive.open(member) as file:
                first = npy.read_magic(file) == (1, 0)
                shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
            if len(shape) == 1 and dtype.kind in "biufSUM":
                vectors.append(Variable(name, shape, dtype.kind in "iuf", partial(load, name)))
    return vectors
