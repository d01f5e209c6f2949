"""The `checkpoint` option: a run's position, saved after each iteration. It holds nothing for each row."""

from __future__ import annotations

import hashlib
import json
import os
from typing import Any

import numpy as np
from scipy import sparse

from fasc_gpu.backends.protocol import Shard
from fasc_gpu.engine.convergence import HISTORY, Memory, Record, Stop
from fasc_gpu.engine.loop import Position
from fasc_gpu.engine.params import Params
from fasc_gpu.engine.state import State
from fasc_gpu.io.archive import damaged, read_archive, write_archive
from fasc_gpu.io.atomic import check_writable
from fasc_gpu.runtime.arrays import Array, to_dense
from fasc_gpu.similarity.custom import describe
from fasc_gpu.similarity.layout import Layout
from fasc_gpu.similarity.score import Score

FORMAT_VERSION = 1

_STATE = ("centers", "supports", "fresh")
_PROBED_SIZES = (1, 2, 3, 10, 100, 10_000)


class Checkpoint:
    def __init__(self, path: Any, params: Params, score: Score, seeds: Array) -> None:
        """Fails now, before the rows are prepared, if the file is unfit or of other options."""
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"checkpoint must be a path, not {path!r}.")
        self.path, self.params, self.score = os.fspath(path), params, score
        self.layout = score.layout
        self.options, self.data = _options(params, score, seeds), dict[str, int]()
        self.saved = read_archive(path, "checkpoint", FORMAT_VERSION) if os.path.exists(path) else None
        if self.saved:
            self._require_same("options", self.options)
        check_writable(path)

    def resume(self, shard: Shard, layout: Layout) -> tuple[Position | None, list[Record]]:
        """`layout` is the run's, which may be narrowed. The file always has the full columns."""
        self.layout = layout
        self.data = {"rows": shard.n_rows, "columns": self.score.layout.n_columns}
        self.data["content"] = shard.fingerprint()
        if self.saved is None:
            return None, []
        self._require_same("data", self.data)
        try:
            position, history = self._position(*self.saved), self.saved[1]["history"].astype(HISTORY)
            probe = self.saved[0]["probe"]
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise damaged(self.path, "checkpoint", error) from error
        if not np.allclose(probe, self._probe(position.state), rtol=1e-6, atol=0):
            raise self._refusal("options: the similarity has the same name but gives other values or centres")
        if position.iteration > self.params.max_iter:
            raise self._refusal(f"options: it is at iteration {position.iteration}, beyond max_iter")
        return position, [Record(*line) for line in history.tolist()]

    def save(self, position: Position, records: list[Record]) -> None:
        memory, stop = position.memory, position.stop
        facts: dict[str, Any] = {
            "options": self.options,
            "data": self.data,
            "probe": self._probe(position.state),
        }
        facts |= {"iteration": position.iteration, "stop": stop and [stop.reason, stop.period]}
        facts["memory"] = {name: value for name, value in vars(memory).items() if name != "best"}
        arrays = {"history": np.array(records, HISTORY)}
        for name, state in (("state", position.state), ("best", memory.best), ("stop", stop and stop.state)):
            if state:
                parts = self.layout.to_full(to_dense(state.centers)), state.supports, state.fresh
                arrays |= {f"{name}_{part}": array for part, array in zip(_STATE, parts, strict=True)}
        write_archive(self.path, "checkpoint", FORMAT_VERSION, facts, arrays)

    def _position(self, facts: dict[str, Any], arrays: dict[str, Array]) -> Position:
        def state(name: str) -> State:
            centers, supports, fresh = parts = [arrays[f"{name}_{part}"] for part in _STATE]
            shapes = [(len(fresh), self.score.layout.width), (len(fresh),), (len(fresh),)]
            if [(p.dtype, p.shape) for p in parts] != list(
                zip((self.score.dtype, "i8", "?"), shapes, strict=True)
            ):
                raise ValueError(f"its {name} does not fit the data")
            narrow = self.layout.from_full(centers)
            if np.count_nonzero(narrow) != np.count_nonzero(centers):
                raise ValueError(f"its {name} has peaks in columns that the data does not use")
            return State(narrow, supports, fresh)

        memory = Memory(**facts["memory"], best=state("best") if "best_fresh" in arrays else None)
        stop = Stop(facts["stop"][0], state("stop"), int(facts["stop"][1])) if facts["stop"] else None
        return Position(int(facts["iteration"]), state("state"), memory, stop)

    def _probe(self, state: State) -> list[float]:
        """A function cannot be stored, but some of its values can."""
        centers = to_dense(state.centers[:4])
        if self.score.compiled or len(centers) == 0:
            return []
        members = sparse.csr_array(centers), np.ones(len(centers), np.int64)
        middle = self.score.represent(np.zeros_like(centers[:1]), lambda cluster: members)
        return list(self.score.compare(np.vstack([centers, middle]), centers).ravel().tolist())

    def _require_same(self, what: str, now: dict[str, Any]) -> None:
        then = self.saved[0].get(what) if self.saved else None
        if not isinstance(then, dict):
            raise damaged(self.path, "checkpoint", KeyError(what))
        for name, value in now.items():
            if then.get(name) != value:
                opaque = name in ("content", "init", "density_function")
                detail = "differs" if opaque else f"was {then.get(name)!r:.60} and is now {value!r:.60}"
                raise self._refusal(f"{what}: {name} {detail}")

    def _refusal(self, difference: str) -> ValueError:
        return ValueError(
            f"The checkpoint {self.path} is from a run with other {difference}. "
            "Repeat that call to resume it, or delete the file or name another to start afresh."
        )


def _options(params: Params, score: Score, seeds: Array) -> dict[str, Any]:
    """The options that a resumed run must share, as JSON holds them. `max_iter` may differ."""
    options = {**score.options, **vars(params), "init": hashlib.sha256(seeds.tobytes()).hexdigest()}
    del options["max_iter"]
    if callable(options["similarity"]):
        options["similarity"] = f"custom {describe(options['similarity'])}"
    if params.density_function:
        options["density_function"] = [f"{float(params.density_function(n)):.12g}" for n in _PROBED_SIZES]
    return dict(json.loads(json.dumps(options)))
