"""All that is known of a campaign's particles before any edit. Each part is read when it is first needed."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from fasc_gpu import rare
from fasc_gpu.campaign import folder as files
from fasc_gpu.campaign.edits import QUERY_NAMES, UNCLASSIFIED
from fasc_gpu.campaign.means import Means, mean_scope, measure_means
from fasc_gpu.campaign.peak_index import PeakIndex, Place, sides_of
from fasc_gpu.campaign.query import (
    CONDITION,
    NUMBER,
    TEXT,
    TIME,
    Block,
    Scope,
    Value,
    compile_query,
    count_columns,
    reads_peaks,
    refuse_type_name,
    rows_only,
)
from fasc_gpu.campaign.query_syntax import QueryError, quote, spell_name
from fasc_gpu.campaign.rules import parse_rules
from fasc_gpu.campaign.state import State
from fasc_gpu.io.archive import damaged, read_archive, write_archive
from fasc_gpu.io.chunks import ReadOptions
from fasc_gpu.io.metadata import interpret
from fasc_gpu.io.reading import open_dataset
from fasc_gpu.io.store import manifest
from fasc_gpu.io.store.source import StoreSource
from fasc_gpu.result import Result
from fasc_gpu.run.inputs import as_source
from fasc_gpu.runtime.arrays import Array, Csr, csr_view, row_of_entries, spans
from fasc_gpu.similarity import make_score
from fasc_gpu.sources.base import SlicedSource, Source, SparseSource
from fasc_gpu.sources.clean import read_clean
from fasc_gpu.sources.combined import on_axis

_ARRAYS = "campaign_arrays"
_ROWS_AT_ONCE = 2**18


def save_arrays(folder: Path, times: Array | None, sizes: Array | None, means: Means) -> None:
    given = {"times": times, "sizes": sizes, **means._asdict()}
    arrays = {name: array for name, array in given.items() if array is not None}
    write_archive(folder / files.ARRAYS, _ARRAYS, files.FORMAT_VERSION, {}, arrays)


def store_checksums(store: Path) -> list[int]:
    return [part.spectra.crc32 for part in manifest.load(str(store)).parts]


class Data:
    def __init__(self, folder: Path, record: files.Record, result: Result, n_threads: int) -> None:
        self.folder, self.record, self.result = folder, record, result
        self.n_particles, self.n_columns = len(result.labels), result.centers.shape[1]
        if record.labels_checksum != files.checksum(result.labels):
            raise ValueError(
                f"{folder / files.RESULT} has been replaced by another run's. Run analyze again."
            )
        try:
            places, sides = (
                [Place(*place) for place in record.index_blocks],
                sides_of(result.mz, self.n_columns),
            )
            if [0, *(p.stop for p in places)] != [*(p.start for p in places), self.n_particles]:
                raise ValueError("its index does not cover the particles")
            self.index = PeakIndex(folder / files.INDEX, places, sides, n_threads)
            self.rules = parse_rules(record.rules, record.rules_origin)
            if len(record.rule_of_cluster) != len(result.counts):
                raise ValueError("its suggestions do not fit the clusters")
        except (TypeError, ValueError) as error:
            raise damaged(folder, "campaign", error) from error
        self.mean_scope = mean_scope(result.mz, result.names, self.n_columns)
        self._columns: dict[str, Any] = {}
        self._measured: list[tuple[Array, Means]] = []

    @functools.cached_property
    def _arrays(self) -> dict[str, Array]:
        return read_archive(self.folder / files.ARRAYS, _ARRAYS, files.FORMAT_VERSION)[1]

    @property
    def times(self) -> Array | None:
        return self._arrays.get("times")

    @property
    def sizes(self) -> Array | None:
        """In micrometres."""
        return self._arrays.get("sizes")

    @functools.cached_property
    def rare(self) -> rare.RareGroups:
        return rare.load(self.folder / files.RARE)

    @functools.cached_property
    def store(self) -> Path:
        known = self.record.store_parts
        for path in (self.folder / place for place in self.record.store):
            if (path / manifest.MANIFEST).exists() and store_checksums(path)[: len(known)] == known:
                return path
        raise ValueError(
            f"The spectra of {self.folder} were in the store {self.record.store[-1]}, which is gone or holds "
            f'other rows now. Put it back, or correct "store" in {files.RECORD}.'
        )

    @functools.cached_property
    def metadata(self) -> Any:
        """A pyarrow Table with the files' own text, or None."""
        table = open_dataset([self.store], ReadOptions()).metadata
        return None if table is None else table[: self.n_particles]

    @functools.cached_property
    def source(self) -> Source:
        """The spectra, in the result's columns."""
        source = SlicedSource(self._in_own_columns(self._stored), slice(0, self.n_particles))
        source.mz, source.names, source.reading = self.result.mz, self.result.names, self.result._reading
        return source

    @functools.cached_property
    def _stored(self) -> StoreSource:
        source = as_source(self.store)
        assert isinstance(source, StoreSource)
        return source

    def _in_own_columns(self, source: Source) -> Source:
        mz = self.result.mz
        return self.result._align(source)[0] if mz is None or source.mz is None else on_axis(source, mz)

    def spectra(self, rows: Array) -> Csr:
        """Of some scattered rows, which must rise."""
        if not len(rows):
            return sparse.csr_array((0, self.n_columns))
        stored = self._stored
        taken = SparseSource(stored.take(rows), stored.name)
        taken.mz, taken.names, taken.reading = stored.mz, stored.names, stored.reading
        found = read_clean(self._in_own_columns(taken), slice(0, len(rows)), make_score(self.n_columns))
        spectra: Csr = sparse.csr_array(found).astype(np.float64)
        spectra.eliminate_zeros()
        return spectra

    def shares(self, spectra: Csr) -> Csr:
        """Each peak as its share of its polarity's total."""
        halves = 2 * row_of_entries(spectra) + self.index.sides[spectra.indices]
        values = spectra.data / np.bincount(halves, np.abs(spectra.data))[halves]
        return csr_view(values, spectra.indices, spectra.indptr, self.n_columns)

    def term(self, column: int) -> str:
        """A column's share, as a query asks for it."""
        mz, names = self.result.mz, self.result.names
        return f"rel({f'{mz[column]:.12g}' if mz is not None else quote(names[column]) if names else column})"

    def typed(self, table: Any) -> Any:
        """Metadata as the DataFrame that `read` would give."""
        hints: dict[str, Any] = {name: self.record.reading.get(name) for name in ("date_order", "decimal")}
        return interpret(table, ReadOptions(**hints)).frame

    def suggested(self) -> State:
        names = tuple(dict.fromkeys([UNCLASSIFIED, *(rule.name for rule in self.rules.types)]))
        of_rule = np.array([*(names.index(rule.name) for rule in self.rules.types), 0], np.int32)
        labels, tags = self.result.labels, dict[str, Array]()
        types = of_rule[[*self.record.rule_of_cluster, -1]][labels]
        state = replace(State.of(labels, len(self.result.counts), types, names), tags=tags)
        for rule in self.rules.tags:
            tags[rule.name] = self.select(rule.when, lambda: state)
        return state

    def means(self, groups: Array, n_groups: int) -> Means:
        """Groups of whole clusters are added up from the clusters' means, without reading a peak."""
        of_cluster = np.zeros(len(self.result.counts) + 1, groups.dtype)
        of_cluster[self.result.labels] = groups
        if not np.array_equal(of_cluster[self.result.labels], groups):
            # A state's arrays never change, and the tables ask for its types and its clusters in turn.
            known = [
                means for same, means in self._measured if same is groups and len(means.counts) == n_groups
            ]
            if not known:
                known = [measure_means(self.index, groups, n_groups)]
                self._measured = [*self._measured[-1:], (groups, known[0])]
            return known[0]
        return Means(*(self._arrays[name] for name in Means._fields)).merged(of_cluster, n_groups)

    def select(self, query: str, state: Callable[[], State], groups: Array | None = None) -> Array:
        """`state` is asked for only if the query needs it. `groups` replaces the own rare groups' labels."""
        condition = self._compile(query, state, groups)
        if reads_peaks(query):
            return np.concatenate(self.index.map(condition))
        chosen = np.empty(self.n_particles, bool)
        for span in spans(self.n_particles, _ROWS_AT_ONCE):
            chosen[span] = condition(rows_only(span))
        return chosen

    def columns_read(self, query: str, state: State) -> int:
        """Checks a query without running it, and says how many columns of peaks it would read."""
        self._compile(query, lambda: state, None)
        return count_columns(query, self._scope(lambda: state, None))

    def query_names(self, state: State) -> list[str]:
        """All that a query can mention, as it is written there."""
        absent = ["size"] * (self.sizes is None) + ["time", "hour"] * (self.times is None)
        names = [name for name in QUERY_NAMES if name not in absent] + list(map(spell_name, state.tags))
        for name in self.own_names():
            names.append(f"`{name}`" if name in names and name[0] != "`" else spell_name(name))
        return names

    def _compile(
        self, query: str, state: Callable[[], State], groups: Array | None
    ) -> Callable[[Block], Array]:
        try:
            return compile_query(query, self._scope(state, groups))
        except QueryError:
            refuse_type_name(query, state().type_names)
            raise

    def own_names(self) -> list[str]:
        return [] if self.metadata is None else list(self.metadata.column_names)

    def _scope(self, state: Callable[[], State], groups: Array | None) -> Scope:
        def lookup(name: str, quoted: bool) -> Value | None:
            """A bare name is ours or a tag before it is the user's column, and in backquotes after."""
            if quoted and name in self.own_names():
                return self._column(name)
            if name == "rare" and groups is not None:
                return _array(NUMBER, groups)
            if name in QUERY_NAMES:
                return self._built_in(name, state)
            if name in state().tags:
                return _array(CONDITION, state().tags[name])
            given = next((n for n in (name, name.removeprefix("input_")) if n in self.own_names()), None)
            return None if given is None else self._column(given)

        def names() -> list[str]:
            return [*QUERY_NAMES, *state().tags, *self.own_names()]

        return Scope(self.result.mz, self.result.names, self.n_columns, names, lookup)

    def _built_in(self, name: str, state: Callable[[], State]) -> Value:
        if name == "type":
            types, parts, names = state().part_types, state().parts.of_particle, state().type_names
            return Value(
                TEXT, lambda block: pa.DictionaryArray.from_arrays(types[parts[block.span]], names), names
            )
        if name in ("cluster", "label"):
            return _array(NUMBER, state().labels)
        if name in ("similarity", "rare"):
            return _array(NUMBER, self.rare.labels if name == "rare" else self.result.similarities)
        if (values := self.sizes if name == "size" else self.times) is None:
            what = "size" if name == "size" else "time"
            raise ValueError(
                f"these particles have no {what}; if a column holds it, analyze with {what}_column"
            )
        if name != "hour":
            return _array(NUMBER if name == "size" else TIME, values)
        return Value(NUMBER, lambda block: hours_of(values[block.span]))

    def _column(self, name: str) -> Value:
        if name not in self._columns:
            self._columns[name] = self.typed(self.metadata.select([name]))[name]
        column = self._columns[name]
        if column.dtype.kind in "iu":  # as floats only if some are missing, since floats round long IDs
            return _array(
                NUMBER, column.to_numpy(float, na_value=np.nan) if column.hasnans else column.to_numpy()
            )
        if kind := {"b": CONDITION, "M": TIME, "f": NUMBER}.get(column.dtype.kind):
            return _array(kind, column.to_numpy("M8[us]" if kind == TIME else None))
        text = pa.array(column.astype("string"), pa.large_string())
        return Value(TEXT, lambda block: text[block.span])


def hours_of(times: Array) -> Array:
    """The hour of the day, from 0 to 23, or NaN."""
    return np.where(np.isnat(times), np.nan, times.astype("M8[h]").astype(np.int64) % 24)


def _array(kind: str, values: Array) -> Value:
    def of(block: Block) -> Array:
        return values[block.span]

    return Value(kind, of)
