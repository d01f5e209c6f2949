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
    values: Array  # float32 (k, width)
    half_self_terms: Array  # under a term-wise score, each one's T(b, b) / 2; else 0
    tiles: Array  # int16: see `sparse_screen`


class Rule(NamedTuple):
    bonus: Array
    threshold: float
    ceiling: float  # no similarity is higher
    loose: float  # an upper bound below this may come from one polarity alone


class Buffers(NamedTuple):
    """Room for one thread's work on a sparse row, as kernels allocate nothing."""

    weights: Array  # uint32: its values as the screen takes them
    upper_bounds: Array  # int16: one for each centre
    left: Array  # float64: the values that it shares with a centre
    right: Array  # and the centre's


class DensePairs(NamedTuple):
    rows: Array  # float32 (n, width)
    centers: Array  # float32 (k, width)
    bounds: Array  # the edges of the polarities


class DenseScreen(NamedTuple):
    scores: Array  # float32: no cosine is more than `error` above its score
    error: float
    tight: bool  # whether none is more than `error` below it either
