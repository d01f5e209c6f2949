"""List the variables of a MATLAB file of any version. A struct's fields are named "struct/field"."""

from __future__ import annotations

import io
import os
import re
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fasc_gpu.io.chunks import Refusal
from fasc_gpu.io.readers.matrices.damage import decoding
from fasc_gpu.io.readers.matrices.datasets import (
    attribute,
    check_readable,
    compressed,
    dense,
    is_dataset,
    is_local,
    walk,
)
from fasc_gpu.io.readers.matrices.variables import NotReal, Variable, check_sparse_height, unreadable
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.sources.sparse import checked_csr

_NUMERIC = {"double", "single", "logical"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
_COMPLEX, _CELLS = "complex numbers", "a cell array"
_COMPRESSED, _OBJECT_CLASS = 15, 17  # miCOMPRESSED and mxOPAQUE_CLASS in the format's description
_SHORT_TEXT = 2**16  # characters
_HEAD_BYTES = 2**12  # enough for a variable's class, shape and name


@contextmanager
def open_variables(path: str | Path) -> Iterator[list[Variable]]:
    import h5py

    with decoding(path, "a MATLAB file"):
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                yield list(_version_73(file))
        else:
            yield list(_version_5(path))


def _version_5(path: str | Path) -> Iterator[Variable]:
    from scipy.io import loadmat

    def load(name: str) -> Any:
        return loadmat(str(path), variable_names=[name], appendmat=False)[name]

    def load_numbers(name: str) -> Any:
        return _real(path, name, load(name))

    for name, shape, kind in _contents(path):
        if name.startswith("__"):  # MATLAB's store of objects, which passes for a matrix of bytes
            continue
        if kind in _NUMERIC or kind == "sparse":
            yield Variable(name, shape, True, partial(load_numbers, name))
        elif kind in ("char", "cell", "struct"):
            yield from _loaded(path, name, load(name))
        else:
            yield unreadable(name, shape, f"a MATLAB {kind}")


def _contents(path: str | Path) -> Iterator[tuple[str, tuple[int, ...], str]]:
    """As `whosmat`, which fails on a whole file if it holds a table, a datetime or a string."""
    from scipy.io import whosmat

    with open(path, "rb") as file:
        header = file.read(128)
        if re.fullmatch(rb"[-+.,\deE\s]+", header):
            raise Refusal(f'{path}: this is text, as save -ascii writes it; give format="csv"')
        if 0 in header[:4] or header[126:] not in (b"IM", b"MI"):  # Version 4 has no objects.
            yield from whosmat(str(path), appendmat=False)
            return
        order, size = "<" if header[126:] == b"IM" else ">", os.fstat(file.fileno()).st_size
        while tag := file.read(8):
            kind, n_bytes = struct.unpack(f"{order}II", tag)
            end = file.tell() + n_bytes
            if end > size:
                raise ValueError("it ends inside a variable")
            start = file.read(min(n_bytes, _HEAD_BYTES))
            head = zlib.decompressobj().decompress(start, _HEAD_BYTES) if kind == _COMPRESSED else tag + start
            if struct.unpack_from(f"{order}I", head, 16)[0] & 0xFF == _OBJECT_CLASS:
                name, _, of_class = [word.decode() for word in re.findall(rb"[A-Za-z][\w.]*", head[24:])[:3]]
                yield name, (), of_class
            else:
                yield from whosmat(io.BytesIO(header + head))[:1]  # type: ignore[arg-type]
            file.seek(end)


def _real(path: str | Path, name: str, value: Any) -> Any:
    if value.dtype.kind not in "biuf":
        raise NotReal(
            f"{path}: {name!r} {value.shape} holds complex numbers, and intensities are real; "
            "save its abs() or its real()"
        )
    if not hasattr(value, "tocsr"):
        return value
    check_sparse_height(f"{path}: {name!r}", value.shape[0], value.nnz)
    return checked_csr(value)


def _loaded(path: str | Path, name: str, value: Any) -> Iterator[Variable]:
    if value.dtype.names and type(value) is not np.ndarray:
        yield unreadable(name, (), "a MATLAB object")
    elif value.dtype.names and value.size != 1:
        yield unreadable(name, value.shape, _struct_array(value.dtype.names))
    elif value.dtype.names:
        for field in value.dtype.names:
            yield from _loaded(path, f"{name}/{field}", value[field].item())
    elif value.dtype.kind in "biuf":
        yield Variable(name, value.shape, True, partial(_real, path, name, value))
    elif value.dtype.kind == "U":
        yield Variable(name, value.shape, False, partial(np.char.rstrip, value))
    elif value.dtype.kind == "O" and all(_is_text(cell) for cell in value.flat):
        yield Variable(name, value.shape, False, lambda: np.array(["".join(c) for c in value.flat], object))
    else:
        yield unreadable(name, value.shape, _COMPLEX if value.dtype.kind == "c" else _CELLS)


def _struct_array(fields: Iterable[str]) -> str:
    return f"a struct array with the fields {', '.join(fields):.100}"


def _is_text(cell: Any) -> bool:
    return isinstance(cell, np.ndarray) and cell.ndim == 1 and cell.dtype.kind == "U"


def _version_73(file: Any) -> Iterator[Variable]:
    nodes, described = walk(file), tuple[str, ...]()
    for name, node in nodes.items():
        kind = attribute(node, "MATLAB_class")
        if name.startswith(described):
            continue
        if fields := _fields_of_struct_array(name, nodes):
            described += (f"{name}/",)
            yield unreadable(name, nodes[f"{name}/{fields[0]}"].shape[::-1], _struct_array(fields))
        elif "MATLAB_sparse" in node.attrs:
            offsets = nodes[f"{name}/jc"]
            # A matrix of zeros has neither values nor row numbers.
            data, rows = (nodes.get(f"{name}/{part}", np.empty(0)) for part in ("data", "ir"))
            shape = int(node.attrs["MATLAB_sparse"]), offsets.size - 1
            if data.dtype.names:
                yield unreadable(name, shape, _COMPLEX)
            else:
                yield compressed(name, shape, True, data, rows, offsets)
        elif not is_dataset(node) or "MATLAB_empty" in node.attrs or "MATLAB_sparse" in node.parent.attrs:
            continue
        elif node.dtype.names == ("real", "imag") or node.dtype.kind == "c":
            yield unreadable(name, node.shape[::-1], _COMPLEX)
        elif kind in _NUMERIC or (not kind and node.dtype.kind in "biuf"):
            yield dense(name, node, flipped=True)
        elif kind == "char" and node.ndim == 2:
            yield Variable(name, node.shape[1:], False, partial(_strings, node))
        elif (
            kind == "cell" and node.size and attribute(file[node[(0,) * node.ndim]], "MATLAB_class") == "char"
        ):
            yield Variable(name, node.shape[::-1], False, partial(_cell_strings, file, node))
        elif kind == "cell":
            yield unreadable(name, node.shape[::-1], _CELLS)
        else:
            yield unreadable(name, (), f"a MATLAB {kind or 'object'}")


def _fields_of_struct_array(name: str, nodes: dict[str, Any]) -> list[str]:
    """Its fields are arrays of references without a class. Any other node has none."""
    if is_dataset(nodes[name]):
        return []
    fields = {field: nodes.get(f"{name}/{field}") for field in nodes[name]}
    return [
        field
        for field, node in fields.items()
        if node is not None
        and is_dataset(node)
        and node.dtype.kind == "O"
        and "MATLAB_class" not in node.attrs
    ]


def _strings(dataset: Any) -> Array:
    if dataset.size > _SHORT_TEXT:  # The check asks for its name, for which HDF5 searches through all cells.
        check_readable(dataset)
    rows = dataset[()].T.astype("<u2")
    return np.array([row.tobytes().decode("utf-16-le", "replace").rstrip() for row in rows], object)


def _cell_strings(file: Any, dataset: Any) -> Array:
    def text(cell: Any) -> str:
        kind, is_stored = attribute(cell, "MATLAB_class"), is_dataset(cell) and is_local(cell)
        if "MATLAB_empty" in cell.attrs:
            return ""
        if is_stored and kind == "char":
            return "".join(_strings(cell))
        if is_stored and kind in _NUMERIC and cell.size == 1 and cell.dtype.kind in "biuf":
            number = cell[()].item()
            return "" if np.isnan(number) else str(number).removesuffix(".0")
        return f"(a MATLAB {kind or 'object'} that is not read)"

    check_readable(dataset)
    return np.array([text(file[reference]) for reference in dataset[()].flat], object)
