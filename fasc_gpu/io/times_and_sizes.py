"""Each particle's time and size, from metadata of any length.

A sample decides which columns they are and how they are written. Then the rows go a slice at a time.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from fasc_gpu.io.cells import is_text, trimmed
from fasc_gpu.io.chunks import ReadOptions
from fasc_gpu.io.column_names import TIME_WORDS, words
from fasc_gpu.io.metadata import AllRows, Metadata, interpret
from fasc_gpu.runtime.arrays import Array, spans
from fasc_gpu.runtime.spool import Spool

_SLICE_ROWS, _SAMPLE_ROWS = 2**17, 2**12
_DIVISORS = np.array([1.0, 1e3, 1e-6])  # from micrometres, nanometres and metres


def find_times_and_sizes(table: Any, options: ReadOptions, spool: Spool) -> Metadata:
    """As `interpret`, without the frame."""
    if len(table) <= _SLICE_ROWS:
        return interpret(table, options)._replace(frame=None)
    sample, all_rows = _sample(table), AllRows(table)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = interpret(sample, options, all_rows)._replace(frame=None)
    for warning in caught:
        if " in spectrum " not in str(warning.message):  # those would count rows of the sample
            warnings.warn(warning.message, stacklevel=2)

    def gather(name: str, what: str, names: list[str], dtype: str, parse: Callable[[Any], Any]) -> Array:
        whole, n_bad, first = spool.zeros(len(table), dtype), 0, 0
        for span in spans(len(table), _SLICE_ROWS):
            # With the sample in front, a slice whose days are all below 13 still shows their order.
            values = parse(pa.concat_tables([sample.select(names), table.select(names)[span]]))
            whole[span] = np.array(None, dtype) if values is None else values[len(sample) :]
            cells = table[name][span]
            filled = (trimmed(cells) if is_text(cells.type) else cells).is_valid()
            if is_text(cells.type) or values is None:
                bad = np.flatnonzero(np.isnan(whole[span]) & np.asarray(filled))
                first = span.start + int(bad[0]) if len(bad) and not n_bad else first
                n_bad += len(bad)
        if n_bad:
            warnings.warn(
                f"column {name!r} has {n_bad:,} cell(s) that are no {what}, first "
                f"{table[name][first].as_py()!r} in spectrum {first + 1:,}; those particles have no {what}",
                stacklevel=3,
            )
        return whole

    if (name := found.time_column) is not None:
        # The time of day may have its own column, and the last two names tell the order of dates.
        names = [
            other
            for other in table.column_names
            if TIME_WORDS.intersection(words(other)) or other in (name, "Filename", "Acquisition #")
        ]
        timed = replace(options, time_column=name, size_column=None)
        times = gather(name, "time", names, "M8[us]", lambda rows: _quietly(rows, timed, all_rows).times)
        found = found._replace(times=times)
    if (name := found.size_column) is not None and found.sizes is not None:
        plain = replace(options, time_column=None, size_column=None)

        def as_written(rows: Any) -> Any:
            return _quietly(rows.rename_columns(["size_um"]), plain).sizes

        known = np.abs(found.sizes) > 0
        ratio = (as_written(sample.select([name]))[known] / found.sizes[known])[0] if known.any() else 1
        sizes = gather(name, "size", [name], "f8", as_written)
        sizes /= _DIVISORS[np.argmin(np.abs(np.log(_DIVISORS / ratio)))]
        found = found._replace(sizes=sizes)
    return found


def _sample(table: Any) -> Any:
    """Evenly spread. Batch by batch, because `take` would first join them all."""
    wanted, start, taken = np.unique(np.linspace(0, len(table) - 1, _SAMPLE_ROWS).astype(np.int64)), 0, []
    for batch in table.to_batches():
        low, high = np.searchsorted(wanted, [start, start + len(batch)])
        if high > low:
            taken.append(batch.take(wanted[low:high] - start))
        start += len(batch)
    return pa.Table.from_batches(taken).combine_chunks()


def _quietly(rows: Any, options: ReadOptions, whole: AllRows | None = None) -> Metadata:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return interpret(rows, options, whole)
