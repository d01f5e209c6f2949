"""The state between iterations, and the query that it puts to the rows."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fasc_gpu.backends.protocol import Query
from fasc_gpu.engine.params import Params
from fasc_gpu.runtime.arrays import (
    Array,
    Csr,
    Rows,
    join_rows,
    mostly_zero,
    row_spans,
    take_rows,
    to_csr,
    to_dense,
)
from fasc_gpu.similarity.layout import Layout
from fasc_gpu.similarity.score import Score

DENSE_CENTERS = 2**20  # values; beyond these, centres that are mostly zero are held as CSR


def suits_csr(rows: Rows, n_centers: int, score: Score) -> bool:
    """Whether so many centres like these rows should be sparse. The form changes no result."""
    return score.compiled and n_centers * rows.shape[1] > DENSE_CENTERS and mostly_zero(rows)


def canonical_order(centers: Rows, supports: Array) -> Array:
    """Falling support, then falling content from the first column on. Every tie goes by this order."""
    order = np.argsort(-supports, kind="stable")
    same = np.diff(supports[order]) == 0
    if same.any():
        places = np.flatnonzero(np.append(same, False) | np.append(False, same))
        tied = np.sort(order[places])
        rows = take_rows(centers, tied)
        tied = tied[_dense_order(rows) if isinstance(rows, np.ndarray) else _sparse_order(rows)]
        order[places] = tied[np.argsort(-supports[tied], kind="stable")]
    return order


def _sparse_order(centers: Csr) -> Array:
    """Each peak becomes bytes that sort as the dense row would from there, and so does the end of a row.

    Positive peaks come before the end, by rising column, and negative ones after it, by falling column.
    """
    bits, columns = centers.data.view(np.uint32), centers.indices.astype(np.uint32)
    peaks = np.empty((len(bits), 2), ">u4")
    peaks[:, 0], peaks[:, 1] = columns, ~bits
    if len(negative := np.flatnonzero(centers.data < 0)):
        peaks[negative, 0], peaks[negative, 1] = ~columns[negative], bits[negative]
    content, end = peaks.tobytes(), (2**31 - 1).to_bytes(4, "big")
    keys = [
        content[start:stop] + end for start, stop in pairwise((8 * centers.indptr.astype(np.int64)).tolist())
    ]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), np.intp)


def _dense_order(centers: Array) -> Array:
    bits = centers.view(f"u{centers.itemsize}")
    sign = bits.dtype.type(1 << 8 * centers.itemsize - 1)
    content = np.empty(centers.shape, bits.dtype.newbyteorder(">"))
    for span in row_spans(*centers.shape):
        # Flipped so that comparing bytes compares the floats, largest first.
        content[span] = np.where(centers[span] < 0, bits[span], ~bits[span] ^ sign)
    return np.argsort(content.view(f"V{content.shape[1] * content.itemsize}")[:, 0], kind="stable")


@dataclass(frozen=True, eq=False)
class State:
    """Centres in canonical order. States may share them, so they are never written to."""

    centers: Rows  # (k, width), prepared; if CSR, with sorted columns and no stored zeros
    supports: Array  # int64 (k,)
    fresh: Array  # bool (k,): just promoted, and not yet through an assignment

    @staticmethod
    def of(centers: Rows, supports: Array, promoted: Rows) -> State:
        fresh = np.arange(len(supports) + promoted.shape[0]) >= len(supports)
        supports, centers = (
            np.append(supports, np.ones(promoted.shape[0], np.int64)),
            join_rows([centers, promoted]),
        )
        return State(centers, supports, fresh).pick(canonical_order(centers, supports))

    def pick(self, which: Array) -> State:
        return State(take_rows(self.centers, which), self.supports[which], self.fresh[which])

    def digest(self, layout: Layout | None = None) -> str:
        """With `layout`, that of the same state in the full columns, for a digest that outlasts the run."""
        digest = hashlib.sha256()
        if (
            layout is None and self.centers.dtype == np.float32 and mostly_zero(self.centers)
        ):  # in either form
            rows = to_csr(self.centers)
            for part in (rows.indptr.astype(np.int64), rows.indices.astype(np.int32), rows.data):
                digest.update(part.tobytes())
        else:
            width = (layout.full or layout).width if layout else self.centers.shape[1]
            for span in row_spans(len(self.supports), width):
                some = to_dense(self.centers[span])
                digest.update((layout.to_full(some) if layout else some).tobytes())
        digest.update(self.supports.tobytes() + self.fresh.tobytes())
        return digest.hexdigest()

    def query(self, params: Params, score: Score) -> Query:
        return Query(self.centers, _bonus(self.supports, params), score.threshold(params.tau_intra))


def _bonus(supports: Array, params: Params) -> Array:
    """DASS's density term, on the grid of the similarities so that comparing their sums is exact."""
    if params.rule == "sf":
        return np.zeros(len(supports))
    sizes, places = np.unique(supports, return_inverse=True)
    bonuses: list[float] = []
    for size in sizes.tolist():
        density = size if params.density_function is None else params.density_function(size)
        try:
            bonus = params.density_weight * float(density)
        except (TypeError, ValueError, OverflowError):
            bonus = math.nan
        if not abs(bonus) < 1e300:
            raise ValueError(
                f"density_weight * density_function({size}) must be a finite number, "
                f"but the function gave {density!r:.40} and the weight is {params.density_weight}."
            )
        if bonuses and bonus < bonuses[-1]:
            raise ValueError(
                f"density_function must never fall as a cluster grows, but gives less for {size} rows "
                f"than for {sizes[len(bonuses) - 1]}."
            )
        bonuses.append(bonus)
    on_grid = [bonus if abs(bonus) >= 32 else round(bonus * 2**48) / 2**48 for bonus in bonuses]
    return np.array(on_grid, np.float64)[places]
