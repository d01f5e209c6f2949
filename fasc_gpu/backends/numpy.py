"""The NumPy backend: the readable definition, with no shortcuts. Every other backend must equal it."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext

import numpy as np
from scipy import sparse

from fasc_gpu.backends import Execution
from fasc_gpu.backends.common.graph import BitGraph
from fasc_gpu.backends.common.host import HostShard, rows_per_task
from fasc_gpu.backends.common.picking import pick_on_host
from fasc_gpu.backends.protocol import Backend, Graph, Picking, Query, Shard, Tally
from fasc_gpu.runtime.arrays import Array, Csr, Rows, csr_view, mostly_zero, row_of_entries, spans, to_dense
from fasc_gpu.runtime.scratch import Scratch
from fasc_gpu.runtime.threads import run_tasks
from fasc_gpu.similarity.score import Score
from fasc_gpu.sources.base import Source


def choose(similarities: Array, bonus: Array, threshold: float) -> tuple[Array, Array]:
    """Each row's label and similarity, from its (n, k) similarities to the centres."""
    n_rows, n_centers = similarities.shape
    if n_centers == 0:
        return np.full(n_rows, -1), np.zeros(n_rows)
    admissible = similarities >= threshold
    # Measured from the row's largest admissible bonus, a huge bonus cannot round a similarity away.
    handicap = bonus[admissible.argmax(axis=1), None] - bonus
    winners = np.where(admissible, similarities - handicap, -np.inf).argmax(axis=1)
    labelled = admissible.any(axis=1)
    chosen = similarities[np.arange(n_rows), winners]
    return np.where(labelled, winners, -1), np.where(labelled, chosen, similarities.max(axis=1))


class NumpyShard(HostShard["Rows"]):
    block_entries, bytes_per_entry = 2**19, 160

    def arrays(self, block: Rows) -> Sequence[Array]:
        return [block] if isinstance(block, np.ndarray) else [block.data, block.indices, block.indptr]

    def rebuilt(self, block: Rows, arrays: Sequence[Array]) -> Rows:
        return arrays[0] if len(arrays) == 1 else csr_view(arrays[0], arrays[1], arrays[2], block.shape[1])

    def prepare(self, rows: Rows, hashes: Array) -> Rows:
        prepared = self.score.prepare(sparse.csr_array(rows).astype(np.float64))
        hashes[:] = self.score.hash(prepared)
        return prepared.toarray() if isinstance(rows, np.ndarray) and not mostly_zero(rows) else prepared

    def take(self, block: Rows, rows: Array) -> Csr:
        return sparse.csr_array(block[rows])

    def assign(self, query: Query) -> Tally:
        centers, lock = np.asfortranarray(to_dense(query.centers), np.float64), threading.Lock()
        counts, sums = np.zeros(len(centers), np.int64), np.zeros_like(centers, np.int64, order="C")

        def work(block: Rows, local: slice, span: slice) -> None:
            rows = block[local]
            labels, self.similarities[span] = choose(
                self.score.compare(rows, centers), query.bonus, query.threshold
            )
            self.assigned[span] = labels
            members = sparse.csr_array(rows[labels >= 0])
            places = labels[labels >= 0][row_of_entries(members)] * sums.shape[1] + members.indices
            with lock:
                np.add.at(counts, labels[labels >= 0], 1)
                np.add.at(sums.reshape(-1), places, self.score.summands(members.data))

        self.for_all_rows(work, lambda block: rows_per_task(block.size / block.shape[0], len(centers)))
        return Tally(counts, sums)


class NumpyBackend:
    name = "numpy"

    def __init__(self, score: Score, n_threads: int, batch_size: int | None, scratch: Scratch) -> None:
        self.score, self.n_threads, self.batch_size, self.scratch = score, n_threads, batch_size, scratch

    def load(self, source: Source, advance: Callable[[int], object]) -> Shard:
        shard = NumpyShard(self.score, self.n_threads, self.scratch)
        shard.load(source, self.batch_size, advance)
        return shard

    def nearest(self, rows: Rows, centers: Rows, floor: float = -np.inf) -> tuple[Array, Array]:
        rows, n_rows = _quickest_form(rows), rows.shape[0]
        centers = np.asfortranarray(to_dense(centers), np.float64)
        labels, best = np.empty(n_rows, np.int32), np.empty(n_rows)

        def work(span: slice) -> None:
            similarities = self.score.compare(rows[span], centers)
            labels[span], best[span] = similarities.argmax(axis=1), similarities.max(axis=1)

        step = rows_per_task(rows.size / max(n_rows, 1), len(centers))
        run_tasks(work, spans(n_rows, step), self.n_threads)
        return labels, best

    def pick(self, shard: Shard, picking: Picking) -> Csr:
        return pick_on_host(self, shard, picking)

    def link(self, rows: Rows, threshold: float) -> Graph:
        rows, n_rows = _quickest_form(rows), rows.shape[0]
        bits = np.zeros((n_rows, -(-n_rows // 8)), np.uint8)
        step = 8 * min(max(2**18 // rows.shape[1], 1), 64)  # whole bytes, and a dense tile of bounded size

        def work(pair: tuple[slice, slice]) -> None:
            left, right = pair
            similarities = self.score.compare(rows[left], to_dense(rows[right]))
            if left == right:
                self.score.check_symmetry(similarities)
            close = similarities >= threshold
            for down, across, tile in ((left, right, close), (right, left, close.T)):
                packed = np.packbits(tile, axis=1, bitorder="little")
                bits[down, across.start // 8 :][:, : packed.shape[1]] = packed

        pairs = ((left, right) for left in spans(n_rows, step) for right in spans(left.stop, step))
        run_tasks(work, pairs, self.n_threads)
        return BitGraph(bits)


def _quickest_form(rows: Rows) -> Rows:
    return rows if mostly_zero(rows) else to_dense(rows)


def open_backend(execution: Execution, source: Source, score: Score) -> nullcontext[Backend]:
    return nullcontext(NumpyBackend(score, execution.threads, execution.batch_size, execution.scratch))
