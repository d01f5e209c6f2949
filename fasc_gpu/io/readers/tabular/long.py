"""Tables with one peak a row: particle, m/z, intensity, and perhaps polarity and metadata."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fasc_gpu.io.cells import narrowed
from fasc_gpu.io.chunks import Chunk, Peaks
from fasc_gpu.io.column_names import ID_WORDS, bare, is_mz_title, is_summary, parse_mz, unique_names, words
from fasc_gpu.io.readers.tabular.base import BadCell, Table
from fasc_gpu.io.readers.tabular.columns import chosen
from fasc_gpu.runtime.arrays import Array

# Each in order of preference.
_PARTICLE = [
    stem + tail
    for stem in ("particle", "part", "spectrum", "scan", "atom", "sample")
    for tail in ("id", "", "no", "nr", "number", "index", "name")
] + ["id", "pid"]
_AREA, _HEIGHT = ["area", "peakarea"], ["height", "peakheight"]
_VALUE = [
    "intensity",
    "peakintensity",
    *_AREA,
    *_HEIGHT,
    "abundance",
    "signal",
    "counts",
    "value",
    "int",
    "i",
]
_POLARITY = ["polarity", "pol", "ionmode", "mode", "sign", "specid"]
_SCOPE = ("instid", "instrument", "file", "filename", "run")  # Particle numbers may start again in each.
_NEGATIVE = ["-", "\u2212", "-1", "-1.0", "0", "0.0", "n", "neg", "negative", "anion"]
_POSITIVE = ["+", "+1", "1", "1.0", "p", "pos", "positive", "cation"]


class Roles(NamedTuple):
    particle: list[int]
    mz: int
    value: int
    polarity: int | None


def find_roles(table: Table) -> Roles | None:
    """None if the table is not long."""
    if table.options.orientation == "columns":
        return None
    if table.names is None:
        _refuse_headerless(table)
        return None
    kept = chosen(table, "metadata_columns")
    mz = next((c for c, name in enumerate(table.names) if is_mz_title(name) and c not in kept), None)
    if mz is None or sum(value is not None for value in parse_mz(table.names)) > 1:
        return None
    names = [bare(name) for name in table.names]

    def first(candidates: list[str]) -> int | None:
        return next((names.index(name) for name in candidates if name in names), None)

    wanted = {None: _VALUE, "area": _AREA, "height": _HEIGHT}[table.options.peak_value]
    particle, polarity = first(_PARTICLE), first(_POLARITY)
    value = min(chosen(table, "peak_columns") - {mz}, default=first(wanted))
    if particle is None:
        ids = (c for c, name in enumerate(table.names) if ID_WORDS.intersection(words(name)))
        particle = next((c for c in ids if "peak" not in names[c] and c != polarity), None)
    rest = [c for c, name in enumerate(names) if name and c not in (particle, mz, value, polarity)]
    if particle is None and value is not None and rest:
        particle = rest[0] if len(rest) == 1 else first(["filename", "file", "name", "time", "timestamp"])
    elif value is None and particle is not None and len(rest) == 1 and not table.options.peak_value:
        value = rest[0]
    if particle is None or value is None:
        repeats = len(set(table.sample(mz))) < len(table.sample(mz))
        if (mz == 0 and not repeats) or (particle is None and value is None) or table.options.orientation:
            return None
        raise table.error(
            f"{table.title(mz)} suggests one peak a row, but no column is called "
            + (
                "'particle' or 'id'"
                if particle is None
                else f"{wanted[0]!r}; name it with peak_columns=[...]"
            )
        )
    scope = [c for c, name in enumerate(names) if name in _SCOPE and c != particle and polarity is None]
    scope += [c for c, name in enumerate(names) if name in _SCOPE[:2] and c not in (particle, *scope)]
    return Roles([particle, *scope], mz, value, polarity)


def _refuse_headerless(table: Table) -> None:
    options = table.options
    if table.plain or table.width not in (3, 4) or options.orientation or options.mz is not None:
        return
    first = table.sample(0)
    if len(first) >= 6 and 2 * len(set(first)) <= len(first) and "0" not in table.sample(table.width - 1):
        raise table.error(
            "this may hold one peak a row; if so, add a header such as particle,mz,intensity, and if each "
            'row is a spectrum, pass orientation="rows"'
        )


def read_long(table: Table, roles: Roles) -> Chunk:
    names = table.names or []
    numeric = [roles.mz, roles.value]
    table.settle_decimal(numeric)
    others = [c for c in range(table.width) if c not in (*numeric, roles.polarity)]
    others = [c for c in others if names[c] or c in roles.particle or (c and any(table.sample(c)))]
    keys = [str(c) for c in roles.particle]

    def work(batch: Any) -> tuple[Array, Array, Array, Any]:
        peaks = np.array(table.numbers(batch, numeric), np.float64)
        peaks[np.isnan(peaks).all(axis=1)] = 0  # a particle without peaks
        if len(rows := np.flatnonzero(np.isnan(peaks[:, 0]))):
            raise BadCell(int(rows[0]), roles.mz, "the peak has no m/z")
        mz, values = table.finite(peaks, batch, numeric).T
        measured = table.without_fills(values[:, None], [roles.value])[:, 0]
        mz, values = np.where((measured != values) & (mz == values), 0, mz), measured
        if roles.polarity is not None:
            mz = _signed(mz, batch, roles.polarity)
        facts = {str(c): batch.column(c) for c in others}
        facts[keys[0]] = _particles(batch, roles.particle[0])
        codes, firsts = _group(pa.table(facts), keys)
        return codes, mz.copy(), narrowed(values.copy()), firsts

    codes, mzs, values, firsts = zip(*table.map(numeric, work), strict=True)
    constant = [str(c) for c in others if all(str(c) in part.column_names for part in firsts)]
    merged, metadata = _group(pa.concat_tables(part.select(constant) for part in firsts), keys)
    starts = np.cumsum([0, *map(len, firsts)])
    rows = np.concatenate([merged[start:][part] for start, part in zip(starts, codes, strict=False)])
    mz, value = np.concatenate(mzs), np.concatenate(values)
    del codes, mzs, values

    particle = " and ".join(repr(names[c]) for c in roles.particle)
    table.note(f"one peak a row: particle {particle}, m/z {names[roles.mz]!r}, value {names[roles.value]!r}")
    if varying := [
        repr(names[c]) if names[c] else table.title(c) for c in others if str(c) not in metadata.column_names
    ]:
        table.note(f"left out, for they vary within a particle: {', '.join(varying)}")
    label = str(metadata[keys[0]][-1].as_py())
    if is_summary(label) and len(metadata) > 1 and rows.argmax() == len(rows) - 1:
        table.note(f"left out the closing row {label!r}, which is no particle")
        metadata, mz[-1], value[-1] = metadata[:-1], 0, 0
    real = np.flatnonzero((mz != 0) | (value != 0))
    if len(real) < len(mz):
        rows, mz, value = rows[real], mz[real], value[real]

    def place(peak: int) -> str:
        return f"{table.name}, {table.place(int(real[peak]))}"

    titles = unique_names(names[int(c)] or f"column {int(c) + 1}" for c in metadata.column_names)
    return Chunk(Peaks(rows, mz, value, len(metadata), place), None, metadata.rename_columns(titles))


def _text(column: Any) -> Any:
    return pc.utf8_trim_whitespace(column.cast(pa.string())).fill_null("")


def _particles(batch: Any, column: int) -> Any:
    text = _text(batch.column(column))
    if (row := pc.index(text, "").as_py()) >= 0:
        raise BadCell(row, column, "the cell is empty, so the peak belongs to no particle")
    return text if batch.column(column).type == pa.string() else batch.column(column)


def _signed(mz: Array, batch: Any, column: int) -> Array:
    text = pc.utf8_lower(_text(batch.column(column)))
    negative, positive = (np.asarray(pc.is_in(text, pa.array(side))) for side in (_NEGATIVE, _POSITIVE))
    for row in np.flatnonzero(~negative & ~positive & (mz != 0))[:1].tolist():
        raise BadCell(row, column, f"{text[row].as_py()!r} is no polarity; write + or -, pos or neg, 1 or 0")
    for row in np.flatnonzero(positive & (mz < 0))[:1].tolist():
        raise BadCell(row, column, f"the polarity is positive, but the m/z is {mz[row]:g}")
    return np.where(negative, -np.abs(mz), mz)


def _group(facts: Any, keys: list[str]) -> tuple[Array, Any]:
    """Each row's particle, numbered as first met, and the columns that are constant within each."""
    key = pc.binary_join_element_wise(*(_text(facts[name]) for name in keys), "\0")
    codes = key.combine_chunks().dictionary_encode().indices.to_numpy()
    first = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    constant = {}
    for name in facts.column_names:
        if pa.types.is_nested(facts[name].type):
            continue
        # A fact may stand on just one of a particle's lines.
        text = _text(facts[name])
        filled = np.flatnonzero(np.asarray(pc.not_equal(text, "")))
        source = first.copy()
        source[codes[filled]] = filled
        if text.take(filled).equals(text.take(source[codes[filled]])):
            constant[name] = facts[name].take(source)
    return codes, pa.table(constant)
