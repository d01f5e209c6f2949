"""Making a campaign of clusters that were found earlier, by `cluster`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fasc_gpu.campaign.building import RUNNING
from fasc_gpu.campaign.storing import Stored, is_readable
from fasc_gpu.io.chunks import ReadOptions
from fasc_gpu.io.recorded import following
from fasc_gpu.result import Result
from fasc_gpu.sources.base import Source

_ADVICE = "Give the inputs that were clustered, in the same order and with the same options for reading."


def reading_for(result: Result, inputs: Any, reading: ReadOptions, options: Mapping[str, Any]) -> ReadOptions:
    """Files are read as they were for the result."""
    if unused := options.keys() - {*vars(reading), *RUNNING}:
        raise ValueError(f"The clusters are given, so `{min(unused)}` would change nothing. Leave it out.")
    if not is_readable(inputs):
        return reading
    reading = reading if "bin_width" in options else replace(reading, bin_width=result._bin_width)
    return following(reading, result._reading, "The result")


def with_axis_of(result: Result, stored: Stored) -> Stored:
    """The result may know an m/z that the files do not."""
    if stored.source.mz is None and result.mz is not None and len(result.mz) == stored.source.n_columns:
        stored.source.mz = result.mz
        return stored._replace(sample=stored.sample._replace(mz=result.mz))
    return stored


def checked(result: Result, source: Source, options: Mapping[str, Any]) -> tuple[Source, Result]:
    """The two in the same columns, once every row has been seen to get the label that the result gave it."""
    if source.n_rows != len(result.labels):
        raise ValueError(
            f"The input has {source.n_rows:,} particles, but {len(result.labels):,} were clustered. {_ADVICE}"
        )
    result = replace(result, mz=source.mz) if result.mz is None and not result.names else result
    source = result._own_rows(source)
    source.mz, source.names = result.mz, result.names
    labels = result.predict(source, **{name: options[name] for name in RUNNING if name in options})
    if len(wrong := np.flatnonzero(labels != result.labels)):
        raise ValueError(
            f"The input does not fit the clusters in {len(wrong):,} of its particles, first in row "
            f"{wrong[0]:,} (counting from 0). {_ADVICE}"
        )
    return source, result
