"""The arrays inside an HDF5 file, which is also what a MATLAB v7.3 file and an .h5ad file are."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from fasc_gpu.io.chunks import Refusal
from fasc_gpu.io.readers.matrices.variables import Variable, slices
from fasc_gpu.sources.sparse import assemble_sparse


def walk(group: Any, prefix: str = "", seen: set[Any] | None = None) -> dict[str, Any]:
    """Return every group and dataset by its path. Nothing that lies in another file is among them."""
    import h5py

    seen = {group.id} if seen is None else seen
    nodes = {}
    for name in group:
        # MATLAB keeps the contents of its cells under "#refs#". A soft link may lead to an external one.
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        node = group[name]
        if isinstance(node, h5py.Dataset):
            if is_local(node) and node.shape is not None:
                nodes[prefix + name] = node
        elif isinstance(node, h5py.Group) and node.id not in seen:
            seen.add(node.id)
            nodes |= {prefix + name: node} | walk(node, f"{prefix}{name}/", seen)
    return nodes


def is_local(dataset: Any) -> bool:
    return not dataset.is_virtual and not dataset.external


def is_dataset(node: Any) -> bool:
    return hasattr(node, "dtype")


def attribute(node: Any, name: str) -> str:
    value = node.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def dense(name: str, dataset: Any, *, flipped: bool = False) -> Variable:
    """`flipped` says that the writer's rows are the dataset's columns, as with MATLAB."""
    import h5py

    def load() -> Any:
        if h5py.check_string_dtype(dataset.dtype):
            return dataset.asstr("utf-8", "replace")[()]
        return dataset[()].T if flipped else dataset[()]

    def stream(transpose: bool, step: int) -> Iterator[Any]:
        across = transpose != flipped
        for start in range(0, dataset.shape[across], step):
            yield dataset[:, start : start + step].T if across else dataset[start : start + step]

    shape = dataset.shape[::-1] if flipped else dataset.shape
    return Variable(name, shape, dataset.dtype.kind in "biuf", load, stream)


def compressed(
    name: str, shape: tuple[int, int], by_column: bool, data: Any, indices: Any, indptr: Any
) -> Variable:
    """A CSR or CSC matrix. Its three parts are datasets or arrays."""
    n_major, n_minor = shape[::-1] if by_column else shape

    def stored(step: int) -> Iterator[Any]:
        offsets = np.asarray(indptr[()]).ravel().astype(np.int64)
        if len(offsets) != n_major + 1 or offsets[0] != 0 or (np.diff(offsets) < 0).any():
            raise ValueError(f"the offsets of {name!r} do not fit its shape {shape}")
        for start in range(0, n_major, step):
            window = offsets[start : start + step + 1]
            parts = {
                "format": np.array("csr"),
                "shape": np.array([len(window) - 1, n_minor]),
                "data": data[window[0] : window[-1]],
                "indices": indices[window[0] : window[-1]].astype(np.int64),
                "indptr": window - window[0],
            }
            yield assemble_sparse(parts, parts.__getitem__)

    def load() -> Any:
        whole = next(stored(n_major))
        return whole.T if by_column else whole

    def stream(transpose: bool, step: int) -> Iterator[Any]:
        # Stored the other way round, every block needs all of it. It stays sparse.
        return stored(step) if transpose == by_column else slices(load(), transpose, step)

    return Variable(name, shape, data.dtype.kind in "biuf", load, stream)


def require(path: object, nodes: dict[str, Any], name: str) -> Any:
    if name not in nodes:
        raise Refusal(f"{path}: {name!r} is missing, or is a link, and links are not followed")
    return nodes[name]
