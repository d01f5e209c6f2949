"""Pairs of clusters that may be one kind of particle.

Each polarity of two mean spectra is compared on its own, by the cosine. Drift stretches the mass scale, so
the peaks from some mass up may lie one bin higher in one of them, while the lighter ones stay.
"""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fasc_gpu.campaign.data import Data
from fasc_gpu.campaign.state import State
from fasc_gpu.runtime.arrays import Array, spans
from fasc_gpu.sources.axis import bin_width_of

MOST_PAIRS = 200
LEAST_LISTED, ALIKE = 0.5, 0.7
LEAST_GAIN = 0.05  # A shift that adds less to the cosine is not worth telling.
LONE_PEAK_MZ = 90  # Below it, the next mass is often another common ion, and drift seldom reaches it.
ONE_SIDED = 0.8  # multiplies the score if only one of the two has a polarity, as half the evidence is missing

_MOST_BOUNDED, _MOST_COMPARED = 500_000, 20_000
_BOUND_COLUMNS, _BOUND_CELLS = 512, 2**22
_ROUNDING = 1e-3  # of a bound in float32


class Polarity(NamedTuple):
    spectra: Array  # (n_clusters, n_columns), each of length 1 or all zero
    present: Array  # bool (n_clusters,)
    masses: Array | None  # rising in even steps; None if the columns are no such bins, and nothing shifts


class Match(NamedTuple):
    similarity: float
    shift: int  # +1 if the second spectrum's peaks are the heavier
    unshifted: float


class Pair(NamedTuple):
    score: float
    a: int
    b: int
    matches: Sequence[Match]  # one for each polarity


def merges(data: Data, state: State, *, undecided: bool = False) -> Any:
    """The best first. Without m/z, "positive" compares the whole spectra."""
    import pandas as pd

    spectra = data.means(state.labels, state.n_clusters + 1).spectra[:-1]
    candidates = Pairs(polarities(spectra, data.result.mz))
    pairs = candidates.best(MOST_PAIRS, candidates.undecided(state) if undecided else None)
    types = [state.type_names[place] for place in state.main_types()]
    columns = {
        "cluster_a": np.array([pair.a for pair in pairs], np.int64),
        "cluster_b": np.array([pair.b for pair in pairs], np.int64),
        "type_a": pd.array([types[pair.a] for pair in pairs], "str"),
        "type_b": pd.array([types[pair.b] for pair in pairs], "str"),
        "score": np.array([pair.score for pair in pairs], float),
    }
    for prefix, field, kind in (("", "similarity", np.float64), ("shift_", "shift", np.int64)):
        for side, name in enumerate(("positive", "negative")):
            columns[prefix + name] = np.array([getattr(pair.matches[side], field) for pair in pairs], kind)
    columns["twins"] = np.array([_are_twins(pair) for pair in pairs], bool)
    columns["why"] = pd.array([why(pair, data.result.mz is not None) for pair in pairs], "str")
    return pd.DataFrame(columns, pd.RangeIndex(len(pairs), name="pair"))


def polarities(spectra: Array, mz: Array | None) -> list[Polarity]:
    signed = np.ones(spectra.shape[1]) if mz is None else mz
    binned, sides = mz is not None and bin_width_of(mz) is not None, []
    for columns in (signed >= 0, signed < 0):
        part = spectra.compress(columns, axis=1)
        lengths = np.sqrt(np.einsum("ij,ij->i", part, part))
        part /= np.where(lengths > 0, lengths, 1)[:, None]
        sides.append(Polarity(part, lengths > 0, np.abs(signed[columns]) if binned else None))
    return sides


class Pairs:
    """Pairs are compared in the order of a bound on their score, until none that is left can be listed."""

    def __init__(self, sides: Sequence[Polarity]) -> None:
        self.sides = sides
        self.bounds, self.first, self.second = _candidates(sides)
        self._compared: dict[int, Pair] = {}

    def best(self, most: int, wanted: Array | None = None) -> list[Pair]:
        """`wanted` has a bool for each candidate."""
        best: list[tuple[float, int, int, Pair]] = []
        numbers = np.arange(len(self.bounds)) if wanted is None else np.flatnonzero(wanted)
        numbers = numbers[:_MOST_COMPARED]
        for number, bound in zip(numbers.tolist(), self.bounds[numbers].tolist(), strict=True):
            if len(best) == most and bound < best[0][0]:
                break
            pair = self._compared.get(number) or self._pair(number)
            if pair.score >= (best[0][0] if len(best) == most else LEAST_LISTED):
                keep = heapq.heappush if len(best) < most else heapq.heappushpop
                keep(best, (pair.score, -pair.a, -pair.b, pair))
        return [entry[-1] for entry in sorted(best, reverse=True)]

    def undecided(self, state: State) -> Array:
        """Which candidates have been neither skipped nor given one type."""
        types = state.main_types()
        types = np.where(types > 0, types, -np.arange(len(types)))  # each unclassified cluster is on its own
        wanted = types[self.first] != types[self.second]
        if state.skipped:
            skipped = [a * state.n_clusters + b for a, b in state.skipped]
            wanted &= ~np.isin(self.first * state.n_clusters + self.second, skipped)
        return np.asarray(wanted)

    def _pair(self, number: int) -> Pair:
        a, b = int(self.first[number]), int(self.second[number])
        matches = [_compare(side, a, b) for side in self.sides]
        score = min(match.similarity for match in matches if not np.isnan(match.similarity))
        score *= ONE_SIDED if any(side.present[a] != side.present[b] for side in self.sides) else 1
        pair = self._compared[number] = Pair(score, a, b, matches)
        return pair


def _compare(side: Polarity, a: int, b: int) -> Match:
    if not (side.present[a] and side.present[b]):
        return Match(np.nan, 0, np.nan)
    first, second = side.spectra[a], side.spectra[b]
    plain = min(float(np.einsum("i,i", first, second)), 1.0)
    if side.masses is not None and len(side.masses) > 1 and plain < 1 - LEAST_GAIN:
        up, down = (_shifted(*order, side.masses, plain) for order in ((first, second), (second, first)))
        if max(up, down) > plain:
            return Match(min(max(up, down), 1.0), 1 if up >= down else -1, plain)
    return Match(plain, 0, plain)


def _shifted(light: Array, heavy: Array, masses: Array, plain: float) -> float:
    """The cosine once the peaks of `light` from the best bin on have moved up one, if drift explains that."""
    columns = np.flatnonzero(light[:-1])
    moved = light[columns] * heavy[columns + 1]
    # The last bin has nowhere to move to.
    gains = np.cumsum((moved - light[columns] * heavy[columns])[::-1]) - light[-1] * heavy[-1]
    if gains.max(initial=0) < LEAST_GAIN:
        return plain
    start = len(columns) - 1 - int(gains.argmax())
    main = columns[start + moved[start:].argmax()]
    if masses[main] < LONE_PEAK_MZ:
        # K and Ca, or Na and Mg, are one bin apart too. Under drift, the other peaks move with the main one.
        others = np.arange(columns[start], len(light) - 1)
        others = others[np.abs(others - main) > 1]
        before, after = light[others], heavy[others + 1]
        if (before * after).sum() <= ALIKE * np.sqrt((before * before).sum() * (after * after).sum()):
            return plain
    return plain + float(gains.max())


def _candidates(sides: Sequence[Polarity]) -> tuple[Array, Array, Array]:
    """Of pairs that share a polarity: falling bounds on their scores, and the two clusters."""
    n_clusters, factors = len(sides[0].present), [_bound_factors(side) for side in sides]
    bounds, cells = np.empty(0, np.float32), np.empty(0, np.int64)
    for rows in spans(n_clusters, max(_BOUND_CELLS // max(n_clusters, 1), 1)):
        block = np.full((rows.stop - rows.start, n_clusters), np.inf, np.float32)
        one_sided = np.zeros(block.shape, bool)
        for side, (own, widened) in zip(sides, factors, strict=True):
            either_way = np.maximum(own[rows] @ widened.T, widened[rows] @ own.T).clip(max=1)
            np.minimum(block, either_way, out=block, where=side.present[rows, None] & side.present)
            one_sided |= side.present[rows, None] != side.present
        block = np.where(one_sided, ONE_SIDED * block, block) + _ROUNDING
        found = np.flatnonzero(np.triu((block >= LEAST_LISTED) & (block < np.inf), rows.start + 1))
        bounds, cells = (
            np.append(bounds, block.flat[found]),
            np.append(cells, found + rows.start * n_clusters),
        )
        order = np.argsort(-bounds, kind="stable")[:_MOST_BOUNDED]
        bounds, cells = bounds[order], cells[order]
    return bounds, *np.divmod(cells, max(n_clusters, 1))


def _bound_factors(side: Polarity) -> tuple[Array, Array]:
    """Two narrow tables whose product is at least the cosine, shifted or not.

    The second has the larger of each bin and the next. In both, the weak columns give way to their length.
    """
    own = widened = side.spectra.astype(np.float32)
    if side.masses is not None:
        own = np.abs(own)
        widened = own.copy()
        np.maximum(own[:, :-1], own[:, 1:], out=widened[:, :-1])
    weak = np.ones(own.shape[1], np.float32)
    weak[np.argsort(-np.einsum("ij,ij->j", widened, widened), kind="stable")[:_BOUND_COLUMNS]] = 0
    first, second = (
        np.column_stack([table[:, weak == 0], np.sqrt(np.einsum("ij,ij,j->i", table, table, weak))])
        for table in (own, widened)
    )
    return first, second


def _are_twins(pair: Pair) -> bool:
    shared = [match for match in pair.matches if not np.isnan(match.similarity)]
    return min(match.unshifted for match in shared) < ALIKE <= min(match.similarity for match in shared)


def why(pair: Pair, has_mz: bool) -> str:
    parts = []
    for name, match in zip(
        ("positive ions" if has_mz else "spectra", "negative ions"), pair.matches, strict=True
    ):
        if not np.isnan(match.similarity):
            likeness = "alike" if match.similarity >= ALIKE else "partly alike"
            parts.append(f"{name} {likeness}{' once shifted by one bin' * bool(match.shift)}")
    only = ", the only polarity that both have" * (has_mz and len(parts) == 1)
    return "twins from mass drift: " * _are_twins(pair) + "; ".join(parts) + only
