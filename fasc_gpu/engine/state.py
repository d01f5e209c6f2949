"""The state between iterations, and the query that it puts to the rows."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass

import numpy as np

from fasc_gpu.backends.protocol import Query
from fasc_gpu.engine.params import Params
from fasc_gpu.runtime.arrays import Array, row_spans, take_rows
from fasc_gpu.similarity.layout import Layout
from fasc_gpu.similarity.score import Score


def canonical_order(centers: Array, supports: Array) -> Array:
    """Falling support, then falling content from the first column on. Every tie goes by this order."""
    bits = centers.view(f"u{centers.itemsize}")
    sign = bits.dtype.type(1 << 8 * centers.itemsize - 1)
    content = np.empty(centers.shape, bits.dtype.newbyteorder(">"))
    for span in row_spans(*centers.shape):
        # Flipped so that comparing bytes compares the floats, largest first.
        content[span] = np.where(centers[span] < 0, bits[span], ~bits[span] ^ sign)
    order = np.argsort(content.view(f"V{content.shape[1] * content.itemsize}")[:, 0], kind="stable")
    return order[np.argsort(-supports[order], kind="stable")]


@dataclass(frozen=True, eq=False)
class State:
    """Centres in canonical order. States may share them, so they are never written to."""

    centers: Array  # (k, width), prepared
    supports: Array  # int64 (k,)
    fresh: Array  # bool (k,): just promoted, and not yet through an assignment

    @staticmethod
    def of(centers: Array, supports: Array, promoted: Array) -> State:
        fresh = np.arange(len(centers) + len(promoted)) >= len(centers)
        supports = np.append(supports, np.ones(len(promoted), np.int64))
        centers = np.vstack([centers, promoted]) if len(promoted) else centers
        return State(centers, supports, fresh).pick(canonical_order(centers, supports))

    def pick(self, which: Array) -> State:
        return State(take_rows(self.centers, which), self.supports[which], self.fresh[which])

    def digest(self, layout: Layout | None = None) -> str:
        """With `layout`, that of the same state in the full columns, for a digest that outlasts the run."""
        digest = hashlib.sha256()
        for span in row_spans(
            len(self.centers), (layout.full or layout).width if layout else self.centers.shape[1]
        ):
            digest.update((layout.to_full(self.centers[span]) if layout else self.centers[span]).tobytes())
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
