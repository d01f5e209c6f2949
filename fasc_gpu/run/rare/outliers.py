"""The outliers that are searched, read once and kept as distinct prepared rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fasc_gpu.backends import Execution
from fasc_gpu.runtime.arrays import Array, Csr, Rows, csr_view, spans
from fasc_gpu.runtime.scratch import Scratch
from fasc_gpu.runtime.spool import Spool
from fasc_gpu.runtime.threads import run_tasks
from fasc_gpu.similarity.grid import FIRST_HASH
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources.base import Source
from fasc_gpu.sources.clean import read_clean

FEWEST_SEARCHED = 8_192

_SLICE_ROWS = 2**19
_BATCH_ENTRIES, _BYTES_PER_ENTRY = 2**19, 160


class Outliers(NamedTuple):
    """Distinct prepared rows, numbered by rising hash."""

    table: Csr  # of the searched rows in input order, perhaps on disk
    places: Array  # for each distinct row: a line of `table` that holds it
    copies: Array  # for each distinct row
    similarities: Array  # for each distinct row: to the result's nearest centre
    origins: Array  # for each line of `table`: its row in the input
    numbers: Array  # for each line of `table`: its distinct row

    def take(self, rows: Array) -> Csr:
        return self.table[self.places[rows]]

    def batches(self, n_rows: int) -> Iterator[slice]:
        """Spans of a list of this many rows, each small enough to take at once."""
        lines = self.table.shape[0]
        return spans(n_rows, _BATCH_ENTRIES * lines // max(len(self.table.data), lines, 1))


def search_limit(labels: Array, similarities: Array, far: float) -> float:
    """The highest similarity to a centre at which an outlier can start a group.

    All that are far from every centre can. The rest are mostly the fringes of clusters, so of those only
    the farthest are added, up to FEWEST_SEARCHED in all.
    """
    lowest = np.empty(0)
    for span in spans(len(labels), _SLICE_ROWS):
        lowest = np.append(lowest, similarities[span][labels[span] < 0])
        if len(lowest) > FEWEST_SEARCHED:
            lowest = np.partition(lowest, FEWEST_SEARCHED - 1)[:FEWEST_SEARCHED]
    return float(lowest.max(initial=far))


def read_outliers(
    source: Source,
    score: Score,
    labels: Array,
    similarities: Array,
    limit: float,
    execution: Execution,
    advance: Callable[[int], object],
) -> Outliers:
    """The outliers up to `limit`, but for those that cannot match even themselves."""
    scratch, spool, disk = execution.scratch, Spool(execution.scratch), Scratch(limit=1)
    entries = max(min(scratch.working // (_BYTES_PER_ENTRY * execution.threads), 2**21), 2**14)

    def read(span: slice) -> list[Array] | None:
        chosen = np.flatnonzero((labels[span] < 0) & (similarities[span] <= limit))
        advance(span.stop - span.start)
        if len(chosen) == 0:
            return None
        rows = sparse.csr_array(read_clean(_ChosenRows(source, span, chosen), slice(0, len(chosen)), score))
        if score.layout.n_parts == 2 and not score.layout.marked:
            # Rows that lack a polarity can be half of those chosen, so they are not prepared in vain.
            second = np.diff(
                np.searchsorted(np.flatnonzero(rows.indices >= score.layout.edges[1]), rows.indptr)
            )
            both = np.flatnonzero((second > 0) & (second < np.diff(rows.indptr)))
            rows, chosen = rows[both], chosen[both]
        rows = score.prepare(rows.astype(np.float64))
        hashes = score.hash(rows)
        usable = np.flatnonzero(hashes >= FIRST_HASH)
        rows = rows if len(usable) == len(hashes) else rows[usable]
        rows.eliminate_zeros()  # Rows with one hash are then stored alike.
        arrays = [rows.data, rows.indices.astype(np.int32), np.diff(rows.indptr), hashes[usable]]
        arrays.append(chosen[usable] + span.start)
        return arrays if spool.claim(sum(array.nbytes for array in arrays)) else list(disk.keep(arrays))

    pieces = [piece for piece in run_tasks(read, source.split(entries, None), execution.threads) if piece]
    n_lines, n_entries = (sum(len(piece[kind]) for piece in pieces) for kind in (2, 0))
    index = np.int32 if n_entries < 2**31 else np.int64

    def joined(kind: int, out: Array) -> Array:
        return np.concatenate([piece[kind] for piece in pieces], out=out) if pieces else out

    offsets = scratch.zeros(n_lines + 1, index)
    np.cumsum(joined(2, offsets[1:]), out=offsets[1:])
    values, columns = (
        joined(0, scratch.zeros(n_entries, score.dtype)),
        joined(1, scratch.zeros(n_entries, index)),
    )
    hashes, origins = (
        joined(3, scratch.zeros(n_lines, np.uint64)),
        joined(4, scratch.zeros(n_lines, np.int64)),
    )
    places, copies, numbers = _distinct(hashes, scratch)
    own = np.take(similarities, origins[places], out=scratch.zeros(len(places), similarities.dtype))
    return Outliers(
        csr_view(values, columns, offsets, score.layout.width), places, copies, own, origins, numbers
    )


def _distinct(hashes: Array, scratch: Scratch) -> tuple[Array, Array, Array]:
    """The index, counts and inverse of `np.unique`, without its many temporaries. Sorts `hashes`."""
    order = np.argsort(hashes)
    hashes.sort()
    first = np.ones(len(hashes), bool)
    first[1:] = hashes[1:] != hashes[:-1]
    numbers = scratch.zeros(len(hashes), np.int64)
    numbers[order] = np.cumsum(first, out=hashes.view(np.int64))
    numbers -= 1
    places, copies = (scratch.zeros(int(first.sum()), np.int64) for _ in range(2))
    np.compress(first, order, out=places)
    np.add.at(copies, numbers, 1)
    return places, copies, numbers


class _ChosenRows(Source):
    """Some rows of one span, so that only they are checked and transformed. It is read whole."""

    def __init__(self, whole: Source, span: slice, chosen: Array) -> None:
        self.whole, self.span, self.chosen = whole, span, chosen
        self.name, self.n_rows, self.n_columns = whole.name, len(chosen), whole.n_columns

    def read(self, rows: slice) -> Rows:
        given = self.whole.read(self.span)
        if isinstance(given, np.ndarray):
            return np.asarray(given[self.chosen])
        # SciPy's own indexing refuses some of the types that a source may hold.
        starts = given.indptr[self.chosen].astype(np.int64)
        lengths = given.indptr[self.chosen + 1].astype(np.int64) - starts
        offsets = np.append(0, np.cumsum(lengths))
        entries = np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])
        return csr_view(given.data[entries], given.indices[entries], offsets, self.n_columns)

    def place(self, row: int, column: int) -> str:
        return self.whole.place(self.span.start + int(self.chosen[row]), column)
