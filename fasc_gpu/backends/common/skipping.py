"""How a pass avoids work without changing a label. This is the one overview of the shortcuts.

The plain pass (`backends.numpy`) compares every row with every centre and adds up every cluster. The tuned
backends get the same answer in four steps, each of which leaves less for the next:

1. **Carry over.** Every old centre has a *successor*, the nearest new one. Its rows and sums go there for
   now (`LastPass.carry_over`), and at the end only the rows that did change cluster are moved.
2. **Skip.** Rows have unit length, so by Cauchy-Schwarz a cosine moves no more than its centre does:

       |cos(row, new) - cos(row, old)| <= |new - old|        (`center_shifts`)

   Each row saves bounds on its similarities when it meets the centres. It is skipped while those bounds,
   widened by the shifts, still prove its label: `CenterHistory` for sparse rows, `split_by_shift` for dense.
3. **Screen.** The other rows get cheap upper bounds for all centres: in 16-bit integers if they are sparse
   (`numba.sparse_screen`), and from float32 BLAS if they are dense (`numba.dense_screen`).
4. **Rescore.** A comparison that the bounds leave open is computed exactly.

After a pass the labels are exact, but a similarity may be only an upper bound. A shard makes them exact
(`refine`) when a draw or the result needs them. The CUDA backend takes steps 1 and 2, and scores exactly.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fasc_gpu.backends.protocol import Backend, Query, Tally, blank_tally
from fasc_gpu.runtime.arrays import Array, row_spans
from fasc_gpu.similarity.grid import ALWAYS, NEVER, SCALE
from fasc_gpu.similarity.layout import Layout
from fasc_gpu.similarity.score import Score

N_SLOTS = 24  # passes remembered; a row with older bounds meets the centres again
_MOST_VALUES = 2**22  # of earlier centres, in all
_LONGEST_ROW = 1.001  # after rounding to the grid


class LastPass(NamedTuple):
    centers: Array
    tally: Tally

    @staticmethod
    def empty(width: int) -> LastPass:
        return LastPass(np.empty((0, width), np.float32), blank_tally(0, width))

    def carry_over(self, centers: Array, backend: Backend) -> tuple[Array, Tally]:
        """Each old centre's successor among at least one new centre, and the totals that this gives them.

        The pass then moves the rows for which that was wrong, so any choice of successors has the same sums.
        """
        successors, tally = backend.nearest(self.centers, centers)[0], blank_tally(*centers.shape)
        for successor, count, sums in zip(successors, *self.tally, strict=True):
            tally.counts[successor] += count
            tally.sums[successor] += sums
        return successors, tally


def predecessors_of(successors: Array, n_centers: int) -> Array:
    """For each new centre, the first old one whose successor it is, or -1."""
    predecessors = np.full(n_centers, -1)
    followed, first = np.unique(successors, return_index=True)
    predecessors[followed] = first
    return predecessors


def center_shifts(old: Array, new: Array, predecessors: Array, layout: Layout) -> Array:
    """The most that a row's cosine can differ between each new centre and its predecessor, if it has one."""
    known, shifts = np.flatnonzero(predecessors >= 0), np.full(len(new), np.inf)
    for span in row_spans(len(known), layout.width):
        some = known[span]
        steps = np.subtract(new[some], old[predecessors[some]], dtype=np.float64)
        squares = [np.einsum("ij,ij->i", steps[:, part], steps[:, part]) for part in layout.parts]
        shifts[some] = _LONGEST_ROW * np.sqrt(np.max(squares, axis=0)) + 1e-12
    return shifts


class CenterHistory:
    """The centres of the last passes, against which sparse rows' saved bounds are checked under DASS.

    A row saves a lower bound for its own centre, an upper bound for all larger ones, and the pass's slot.
    It stays if the first still reaches the threshold and the second still misses it. Shifts are measured
    from that pass and not added up, since centres mostly go to and fro.
    """

    def __init__(self) -> None:
        self.slot = 0  # the one that the coming pass saves with its bounds
        self.passes: dict[int, tuple[Array, Array]] = {}  # centres, and each present one's predecessor or -1

    def advance(self, query: Query, successors: Array, score: Score) -> Array:
        """`limits[slot, old label]`: the least first bound and the most second one for a row to stay."""
        centers, bonus, n_centers = query.centers, query.bonus, len(query.centers)
        self.slot = (self.slot + 1) % N_SLOTS
        self.passes.pop(self.slot, None)
        while self.passes and sum(old.size for old, _ in self.passes.values()) > _MOST_VALUES:
            del self.passes[next(iter(self.passes))]
        # Otherwise a smaller cluster could win by being more similar, and the bounds say nothing of those.
        beats_smaller = np.append(bonus[:-1] - bonus[1:] >= score.ceiling - query.threshold, True)
        last = predecessors_of(successors, n_centers)
        limits = np.full((N_SLOTS, len(successors), 2), (ALWAYS, NEVER), np.int16)
        for slot, (old, predecessors) in self.passes.items():
            predecessors = np.append(predecessors, -1)[last]
            self.passes[slot] = old, predecessors
            shifts = center_shifts(old, centers, predecessors, score.layout)
            gains = np.append(0, np.maximum.accumulate(shifts[:-1]))
            # Every centre that is larger now must have been larger then.
            in_order = np.append(-1, np.maximum.accumulate(predecessors[:-1])) < predecessors
            fit = beats_smaller & in_order & np.isfinite(gains)  # a new, larger centre could be anywhere
            needs = (
                np.ceil((query.threshold + shifts) * SCALE) + 1,
                np.floor((query.threshold - gains) * SCALE) - 1,
            )
            limits[slot, last[fit]] = np.clip(np.column_stack(needs)[fit], NEVER, ALWAYS)
        self.passes[self.slot] = centers, np.arange(n_centers)
        return limits


class Shifts(NamedTuple):
    """A dense row saves one upper bound for all centres but its own, and widens it by `max_shift`."""

    moved: Array  # the centres that went further than that, which every row meets again
    n_moved_before: Array  # for each centre
    max_shift: float


def split_by_shift(
    old: Array, new: Array, successors: Array, margins: Array, layout: Layout
) -> Shifts | None:
    """`margins` are some rows' leads over their rivals. None if comparing everything is as quick.

    Any split gives the same labels. This one is only the cheapest.
    """
    if len(margins) == 0:
        return None
    shifts = center_shifts(old, new, predecessors_of(successors, len(new)), layout)
    candidates = np.append(0, np.sort(shifts))
    # Rows whose bound fails count twice, since the widening adds up from pass to pass.
    costs = np.linspace(1, 0, len(candidates)) + 2 * np.searchsorted(np.sort(margins), candidates) / len(
        margins
    )
    max_shift = float(candidates[costs.argmin()])
    moved = np.flatnonzero(shifts > max_shift)
    return (
        Shifts(moved, np.searchsorted(moved, np.arange(len(new))), max_shift) if costs.min() < 0.9 else None
    )
