"""Links between a few rows, 64 to a word, and the kernels that make and read them."""

from __future__ import annotations

import numpy as np

from fasc_gpu.backends.common.host import TASK_PRODUCTS
from fasc_gpu.backends.numba import heads, lanes
from fasc_gpu.backends.numba import sparse_screen as screen
from fasc_gpu.backends.numba.arguments import Centers, Heads, SparseRows, Tile
from fasc_gpu.backends.numba.formulas import is_dot
from fasc_gpu.backends.numba.heads import sift
from fasc_gpu.backends.numba.jit import helper, kernel, u64
from fasc_gpu.backends.numba.lanes import LANES
from fasc_gpu.backends.numba.tiles import Tiles, in_order
from fasc_gpu.runtime.arrays import Array, spans
from fasc_gpu.runtime.threads import run_tasks
from fasc_gpu.similarity.grid import ALWAYS, SCALE
from fasc_gpu.similarity.score import Score

_TASK_WORDS = 2**18


class WordGraph:
    """Line and bit i of the symmetric `words` stand for row `order[i]`."""

    def __init__(self, order: Array, n_threads: int) -> None:
        self.order, self.places, self.n_threads = order, np.empty_like(order), n_threads
        self.places[order] = np.arange(len(order))
        self.words = np.zeros((len(order), -(-len(order) // LANES)), np.int64)

    def neighbours(self, row: int) -> Array:
        line = self.words[self.places[row]].astype("<i8", copy=False).view(np.uint8)
        return np.unpackbits(line, bitorder="little").view(bool)[self.places]

    def linked(self) -> Array:
        own = self.words[self.places, self.places // LANES] >> (self.places % LANES) & 1
        return np.asarray(self.weigh(np.ones(len(own), np.int64)) > own)

    def weigh(self, weights: Array) -> Array:
        (n_rows, n_words), totals = self.words.shape, np.empty(len(weights), np.int64)
        weights = weights.astype(np.int64)[self.order]
        heavy = np.zeros(n_words * LANES, bool)
        heavy[:n_rows] = weights != 1
        heavy = np.packbits(heavy, bitorder="little").view("<i8")

        def work(span: slice) -> None:
            _weigh(self.words[span], weights, heavy, totals[span])

        run_tasks(work, spans(n_rows, _TASK_WORDS // max(n_words, 1)), self.n_threads, short=True)
        return totals[self.places]

    def cover(self, weights: Array, most: int, least: int) -> Array:
        n_rows, n_words = self.words.shape
        # One number holds a row's density and its rank, so that the first of equals is the highest.
        merits = np.full(n_words * LANES, -1, np.int64)
        merits[:n_rows] = (self.weigh(weights) * n_rows + np.arange(n_rows)[::-1])[self.order]
        steps, picks = weights.astype(np.int64)[self.order] * n_rows, np.empty(min(most, n_rows), np.intp)
        scratch = np.zeros((3, n_words), np.int64)
        n_picks = _cover(self.words, merits, steps, max(least, 0) * n_rows, scratch, picks)
        return self.order[picks[:n_picks]].astype(np.intp)


def link_sparse(rows: SparseRows, threshold: float, tiles: Tiles) -> WordGraph:
    score, n_rows = tiles.score, len(rows.saved_bounds)
    order, sorted_heads = np.arange(n_rows), heads.blank_heads(0)
    if tiles.sifts(n_rows):
        found = tiles.heads_of(rows, int(np.floor(np.clip(threshold, -2, 2) * SCALE)))
        order = heads.alike_together(found, score.layout.n_parts)
        sorted_heads = found._replace(
            peaks=found.peaks.take(order, axis=1), rests=found.rests.take(order, axis=1)
        )
    centers, graph = in_order(rows, order), WordGraph(order, tiles.n_threads)

    def work(span: slice) -> None:
        own = sorted_heads._replace(tops=np.empty(n_rows, np.int16), listed=np.empty(n_rows, np.int32))
        with tiles.borrow() as tile:
            _link(score, centers, own, tile, span.start, span.stop, threshold, graph.words)

    step = (4 if tiles.sifts(n_rows) else 1) * TASK_PRODUCTS // (LANES * (len(rows.values) + n_rows + 1))
    run_tasks(work, spans(graph.words.shape[1], step), tiles.n_threads, short=True)
    return graph


@kernel
def _link(
    score: Score,
    centers: Centers,
    found: Heads,
    tile: Tile,
    start: int,
    stop: int,
    threshold: float,
    words: Array,
) -> None:
    """Link the rows of tiles `start` to `stop` with all later ones.

    Each pair is computed once and written on both sides, to words that no other tile touches.
    """
    rows, order, listed = centers.rows, centers.order, found.listed
    offsets, n_parts = rows.offsets, (len(rows.offsets) - 1) // len(words)
    for word in range(start, stop):
        first = word * LANES
        screen.fill_tile(score, centers, first, tile, True)
        n_listed = len(words) - first
        if is_dot(score) and found.peaks.size > 0:
            n_listed = sift(found, first, len(words), n_parts, tile.lines)
        else:
            for turn in range(n_listed):
                listed[turn] = first + turn

        for turn in range(n_listed):
            place, coming = listed[turn], order[u64(listed[min(turn + screen.AHEAD, n_listed - 1)])]
            screen.prefetch_row(rows.columns, rows.values, offsets[u64(coming * n_parts)])
            row = order[u64(place)]
            segment, own = row * n_parts, 0.0 if is_dot(score) else rows.constants[row]
            needed = screen.to_units(threshold - own)
            bounds = screen.upper_bounds(score, rows, segment, n_parts, tile, needed)
            close = lanes.at_least(bounds, needed)
            if not close:
                continue
            enough = screen.to_units(threshold - own + screen.band(score, offsets, segment, n_parts))
            doubtful = close & ~lanes.at_least(bounds, enough + 1) if enough < ALWAYS else close
            while doubtful:
                lane = lanes.lowest_bit(doubtful)
                doubtful &= doubtful - 1
                if screen.exact(score, rows, segment, n_parts, own, tile, lane) < threshold:
                    close &= ~(1 << lane)
            words[u64(place), word] |= close
            while close:
                words[u64(first + lanes.lowest_bit(close)), u64(place // LANES)] |= 1 << (place % LANES)
                close &= close - 1
        screen.fill_tile(score, centers, first, tile, False)


@kernel
def _weigh(words: Array, weights: Array, heavy: Array, totals: Array) -> None:
    """`heavy` has a bit for each of the few rows whose weight is not 1."""
    for row in range(len(words)):
        total = 0
        for index in range(len(heavy)):
            total += lanes.count_bits(words[row, index])
            others = words[row, index] & heavy[index]
            while others:
                total += weights[index * LANES + lanes.lowest_bit(others)] - 1
                others &= others - 1
        totals[row] = total


@helper
def _best(values: Array, start: int, stop: int) -> int:
    best = start
    for place in range(start, stop):
        best = place if values[u64(place)] > values[u64(best)] else best
    return best


@kernel
def _cover(words: Array, merits: Array, steps: Array, least: int, scratch: Array, picks: Array) -> int:
    """`BitGraph.cover` into `picks`, returning how many. A covered row's neighbours lose its step."""
    n_words = words.shape[1]
    gone, covered, tops = scratch[0], scratch[1], scratch[2]  # for each word; a top of 0 is out of date
    for n_picks in range(len(picks)):
        for index in range(n_words):
            if tops[index] == 0:
                tops[index] = merits[_best(merits, index * LANES, (index + 1) * LANES)]
        word = _best(tops, 0, n_words)
        if tops[word] < least:
            return n_picks
        pick = picks[n_picks] = _best(merits, word * LANES, (word + 1) * LANES)
        for index in range(n_words):
            covered[index] = ~gone[index] & (words[pick, index] | np.int64(index == word) << (pick % LANES))
            gone[index] |= covered[index]
        for outer in range(n_words):
            going = covered[outer]
            while going:
                row = outer * LANES + lanes.lowest_bit(going)
                going &= going - 1
                merits[row], tops[outer] = -1, 0
                for index in range(n_words):
                    near = words[row, index] & ~gone[index]
                    while near:
                        merits[u64(index * LANES + lanes.lowest_bit(near))] -= steps[row]
                        near, tops[index] = near & (near - 1), 0
    return len(picks)
