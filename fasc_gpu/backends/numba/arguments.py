"""The groups in which kernels take their arguments."""

from typing import NamedTuple

from fasc_gpu.runtime.arrays import Array


class SparseRows(NamedTuple):
    """Part p of row i is the entries from `offsets[i * n_parts + p]` up to the next offset."""

    offsets: Array  # int64
    columns: Array  # uint16 where that is enough
    values: Array  # float32
    constants: Array  # under a term-wise score, each row's highest - T(a, a) / 2; else empty
    saved_bounds: Array  # int16 (n_rows, 3): see `CenterHistory`


class Centers(NamedTuple):
    """Centres, or the rows of a pool, as they are dealt into tiles of 64."""

    rows: SparseRows
    order: Array  # int32: the centre in each lane, tile after tile; it rises within a tile
    first_after: Array  # int32: for each tile, the first centre of all later tiles


class Rule(NamedTuple):
    bonus: Array
    threshold: float
    ceiling: float  # no similarity is higher
    loose: float  # an upper bound below this may come from one polarity alone
    exact: bool = False  # whether a labelled row needs its similarity, and not only bounds
    slot: int = 0  # to save with a row's bounds: see `CenterHistory`


class Tile(NamedTuple):
    """The centres that one thread is working on, and its room for one row, as kernels allocate nothing."""

    lines: Array  # int16 (width + 2, LANES): see `sparse_screen`
    values: Array  # float32 (LANES + 1, width)
    half_self_terms: Array  # under a term-wise score, each one's T(b, b) / 2; else 0
    highest: float
    slope: float
    weights: Array  # uint32: the row's values as the screen takes them
    upper_bounds: Array  # int16: the row's, for each lane
    left: Array  # float64: the values that it shares with a centre
    right: Array  # and the centre's


class Heads(NamedTuple):
    """The largest peaks of some rows, in two halves. See `heads`."""

    peaks: Array  # uint32 (2, n, 2 * HALF): each one's column and weight
    rests: Array  # int16 (2, n): the most that all else can add
    floors: Array  # int16 (n,): the bound that a centre must reach to matter
    tops: Array  # int16 (n,): the highest bound among the tiles that were ruled out
    listed: Array  # int32 (n,): room for the rows that a tile leaves open
    keys: Array  # int32: room for `lanes.largest`


class DensePairs(NamedTuple):
    rows: Array  # float32 (n, width)
    centers: Array  # float32 (k, width)
    bounds: Array  # the edges of the polarities


class DenseScreen(NamedTuple):
    scores: Array  # float32: no cosine is more than `error` above its score
    error: float
    tight: bool  # whether none is more than `error` below it either
