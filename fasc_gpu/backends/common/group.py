"""Several shards as one."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import TypeVar

import numpy as np

from fasc_gpu.backends.protocol import Draw, Query, Sample, Shard, Tally
from fasc_gpu.runtime.arrays import Array
from fasc_gpu.runtime.scratch import Scratch
from fasc_gpu.runtime.threads import run_tasks

Answer = TypeVar("Answer")


class ShardGroup:
    """Its rows are those of its shards in turn. `n_threads` of them are asked at a time."""

    def __init__(self, shards: Sequence[Shard], scratch: Scratch, n_threads: int = 1) -> None:
        self.shards, self.scratch, self.n_threads = shards, scratch, n_threads
        self.n_rows = sum(shard.n_rows for shard in shards)

    def ask(self, question: Callable[[Shard], Answer]) -> list[Answer]:
        return run_tasks(question, self.shards, self.n_threads, short=True)

    def assign(self, query: Query) -> Tally:
        if self.n_threads == 1:  # A worker may hold too many shards to keep all their tallies.
            return functools.reduce(Tally.plus, (shard.assign(query) for shard in self.shards))
        return functools.reduce(Tally.plus, self.ask(lambda shard: shard.assign(query)))

    def sample(self, draw: Draw) -> Sample:
        return Sample.merge(self.ask(lambda shard: shard.sample(draw)), draw.size)

    def frequent(self, one_in: int) -> Array:
        hashes = np.unique(np.concatenate(self.ask(lambda shard: shard.frequent(one_in))))
        return np.asarray(hashes[self.count(hashes) * one_in >= self.n_rows])

    def count(self, hashes: Array) -> Array:
        return np.asarray(sum(self.ask(lambda shard: shard.count(hashes))))

    def fingerprint(self) -> int:
        return sum(self.ask(lambda shard: shard.fingerprint())) % 2**64

    def total_similarity(self) -> Fraction:
        return sum(self.ask(lambda shard: shard.total_similarity()), Fraction())

    def labels(self) -> tuple[Array, Array]:
        labels, similarities = (self.scratch.zeros(self.n_rows, dtype) for dtype in (np.int32, np.float64))
        start = 0
        for shard in self.shards:
            span = slice(start, start := start + shard.n_rows)
            labels[span], similarities[span] = shard.labels()
        return labels, similarities
