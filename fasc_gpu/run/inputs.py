"""Whatever the user passed as `X`, as a source."""

from __future__ import annotations

import logging
import os
from dataclasses import replace
from typing import Any

import numpy as np

from fasc_gpu.backends.cuda.probe import import_cupy
from fasc_gpu.io import joining, reading, recorded
from fasc_gpu.io.chunks import Chunk, ReadOptions
from fasc_gpu.io.preparing import Preparation
from fasc_gpu.runtime.scratch import Scratch
from fasc_gpu.runtime.spool import Spool
from fasc_gpu.sources.arrays import from_array
from fasc_gpu.sources.axis import bin_width_of, check_axis
from fasc_gpu.sources.base import Source
from fasc_gpu.sources.dask import DaskSource
from fasc_gpu.sources.device import on_gpu


def as_source(
    data: Any,
    name: str = "X",
    bin_width: float = 1.0,
    scratch: Scratch | None = None,
    record: recorded.Record | None = None,
) -> Source:
    """`bin_width` is for paths to peak lists, and `scratch` for what has to be read or converted first.

    `record` has the reading options of a result that the rows are to match.
    """
    options = ReadOptions(bin_width=bin_width, **(record or {}))
    if isinstance(data, reading.Spectra):
        return _from_spectra(data, name, options)
    paths = data if isinstance(data, list | tuple) else [data]
    if reading.is_frame(data) or (paths and all(isinstance(path, str | os.PathLike) for path in paths)):
        dataset = reading.open_dataset(data, options, Spool(scratch), metadata=False)
        for note in dataset.notes:
            logging.getLogger("fasc_gpu").info(note)
        return dataset.source
    if type(data).__module__.startswith("dask.array"):
        return DaskSource(data, name)
    if on_gpu(data):
        import_cupy()  # explains what to install if it is missing
    return from_array(data, name, scratch)


def _from_spectra(data: reading.Spectra, name: str, options: ReadOptions) -> Source:
    mz, width = None if data.mz is None else check_axis(np.asarray(data.mz), "mz"), data.spectra.shape[-1]
    if mz is not None and len(mz) != width:
        raise ValueError(f"{name} has {width} columns but {len(mz)} m/z values.")
    names, record = reading.remembered_by(data)
    step = None if mz is None else bin_width_of(mz)
    chunks = [Chunk(as_source(data.spectra, name) if width else data.spectra, mz, None, names)]
    if mz is not None and recorded.record_of(options):
        aligned = "align" in record
        options = recorded.including(replace(options, ms_level=None), record, name)
        preparation = Preparation(replace(options, ms_level=None), [])
        chunks = list(preparation.file(name, chunks, record))
        preparation.finish()
        record = recorded.record_of(options, chunks[0].unalignable)
        step = None if "align" in record and not aligned else step
    source = joining.join_sources([(name, chunk) for chunk in chunks], step or options.bin_width)
    source.reading = record
    return source
