"""The arrays inside an HDF5 file, which is also what a MATLAB v7.3 file and an .h5ad file are."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fasc_gpu.io.chunks import Refusal
from fasc_gpu.io.readers.matrices.variables import Variable
from fasc_gpu.sources.sparse import assemble_sparse

_MOST_UNSTORED_BYTES, _MOST_COMPRESSION = 2**28, 10_000  # gzip reaches about 1,000
_OF_MATLAB = "#refs#", "#subsystem#"  # the contents of its cells and objects


def walk(group: Any, notes: list[str] | None = None) -> dict[str, Any]:
    """Return every group and dataset by its path. Nothing that lies in another file is among them."""
    import h5py

    nodes, seen, left_out = {}, {group.id}, []

    def visit(parent: Any, prefix: str) -> None:
        for key in parent:
            # h5py gives bytes for a name that is not UTF-8.
            raw, name = (key, key.decode("latin-1")) if isinstance(key, bytes) else (key.encode(), key)
            if key in _OF_MATLAB:
                continue
            # A soft link may lead to an external one.
            node = parent[key] if parent.id.links.get_info(raw).type == h5py.h5l.TYPE_HARD else None
            if node is None or (isinstance(node, h5py.Dataset) and not is_local(node)):
                left_out.append(prefix + name)
            elif isinstance(node, h5py.Dataset) and node.shape is not None:
                nodes[prefix + name] = node
            elif isinstance(node, h5py.Group) and node.id not in seen:
                seen.add(node.id)
                nodes[prefix + name] = node
                visit(node, f"{prefix}{name}/")

    visit(group, "")
    if left_out and notes is not None:
        notes.append(f"left out, as links are not followed: {', '.join(map(repr, left_out)):.300}")
    return nodes


def is_local(dataset: Any) -> bool:
    return not dataset.is_virtual and not dataset.external


def is_dataset(node: Any) -> bool:
    return hasattr(node, "dtype")


def check_readable(dataset: Any) -> None:
    """Refuse a dataset that needs a missing filter, or that declares far more than the file stores."""
    import h5py

    if not hasattr(dataset, "id"):
        return
    where, properties = (
        f"{dataset.file.filename}: {(dataset.name or '/')[1:]!r}",
        dataset.id.get_create_plist(),
    )
    for number, *_ in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(number) and not _reads(dataset):
            raise Refusal(
                f"{where} is compressed with HDF5 filter {number}, which is not installed; "
                "import hdf5plugin first, or rewrite the file with h5repack -f GZIP=4"
            )
    declared, stored = math.prod(dataset.shape) * dataset.dtype.itemsize, dataset.id.get_storage_size()
    if declared > max(_MOST_UNSTORED_BYTES, _MOST_COMPRESSION * stored):
        raise Refusal(
            f"{where} declares shape {dataset.shape}, but the file stores only {stored:,} bytes of it; "
            f"past {_MOST_UNSTORED_BYTES // 2**20} MiB, "
            f"the limit is {_MOST_COMPRESSION:,} times what is stored"
        )


def _reads(dataset: Any) -> bool:
    """A filter can be optional, or be loaded only when it is first needed."""
    try:
        dataset[(slice(1),) * dataset.ndim]
    except OSError:
        return False
    return True


def attribute(node: Any, name: str) -> str:
    value = node.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def dense(name: str, dataset: Any, *, flipped: bool = False) -> Variable:
    """`flipped` says that the writer's rows are the dataset's columns, as with MATLAB."""
    import h5py

    def load() -> Any:
        check_readable(dataset)
        if h5py.check_string_dtype(dataset.dtype):
            return dataset.asstr("utf-8", "replace")[()]
        return dataset[()].T if flipped else dataset[()]

    def stream(transpose: bool, step: int) -> Iterator[Any]:
        check_readable(dataset)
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
        for part in (data, indices, indptr):
            check_readable(part)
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

    def stream(transpose: bool, step: int) -> Iterator[Any] | None:
        # Stored the other way round, every block needs all of it. It stays sparse.
        return stored(step) if transpose == by_column else None

    return Variable(name, shape, data.dtype.kind in "biuf", load, stream)


def require(path: object, nodes: dict[str, Any], name: str) -> Any:
    if name not in nodes:
        raise Refusal(f"{path}: {name!r} is missing, or is a link, and links are not followed")
    return nodes[name]
