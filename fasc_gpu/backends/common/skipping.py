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
   (`numba.sparse_screen`), and from float32 BLAS if they are dense (`numba.dense_screen`). Among many
   centres, a sparse row's largest peaks first rule out whole tiles of them (`numba.heads`).
4. **Rescore.** A comparison that the bounds leave open is computed exactly.

After a pass the labels are exact, but a similarity may be only a bound. A shard makes them exact
(`refine`) when a draw or the result needs them. The CUDA backend has screens of its own, skips only sparse
rows, and leaves every similarity exact but a skipped row's.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fasc_gpu.backends.protocol import Backend, Query, Tally, blank_tally
from fasc_gpu.runtime.arrays import Array, Rows, mostly_zero, row_spans, sum_rows, to_csr
from fasc_gpu.similarity.grid import ALWAYS, NEVER, SCALE
from fasc_gpu.similarity.layout import Layout
from fasc_gpu.similarity.score import Score

N_SLOTS = 24  # passes remembered; a row with older bounds meets the centres again
_MOST_VALUES = 2**22  # of earlier centres, in all
LONGEST_ROW = 1.001  # after rounding to the grid
DENSE_SUMS = 2**22  # values


def suits_sparse_sums(sums: Rows, n_entries: int) -> bool:
    """Whether they are large, and the rows have too few entries to fill them."""
    return math.prod(sums.shape) > max(DENSE_SUMS, n_entries)


class LastPass(NamedTuple):
    centers: Rows
    tally: Tally

    @staticmethod
    def empty(width: int) -> LastPass:
        return LastPass(np.empty((0, width), np.float32), blank_tally(0, width))

    def carry_over(self, centers: Rows, backend: Backend) -> tuple[Array, Tally]:
        """Each old centre's successor among at least one new centre, and the totals that this gives them.

        The pass then moves the rows for which that was wrong, so any choice of successors has the same sums.
        """
        successors, (counts, sums) = backend.nearest(self.centers, centers)[0], self.tally
        n_centers = centers.shape[0]
        if n_centers * sums.shape[1] > DENSE_SUMS and (len(successors) == 0 or mostly_zero(sums)):
            sums = to_csr(sums)
        return successors, Tally(
            sum_rows(counts, successors, n_centers), sum_rows(sums, successors, n_centers)
        )


def predecessors_of(successors: Array, n_centers: int) -> Array:
    """For each new centre, the first old one whose successor it is, or -1."""
    predecessors = np.full(n_centers, -1)
    followed, first = np.unique(successors, return_index=True)
    predecessors[followed] = first
    return predecessors


def center_shifts(old: Array, new: Array, layout: Layout) -> Array:
    """The most that a row's cosine can differ between each new centre and the old one in its place.

    `old` may be a stack of several passes. The factor also covers the rounding of a float32 sum of squares.
    """
    steps = old - new
    squares = [np.einsum("...j,...j->...", steps[..., part], steps[..., part]) for part in layout.parts]
    factor = LONGEST_ROW * math.exp((layout.width + 4) * 2.0**-24)
    return np.asarray(factor * np.sqrt(np.max(squares, axis=0), dtype=np.float64) + 1e-12)


class CenterHistory:
    """The centres of the last passes, against which sparse rows' saved bounds are checked under DASS.

    A row saves a lower bound for its own centre, an upper bound for all larger ones, and the pass's slot.
    It stays if the first still reaches the threshold and the second still misses it. Shifts are measured
    from that pass and not added up, since centres mostly go to and fro.
    """

    def __init__(self) -> None:
        self.slot = 0  # the one that the coming pass saves with its bounds
        self._forget()

    def _forget(self) -> None:
        """For each pass, oldest first: its slot, and the present centres' numbers (or -1) and values then."""
        self.slots: Array = np.empty(0, np.intp)
        self.numbers: Array = np.empty((0, 0), np.intp)
        self.centers: Array = np.empty((0, 0, 0), np.float32)

    def advance(self, query: Query, successors: Array, score: Score) -> Array:
        """`limits[slot, old label]`: the least first bound and the most second one for a row to stay."""
        centers, bonus, n_centers = query.centers, query.bonus, len(query.bonus)
        if not isinstance(centers, np.ndarray) or centers.size > _MOST_VALUES:
            self._forget()  # With so many centres, the rows that could stay are those that cost the least.
            return np.empty((N_SLOTS, 0, 2), np.int16)
        self.slot = (self.slot + 1) % N_SLOTS
        limits = np.full((N_SLOTS, len(successors), 2), (ALWAYS, NEVER), np.int16)
        n_kept = min(len(self.slots), N_SLOTS - 1, _MOST_VALUES // centers.size) if len(successors) else 0
        kept, last = slice(len(self.slots) - n_kept, None), predecessors_of(successors, n_centers)
        numbers, old = (
            np.empty((n_kept + 1, n_centers), np.intp),
            np.empty((n_kept + 1, *centers.shape), np.float32),
        )
        numbers[-1], old[-1] = np.arange(n_centers), centers
        if n_kept:
            numbers[:-1] = then = np.where(last >= 0, self.numbers[kept, last], -1)
            self.centers[kept].take(last, axis=1, out=old[:-1], mode="clip")
            shifts = np.where(then >= 0, center_shifts(old[:-1], centers, score.layout), np.inf)
            gains = _highest_before(shifts, 0)
            # Otherwise a smaller cluster could win by being more similar, and no bound covers those.
            beats_smaller = np.append(bonus[:-1] - bonus[1:] >= score.ceiling - query.threshold, True)
            # Every centre that is larger now must have been larger then. A new one could be anywhere.
            turn, center = np.nonzero(beats_smaller & (_highest_before(then, -1) < then) & np.isfinite(gains))
            needs = (
                np.ceil((query.threshold + shifts[turn, center]) * SCALE) + 1,
                np.floor((query.threshold - gains[turn, center]) * SCALE) - 1,
            )
            limits[self.slots[kept][turn], last[center]] = np.clip(np.column_stack(needs), NEVER, ALWAYS)
        self.slots, self.numbers, self.centers = np.append(self.slots[kept], self.slot), numbers, old
        return limits


def _highest_before(table: Array, first: int) -> Array:
    return np.column_stack([np.full(len(table), first), np.maximum.accumulate(table[:, :-1], axis=1)])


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
    last, shifts = predecessors_of(successors, len(new)), np.empty(len(new))
    for span in row_spans(*new.shape):
        shifts[span] = np.where(last[span] >= 0, center_shifts(old[last[span]], new[span], layout), np.inf)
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
