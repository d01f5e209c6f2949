"""The state that some edits lead to, worked out from the nearest one that is still known."""

from __future__ import annotations

import functools
from dataclasses import replace

from fasc_gpu.campaign import earlier_rare, edits, reclustering
from fasc_gpu.campaign.data import Data
from fasc_gpu.campaign.edits import Edit
from fasc_gpu.campaign.state import State

_MOST_STATES, _MOST_PARTITIONS = 20, 3  # A partition takes 4 to 8 bytes a particle, and a tag 1.


class Replay:
    def __init__(self, data: Data) -> None:
        self.data = data
        self._last: tuple[list[Edit], State] | None = None
        self._known: list[tuple[list[Edit], State]] = []

    @functools.cached_property
    def suggested(self) -> State:
        return self.data.suggested()

    def state_after(self, wanted: list[Edit]) -> State:
        if (last := self._last) and last[0] == wanted:
            return last[1]
        on_the_way = [known for known in self._known if known[0] == wanted[: len(known[0])]]
        done, state = max(on_the_way, key=lambda known: len(known[0]), default=None) or ([], self.suggested)
        for number, edit in enumerate(wanted[len(done) :], len(done) + 1):
            select = earlier_rare.selector(self.data, edit)
            state = edits.apply_edit(edit, state, select, functools.partial(reclustering.labels, self.data))
            self.remember(wanted[:number], state)
        self._last = wanted, replace(state)  # a copy, so that the types that it works out go with it
        return self._last[1]

    def remember(self, done: list[Edit], state: State) -> None:
        known = [*self._known, (done, state)][-_MOST_STATES:]
        recent = list(dict.fromkeys(state.parts for _, state in reversed(known)))[:_MOST_PARTITIONS]
        self._known = [entry for entry in known if entry[1].parts in recent]
