"""Read .npy and .npz files."""

from __future__ import annotations

import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from fasc_gpu.io.arrays import read_array
from fasc_gpu.io.chunks import Chunk, ReadOptions
from fasc_gpu.io.matrices.blocks import as_table, check_shape, to_chunks
from fasc_gpu.io.matrices.layout import find_axis, gather_metadata, particles_in_columns
from fasc_gpu.io.matrices.variables import Variable, decoding, rows_per_chunk

_SPARSE_PARTS = {"data", "indices", "indptr", "offsets", "row", "col", "coords", "shape", "format"}


def read(path: str | Path, options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    try:
        array = read_array(path, options.variable)
    except ValueError as error:
        raise ValueError(str(error).replace("with --variable", 'with variable="name"')) from error
    matrix = Variable(options.variable or "the matrix", array.shape, True, lambda: array)

    with decoding(path, "a NumPy file"):
        beside = [] if isinstance(array, np.memmap) else _vectors(path, hasattr(array, "tocsr"))
        axis = find_axis(path, beside, matrix.shape, options)
        transpose = particles_in_columns(path, matrix, axis, beside, options, notes, rows_by_custom=True)
        n_rows, n_columns = matrix.shape[::-1] if transpose else matrix.shape
        metadata = gather_metadata(beside, n_rows, options, notes)

    if options.metadata_columns or options.empty_cells:
        blocks = matrix.blocks(transpose, rows_per_chunk(n_columns))
    elif isinstance(array, np.memmap):  # Its values are checked when they are used, which saves a pass.
        check_shape(path, matrix.name, (n_rows, n_columns), axis)
        yield Chunk(array.T if transpose else array, axis, as_table(metadata))
        return
    else:
        blocks = matrix.blocks(transpose, max(1, n_rows))
    yield from to_chunks(path, matrix.name, blocks, (n_rows, n_columns), axis, metadata, options)


def _vectors(path: str | Path, is_sparse: bool) -> list[Variable]:
    def load(name: str) -> Any:
        with np.load(path, allow_pickle=False) as archive:
            values = archive[name]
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
