"""Which sparse rows a DASS pass may skip, because their label cannot have changed.

When a row last met the centres it kept a memo: a lower bound for its own centre, an upper bound for all
larger ones, and which pass that was. A cosine moves no more than its centre does, so the row stays if the
first bound still reaches the threshold and the second still misses it. Moves are measured from that pass and
not added up, since centres mostly go to and fro.
"""

from __future__ import annotations

import numpy as np

from fasc_gpu._arrays import Array
from fasc_gpu.backends.drift import distances, parents_of
from fasc_gpu.backends.protocol import Query
from fasc_gpu.similarity.grid import ALWAYS, NEVER, SCALE
from fasc_gpu.similarity.score import Score

N_SLOTS = 24  # passes remembered; a row with an older memo meets the centres again
_MOST_VALUES = 2**22  # of earlier centres, in all


class Past:
    """The centres of the last passes."""

    def __init__(self) -> None:
        self.slot = 0  # the one that the coming pass writes into its memos
        self.passes: dict[int, tuple[Array, Array]] = {}  # centres, and each present centre's ancestor or -1

    def advance(self, query: Query, heirs: Array, score: Score) -> Array:
        """`limits[slot, last label]`: the least first bound and the most second one for a row to stay."""
        centers, bonus, n_centers = query.centers, query.bonus, len(query.centers)
        self.slot = (self.slot + 1) % N_SLOTS
        self.passes.pop(self.slot, None)
        while self.passes and sum(old.size for old, _ in self.passes.values()) > _MOST_VALUES:
            del self.passes[next(iter(self.passes))]
        # Otherwise a smaller cluster could win by being more similar, and the memo knows nothing of those.
        commanding = np.append(bonus[:-1] - bonus[1:] >= score.ceiling - query.threshold, True)
        parents = parents_of(heirs, n_centers)
        limits = np.full((N_SLOTS, len(heirs), 2), (ALWAYS, NEVER), np.int16)
        for slot, (old, ancestors) in self.passes.items():
            ancestors = np.append(ancestors, -1)[parents]
            self.passes[slot] = old, ancestors
            moves = distances(old, centers, ancestors, score.layout)
            gains = np.append(0, np.maximum.accumulate(moves[:-1]))
            # Every centre that is larger now must have been larger then.
            in_order = np.append(-1, np.maximum.accumulate(ancestors[:-1])) < ancestors
            fit = commanding & in_order & np.isfinite(gains)  # a larger centre that is new could be anywhere
            needs = (
                np.ceil((query.threshold + moves) * SCALE) + 1,
                np.floor((query.threshold - gains) * SCALE) - 1,
            )
            limits[slot, parents[fit]] = np.clip(np.column_stack(needs)[fit], NEVER, ALWAYS)
        self.passes[self.slot] = centers, np.arange(n_centers)
        return limits
