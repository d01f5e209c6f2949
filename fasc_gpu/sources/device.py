"""Arrays that are already on a GPU. The CUDA backend reads them in place; the others get copies."""

from __future__ import annotations

from typing import Any

import numpy as np

from fasc_gpu.runtime.arrays import Rows, csr_view
from fasc_gpu.sources.base import DenseSource, Source, SparseSource, check_table


class DeviceDenseSource(DenseSource):
    array: Any

    def read(self, rows: slice) -> Rows:
        return np.asarray(self.array[rows].get())


class DeviceSparseSource(SparseSource):
    """Only the row offsets are kept on the host, to cut batches by."""

    def __init__(self, matrix: Any, name: str) -> None:
        self.values, self.columns = matrix.data, matrix.indices
        super().__init__(csr_view(self.values, self.columns, matrix.indptr.get(), matrix.shape[1]), name)

    def read(self, rows: slice) -> Rows:
        offsets = self.matrix.indptr[rows.start : rows.stop + 1]
        entries = slice(int(offsets[0]), int(offsets[-1]))
        values, columns = self.values[entries].get(), self.columns[entries].get()
        return csr_view(values, columns, offsets - offsets[0], self.n_columns)


def from_device(data: Any, name: str) -> Source:
    import cupy

    source: Source
    if hasattr(data, "tocsr"):
        check_table(data, name)
        with data.data.device:
            source = DeviceSparseSource(data if data.format == "csr" else data.tocsr(), name)
        source.device = source.values.device.id
        return source
    if not isinstance(data, cupy.ndarray):
        # DLPack first: it names the device and orders the producer's stream before ours.
        if hasattr(data, "__dlpack__"):
            with cupy.cuda.Device(data.__dlpack_device__()[1]):
                data = cupy.from_dlpack(data)
        else:  # on any device but the owner, asarray would copy
            pointer = data.__cuda_array_interface__["data"][0]
            with cupy.cuda.Device(
                cupy.cuda.runtime.pointerGetAttributes(pointer).device if pointer else None
            ):
                data = cupy.asarray(data)
    check_table(data, name)
    source = DeviceDenseSource(data, name)
    source.device = data.device.id
    return source


def on_gpu(data: Any) -> bool:
    if hasattr(type(data), "__dlpack_device__") and not isinstance(data, np.ndarray):
        return data.__dlpack_device__()[0] in (2, 13)  # CUDA memory, plain or managed
    return hasattr(data, "__cuda_array_interface__") or type(data).__module__.startswith("cupyx.")
