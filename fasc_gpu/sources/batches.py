"""Small spans, such as those of many small files, taken together so that each costs no task of its own.

They are joined only once they are clean. An error then names the right file, and repeated entries are added
up in the dtype that their own file has.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from fasc_gpu.runtime.arrays import Rows, join_rows
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources.base import Source
from fasc_gpu.sources.clean import read_clean


def group_spans(source: Source, entries: int, batch_size: int | None) -> list[list[slice]]:
    """The spans of `split`, in runs of up to `batch_size` rows, or of `entries` values in average rows."""
    most_rows = batch_size or entries * source.n_rows // max(source.n_entries, source.n_rows, 1)
    groups: list[list[slice]] = []
    for span in source.split(entries, batch_size):
        if groups and span.stop - groups[-1][0].start <= most_rows:
            groups[-1].append(span)
        else:
            groups.append([span])
    return groups


def read_batches(
    source: Source, group: Sequence[slice], score: Score, entries: int
) -> Iterator[tuple[slice, Rows]]:
    """A group's clean rows as one batch, or as several if they turn out to have over `entries` values."""
    pieces: list[Rows] = []
    start, held = group[0].start, 0
    for span in group:
        rows = read_clean(source, span, score)
        if pieces and held + rows.size > entries:
            yield slice(start, span.start), join_rows(pieces)
            pieces, start, held = [], span.start, 0
        pieces.append(rows)
        held += rows.size
    yield slice(start, group[-1].stop), join_rows(pieces)
