"""List the variables of a MATLAB file of any version. A struct's fields are named "struct/field"."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fasc_gpu.io.readers.matrices.datasets import attribute, compressed, dense, is_dataset, is_local, walk
from fasc_gpu.io.readers.matrices.variables import Variable, decoding
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.sources.sparse import checked_csr

_NUMERIC = {"double", "single", "logical"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}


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
    from scipy.io import loadmat, whosmat

    def load(name: str) -> Any:
        return loadmat(str(path), variable_names=[name], appendmat=False)[name]

    def load_numbers(name: str) -> Any:
        return _real(name, load(name))

    for name, shape, kind in whosmat(str(path), appendmat=False):
        if name.startswith("__"):  # MATLAB's store of objects, which passes for a matrix of bytes
            continue
        if kind in _NUMERIC or kind == "sparse":
            yield Variable(name, shape, True, partial(load_numbers, name))
        elif kind in ("char", "cell", "struct"):
            yield from _loaded(name, load(name))


def _real(name: str, value: Any) -> Any:
    if value.dtype.kind not in "biuf":
        raise ValueError(f"{name!r} holds {value.dtype}, and intensities are real numbers")
    return checked_csr(value) if hasattr(value, "tocsr") else value


def _loaded(name: str, value: Any) -> Iterator[Variable]:
    if value.dtype.names:
        for field in value.dtype.names if value.size == 1 and type(value) is np.ndarray else ():
            yield from _loaded(f"{name}/{field}", value[field].item())
    elif value.dtype.kind in "biuf":
        yield Variable(name, value.shape, True, partial(_real, name, value))
    elif value.dtype.kind == "U":
        yield Variable(name, value.shape, False, partial(np.char.rstrip, value))
    elif value.dtype.kind == "O" and all(_is_text(cell) for cell in value.flat):
        yield Variable(name, value.shape, False, lambda: np.array(["".join(c) for c in value.flat], object))


def _is_text(cell: Any) -> bool:
    return isinstance(cell, np.ndarray) and cell.ndim == 1 and cell.dtype.kind == "U"


def _version_73(file: Any) -> Iterator[Variable]:
    nodes = walk(file)
    for name, node in nodes.items():
        kind = attribute(node, "MATLAB_class")
        if "MATLAB_sparse" in node.attrs:
            offsets = nodes[f"{name}/jc"]
            # A matrix of zeros has neither values nor row numbers.
            data, rows = (nodes.get(f"{name}/{part}", np.empty(0)) for part in ("data", "ir"))
            shape = int(node.attrs["MATLAB_sparse"]), offsets.size - 1
            yield compressed(name, shape, True, data, rows, offsets)
        elif not is_dataset(node) or "MATLAB_empty" in node.attrs or "MATLAB_sparse" in node.parent.attrs:
            continue
        elif kind in _NUMERIC or (not kind and node.dtype.kind in "biuf"):
            yield dense(name, node, flipped=True)
        elif kind == "char" and node.ndim == 2:
            yield Variable(name, node.shape[1:], False, partial(_strings, node))
        elif (
            kind == "cell" and node.size and attribute(file[node[(0,) * node.ndim]], "MATLAB_class") == "char"
        ):
            yield Variable(name, node.shape[::-1], False, partial(_cell_strings, file, node))


def _strings(dataset: Any) -> Array:
    rows = dataset[()].T.astype("<u2")
    return np.array([row.tobytes().decode("utf-16-le", "replace").rstrip() for row in rows], object)


def _cell_strings(file: Any, dataset: Any) -> Array:
    def text(cell: Any) -> str:
        usable = attribute(cell, "MATLAB_class") == "char" and "MATLAB_empty" not in cell.attrs
        return "".join(_strings(cell)) if usable and is_local(cell) else ""

    return np.array([text(file[reference]) for reference in dataset[()].flat], object)
