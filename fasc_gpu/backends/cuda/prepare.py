"""One batch of raw rows, from the host or from the device itself, made into a block."""

from __future__ import annotations

from typing import Any

import cupy
import numpy as np

from fasc_gpu.backends.common.segments import column_type
from fasc_gpu.backends.cuda.blocks import Block
from fasc_gpu.backends.cuda.memory import fill_bytes, upload
from fasc_gpu.backends.cuda.module import WARP, Kernels, blocks_for
from fasc_gpu.runtime.arrays import Array, Rows, csr_slice
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources.base import Source
from fasc_gpu.sources.clean import FLAWS, refusal
from fasc_gpu.sources.device import DeviceDenseSource, DeviceSparseSource

BYTES_PER_ENTRY = 48  # every temporary of a batch together

# In the order of the enums in arrange.cu.
_KINDS = (
    "bool", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64",
    "float16", "bfloat16", "float32", "float64",
)  # fmt: skip
_TRANSFORMS = (None, "sqrt", "log1p")
_NORM_BLOCK = 4 * WARP


class Preparer:
    def __init__(self, kernels: Kernels, source: Source, score: Score) -> None:
        self.kernels, self.source, self.score = kernels, source, score
        layout = self.layout = score.layout
        self.shape = (int(layout.edges[1]), int(layout.edges[-1]), int(layout.marked))
        self.hashed_places = upload(layout.places, np.int32)
        # Rows from the host have been through `read_clean`. For the others the kernels do its work.
        self.order = self.places = None
        self.n_columns, self.cleaning = self.shape[1], (0, 0)
        if source.device is not None:
            self.n_columns = layout.n_columns
            self.cleaning = (_TRANSFORMS.index(score.transform), int(bool(score.refuses_negatives)))
            if layout.order is not None:
                places = np.full(layout.n_columns, -1, np.int32)
                places[layout.order] = np.arange(len(layout.order))
                self.order, self.places = upload(layout.order, np.int32), upload(places)

    def from_host(self, clean: Rows, rows: slice, hashes: Any) -> Block:
        if isinstance(clean, np.ndarray):
            return self._prepare(upload(clean[rows]), None, None, 0, hashes)
        piece = csr_slice(clean, rows.start, rows.stop)
        return self._prepare(upload(piece.data), upload(piece.indices), piece.indptr, 0, hashes)

    def from_device(self, span: slice, hashes: Any) -> Block:
        source = self.source
        if isinstance(source, DeviceDenseSource):
            return self._prepare(source.array[span], None, None, span.start, hashes)
        assert isinstance(source, DeviceSparseSource)
        starts = source.matrix.indptr[span.start : span.stop + 1]
        entries = slice(int(starts[0]), int(starts[-1]))
        data, indices = source.values[entries], source.columns[entries]
        if not indices.flags.c_contiguous or indices.dtype not in (np.int32, np.int64):
            indices = indices.astype(np.int64)
        return self._prepare(data, indices, starts - starts[0], span.start, hashes)

    def _prepare(self, data: Any, indices: Any, offsets: Array | None, first_row: int, hashes: Any) -> Block:
        kernels, layout, n_rows = self.kernels, self.layout, len(hashes)
        n_segments, starts = n_rows * layout.n_parts, upload(offsets, np.int64)
        arranged, values, sizes = self._arrange(data, indices, starts, n_rows, first_row)

        segments = cupy.empty(n_segments + 1, np.int64)
        kernels.launch(
            "scan_sizes", 1, min(1024, WARP * blocks_for(n_segments, WARP)), sizes, n_segments, segments
        )
        n_entries = int(segments[-1:].get()[0])
        columns, packed = cupy.empty(n_entries, column_type(layout)), cupy.empty(n_entries, np.float64)
        kernels.per_row(
            "pack_rows", n_rows, values, starts, arranged, n_rows, *self.shape, segments, columns, packed
        )
        del values, arranged

        scaling = cupy.empty(n_segments, np.float64), cupy.empty(n_segments, np.float64)
        grid = blocks_for(n_segments, _NORM_BLOCK)
        kernels.launch("measure_segments", grid, _NORM_BLOCK, segments, packed, n_segments, *scaling)
        if getattr(self.score, "reweigh", None):
            kernels.per_row("reweigh_rows", n_rows, segments, packed, n_rows, *scaling)
            kernels.launch("measure_segments", grid, _NORM_BLOCK, segments, packed, n_segments, *scaling)
        units, rows = cupy.empty(n_entries, np.int32), (n_rows, layout.n_parts)
        kernels.per_row(
            "quantise_rows",
            n_rows,
            segments,
            columns,
            packed,
            *scaling,
            *rows,
            layout.bounds[1],
            self.hashed_places,
            units,
            hashes,
        )
        if indices is not None or not self.score.dot or 2 * n_entries < n_rows * layout.width:
            return Block(n_rows, layout, segments, columns, units)
        dense = cupy.zeros((n_rows, layout.width), np.int32)
        kernels.per_row("expand_rows", n_rows, segments, columns, units, *rows, layout.width, dense)
        return Block(n_rows, layout, None, None, dense)

    def _arrange(self, data: Any, indices: Any, starts: Any, n_rows: int, first_row: int) -> tuple[Any, ...]:
        n_arranged, kind = self.shape[1], _KINDS.index(data.dtype.name)
        sizes = cupy.empty(n_rows * self.layout.n_parts, np.int64)
        flaw = fill_bytes(cupy.empty(1, np.uint64), 0xFF)
        if indices is None:
            arranged, values = None, cupy.empty(n_rows * n_arranged, np.float64)
            given = (data, kind, *data.strides, n_rows, self.order)
            self.kernels.per_row(
                "arrange_dense", n_rows, *given, *self.shape, *self.cleaning, values, sizes, flaw
            )
        else:
            arranged, values = cupy.empty(len(data), np.int32), cupy.empty(len(data), np.float64)
            given = (data, kind, data.strides[0], indices, int(indices.itemsize == 8), starts, n_rows)
            options = (self.places, self.n_columns, *self.shape, *self.cleaning)
            self.kernels.per_row("arrange_sparse", n_rows, *given, *options, arranged, values, sizes, flaw)
        if (code := int(flaw.get()[0])) != 2**64 - 1:
            row, column = divmod(code // len(FLAWS), n_arranged)
            raise refusal(FLAWS[code % len(FLAWS)], self.source, self.score, first_row + row, column)
        return arranged, values, sizes
