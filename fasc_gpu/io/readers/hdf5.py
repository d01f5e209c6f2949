"""Read HDF5 files, AnnData's .h5ad included."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fasc_gpu.io.chunks import Chunk, ReadOptions, Refusal
from fasc_gpu.io.column_names import parse_mz
from fasc_gpu.io.readers import tofdaq
from fasc_gpu.io.readers.matrices.choosing import choose_matrix, note_unused, read_variables
from fasc_gpu.io.readers.matrices.chunking import to_chunks
from fasc_gpu.io.readers.matrices.damage import decoding
from fasc_gpu.io.readers.matrices.datasets import attribute, compressed, dense, is_dataset, require, walk
from fasc_gpu.io.readers.matrices.variables import Variable, is_mz_name, rows_per_chunk, unreadable
from fasc_gpu.runtime.arrays import Array


def read(path: str | Path, options: ReadOptions, notes: list[str]) -> Iterator[Chunk]:
    import h5py

    with decoding(path, "HDF5"), h5py.File(path, "r") as file:
        nodes = walk(file, notes)
        if tofdaq.applies(file, nodes, options):
            yield from tofdaq.read_open(path, file, nodes, options, notes)
            return
        variables = _variables(path, nodes)
        if attribute(file, "encoding-type") == "anndata" or {"X", "obs", "var"} <= nodes.keys():
            yield from _read_anndata(path, nodes, variables, options, notes)
            return
        if not any(variable.is_matrix for variable in variables):
            for name in [options.variable] if options.variable else file:
                require(path, nodes, name.strip("/"))
        yield from read_variables(path, variables, options, notes)


def _variables(path: str | Path, nodes: dict[str, Any]) -> list[Variable]:
    import h5py

    variables, inside_sparse = [], set()
    for name, node in nodes.items():
        if is_dataset(node):
            if name in inside_sparse:
                continue
            if node.dtype.kind in "biuf" or h5py.check_string_dtype(node.dtype):
                variables.append(dense(name, node))
            else:
                variables.append(unreadable(name, node.shape, _describe(node.dtype)))
        elif f"{name}/indptr" in nodes:
            parts = [f"{name}/{part}" for part in ("data", "indices", "indptr")]
            inside_sparse |= {*parts, f"{name}/shape"}
            data, indices, indptr = (require(path, nodes, part) for part in parts)
            shape = node.attrs.get("shape", node.attrs.get("h5sparse_shape"))
            n_rows, n_columns = map(
                int, require(path, nodes, f"{name}/shape")[()] if shape is None else shape
            )
            stated = "".join(attribute(node, key) for key in ("encoding-type", "h5sparse_format", "format"))
            by_column = "csc" in stated if stated else len(indptr) != n_rows + 1
            variables.append(compressed(name, (n_rows, n_columns), by_column, data, indices, indptr))
    return variables


def _describe(dtype: Any) -> str:
    if dtype.names:
        return f"a table with the fields {', '.join(dtype.names):.100}"
    return "complex numbers" if dtype.kind == "c" else "neither numbers nor text"


def _read_anndata(
    path: str | Path, nodes: dict[str, Any], variables: list[Variable], options: ReadOptions, notes: list[str]
) -> Iterator[Chunk]:
    wanted = options.variable or "X"
    if wanted not in nodes and f"layers/{wanted}" in nodes:
        wanted = f"layers/{wanted}"
    matrix = choose_matrix(path, variables, replace(options, variable=wanted), notes)
    obs, var = _frame(path, nodes, "obs"), _frame(path, nodes, "raw/var" if wanted == "raw/X" else "var")
    transpose = options.orientation == "columns"
    n_rows, n_columns = matrix.shape[::-1] if transpose else matrix.shape
    if transpose:
        obs, var = var, obs
    if any(len(column) != n_rows for column in obs.values()):
        raise Refusal(f"{path}: the annotations do not have a row for each of the {n_rows:,} particles")
    if matrix.folder in ("obsm", "obsp"):  # These have their own columns, which var does not describe.
        var = {}
    mz, names = _axis(var) if options.mz is None else (None, None)
    annotations = {v.name for v in variables if v.name.startswith(("obs/", "var/"))}
    note_unused(variables, {matrix.name, *annotations}, notes)
    blocks = matrix.blocks(path, transpose, rows_per_chunk(n_columns))
    yield from to_chunks(path, matrix.name, blocks, (n_rows, n_columns), mz, obs, options, notes, names)


def _frame(path: str | Path, nodes: dict[str, Any], name: str) -> dict[str, Any]:
    """Return an AnnData data frame's columns as Arrow arrays, the index first."""
    import pyarrow as pa

    def values(key: str) -> Array:
        return dense(key, require(path, nodes, key)).vector()

    def column(key: str) -> Any:
        before_0_8 = f"{name}/__categories/{key.rpartition('/')[2]}"
        if f"{key}/codes" in nodes or before_0_8 in nodes:
            codes = values(key if before_0_8 in nodes else f"{key}/codes")
            categories = pa.array(values(before_0_8)) if before_0_8 in nodes else column(f"{key}/categories")
            return categories.take(pa.array(codes, mask=codes < 0))
        if f"{key}/mask" in nodes:
            return pa.array(values(f"{key}/values"), mask=values(f"{key}/mask").astype(bool))
        return pa.array(values(key), from_pandas=True)

    if name not in nodes:
        return {}
    if is_dataset(nodes[name]):
        raise Refusal(
            f"{path}: this layout is older than AnnData 0.7; open it with AnnData and save it again"
        )
    index = attribute(nodes[name], "_index") or "_index"
    order = [
        k.decode() if isinstance(k, bytes) else str(k) for k in nodes[name].attrs.get("column-order", ())
    ]
    columns = {key: column(f"{name}/{key}") for key in dict.fromkeys([index, *order])}
    label = "obs_name" if "id" in columns else "id"
    return {label if key == "_index" else key: array for key, array in columns.items()}


def _axis(var: dict[str, Any]) -> tuple[Array | None, list[str] | None]:
    """Return the m/z of the columns, or failing that their names."""
    if not var:
        return None, None
    for key in [*filter(is_mz_name, var), next(iter(var))]:
        column = var[key].to_numpy(zero_copy_only=False)
        if is_mz_name(key) and column.dtype.kind in "iuf":
            return column.astype(np.float64), None
        names = [str(name) for name in column]
        if not is_mz_name(key) and names == [str(i) for i in range(len(names))]:  # AnnData's default
            return None, None
        if None not in (mz := parse_mz(names)):
            return np.array(mz, np.float64), None
    return None, names
