"""What a query means. It is checked whole, and then worked out for one block of rows at a time."""

from __future__ import annotations

import difflib
import functools
import operator
from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import datetime
from itertools import pairwise
from types import SimpleNamespace
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fasc_gpu.campaign.query_syntax import COMPARISONS, Node, QueryError, parse, quote
from fasc_gpu.runtime.arrays import Array

NUMBER, CONDITION, TEXT, TIME = "a number", "a condition", "text", "a time"

_OPERATIONS: dict[str, Any] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_OPERATIONS |= {"and": np.logical_and, "or": np.logical_or}
_COMPARE = dict(zip(COMPARISONS, ("lt", "le", "gt", "ge", "eq", "ne"), strict=True))
_COMPARE_TEXT = {"<": "less", "<=": "less_equal", ">": "greater", ">=": "greater_equal"}
_COMPARE_TEXT |= {"==": "equal", "!=": "not_equal"}


class Block(Protocol):
    """Some consecutive rows."""

    span: slice

    def area(self, columns: Array) -> Array: ...

    def rel(self, columns: Array) -> Array:
        """The columns are of one polarity."""


class Value(NamedTuple):
    kind: str
    of: Callable[[Block], Any]  # a NumPy array or scalar, or for text an Arrow one
    choices: Collection[str] | None = None  # all that this text can be, so that a misspelling is noticed


class Scope(NamedTuple):
    """What a query may mention."""

    mz: Array | None
    column_names: Sequence[str] | None  # of the spectra
    n_columns: int
    names: Callable[[], Collection[str]]
    # Given a name, and whether it stood in backquotes. Raises ValueError if it is known but cannot be used.
    lookup: Callable[[str, bool], Value | None]


def compile_query(query: str, scope: Scope) -> Callable[[Block], Array]:
    """A function that says which rows of a block meet the query."""
    condition = _Compiler(query, scope).expect(parse(query), CONDITION)

    def select(block: Block) -> Array:
        with np.errstate(all="ignore"):  # 0 / 0 is NaN, which meets no comparison but !=
            return np.broadcast_to(condition.of(block), block.span.stop - block.span.start)

    return select


def rows_only(span: slice) -> Any:
    """A block for a query that reads no peak."""
    return SimpleNamespace(span=span)


def select_by_names(query: str, labels: Array, types: Array, type_names: Sequence[str]) -> Array | None:
    """Which of these pairs of a cluster and a type meet the query. None if it asks for more, or is wrong."""
    values = dict.fromkeys(("cluster", "label"), Value(NUMBER, lambda block: labels))
    values["type"] = Value(TEXT, lambda block: pa.DictionaryArray.from_arrays(types, type_names), type_names)
    scope = Scope(None, None, 0, list, lambda name, quoted: None if quoted else values.get(name))
    try:
        return compile_query(query, scope)(rows_only(slice(0, len(labels))))
    except QueryError:
        return None


def _walk(node: Node) -> Iterator[Node]:
    yield node
    for part in node.parts:
        yield from _walk(part)


def peak_terms(query: str) -> list[tuple[float, float]]:
    """The m/z ranges that a query reads, in its order."""
    calls = (node.parts for node in _walk(parse(query)) if node.kind == "call")
    return list(dict.fromkeys((ends[0].value, ends[-1].value) for ends in calls if ends[0].kind == "number"))


def reads_peaks(query: str) -> bool:
    return any(node.kind == "call" for node in _walk(parse(query)))


def count_columns(query: str, scope: Scope) -> int:
    """How many columns of peaks a query reads, each as often as it is mentioned."""
    compiler = _Compiler(query, scope)
    return sum(len(compiler.columns(node)) for node in _walk(parse(query)) if node.kind == "call")


def mentions(query: str, kind: str, name: str) -> bool:
    """`kind` is "name" for a bare name, and "quoted" for one in backquotes."""
    return any(node.kind == kind and node.value == name for node in _walk(parse(query)))


def check_names(query: str, names: Collection[str]) -> None:
    for node in _walk(parse(query)):
        if node.kind in ("name", "quoted") and node.value not in names:
            raise QueryError(_unknown(node.value, names), query, node.position)


def refuse_type_name(query: str, types: Collection[str]) -> None:
    """For a query that has failed: it may be the name of a type, or a misspelling of one."""
    lowered = {name.lower(): name for name in types}
    if query in types or not set(query) & set("<>=(`"):
        for guess in difflib.get_close_matches(query.lower()[:100], lowered, n=1, cutoff=0.75):
            name = query if query in types else lowered[guess]
            problem = "a query is needed" if query in types else f"there is no type {query!r:.60}"
            raise QueryError(
                f"{problem}; for the type {name}, write type == {quote(name)}", query, 0
            ) from None


def _unknown(name: str, names: Collection[str]) -> str:
    return f"nothing is called {name!r:.60}{_closest(name, names)}"


def columns_at(mz: Array, first: float, last: float) -> Array:
    """Both ends count. A whole number stands for its nominal mass, and a fraction for the nearest column."""
    side, (low, high) = np.flatnonzero(mz * first > 0), sorted([abs(first), abs(last)])
    masses = np.abs(mz[side])
    half_step = np.diff(np.unique(masses)).min() / 2 if len(masses) > 1 else 0.5
    binned = np.allclose(masses, 2 * half_step * np.arange(1, len(masses) + 1))  # unlike a list of ions
    if low == high and (low % 1 or (binned and half_step > 0.5)) and len(masses):
        distances = np.abs(masses - low)
        near = distances.min() <= (half_step if binned else 0.02) + 1e-9
        return side[[distances.argmin()] if near else []]
    nominal = np.floor(masses + 0.5)
    return side[((masses if low % 1 else nominal) >= low) & ((masses if high % 1 else nominal) <= high)]


def _constant(kind: str, value: Any) -> Value:
    return Value(kind, lambda block: value)


def _closest(word: str, choices: Collection[str]) -> str:
    lowered = {choice.lower(): choice for choice in choices}
    for guess in difflib.get_close_matches(word.lower()[:100], lowered, n=1):
        return f"; the closest is {lowered[guess]!r}"
    return f"; there are {', '.join(map(repr, choices)):.300}" if choices else ""


class _Compiler:
    def __init__(self, query: str, scope: Scope) -> None:
        self.query, self.scope = query, scope

    def error(self, problem: str, node: Node) -> QueryError:
        return QueryError(problem, self.query, node.position)

    def expect(self, node: Node, kind: str) -> Value:
        if (value := self.value(node)).kind != kind:
            advice = "; compare it with something, as in rel(39) > 0.1" if kind == CONDITION else ""
            raise self.error(f"this is {value.kind}, where {kind} is needed{advice}", node)
        return value

    def value(self, node: Node) -> Value:
        match node.kind:
            case "number":
                return _constant(NUMBER, np.float64(node.value))
            case "text":
                return _constant(TEXT, pa.scalar(node.value.encode(errors="replace").decode()))
            case "symbol":
                return _constant(CONDITION, np.bool_(node.value == "true"))
            case "name" | "quoted":
                return self.named(node)
            case "call":
                function, columns = node.value, self.columns(node)
                return Value(NUMBER, lambda block: getattr(block, function)(columns))
            case "not" | "negate":
                kind, change = (CONDITION, np.logical_not) if node.kind == "not" else (NUMBER, np.negative)
                operand = self.expect(node.parts[0], kind)
                return Value(kind, lambda block: change(operand.of(block)))
            case "in":
                return self.membership(node.parts[0], node.parts[1:])
        if node.value[0].value in COMPARISONS:
            pairs = zip(node.value, pairwise(node.parts), strict=True)
            tests = [self.comparison(symbol, *sides) for symbol, sides in pairs]
            return self.joined(CONDITION, tests, ["and"] * (len(tests) - 1))
        kind = CONDITION if node.value[0].value in ("and", "or") else NUMBER
        return self.joined(
            kind, [self.expect(part, kind) for part in node.parts], [s.value for s in node.value]
        )

    def joined(self, kind: str, values: list[Value], symbols: list[str]) -> Value:
        def work(block: Block) -> Any:
            total = values[0].of(block)
            for symbol, value in zip(symbols, values[1:], strict=True):
                total = _OPERATIONS[symbol](total, value.of(block))
            return total

        return Value(kind, work)

    def named(self, node: Node) -> Value:
        try:
            value = self.scope.lookup(node.value, node.kind == "quoted")
        except ValueError as error:
            raise self.error(str(error).rstrip("."), node) from None
        if value is None:
            raise self.error(_unknown(node.value, self.scope.names()), node)
        return value

    def columns(self, call: Node) -> Array:
        scope, first, last = self.scope, call.parts[0], call.parts[-1]
        names = list(scope.column_names or ())
        if first.kind == "text":
            if first.value not in names:
                raise self.error(
                    f"no column is called {first.value!r:.60}{_closest(first.value, names)}", first
                )
            return np.array([names.index(first.value)])
        if scope.mz is not None:
            if not first.value * last.value > 0:
                raise self.error(
                    "an m/z is not 0, and a range lies within one polarity, as in -46:-62", first
                )
            return columns_at(scope.mz, first.value, last.value)
        if names:
            raise self.error(f"these spectra have names and no m/z; write {call.value}({names[0]!r})", first)
        if not 0 <= first.value <= last.value < scope.n_columns or first.value % 1 or last.value % 1:
            raise self.error(f"these spectra have no m/z, only the columns 0 to {scope.n_columns - 1}", first)
        return np.arange(int(first.value), int(last.value) + 1)

    def side(self, node: Node, other: Value) -> Value:
        """Text in quotes is read as whatever it is compared with."""
        if node.kind == "text" and other.kind == TIME:
            try:
                moment = datetime.fromisoformat(node.value)
            except ValueError:
                raise self.error("write a time as in '2021-07-09 14:30'", node) from None
            if moment.tzinfo:
                raise self.error("the particles' times have no zone, so leave it out", node)
            return _constant(TIME, np.datetime64(moment, "us"))
        if node.kind == "text" and other.choices is not None and node.value not in other.choices:
            raise self.error(
                f"there is no type {node.value!r:.60}{_closest(node.value, other.choices)}", node
            )
        return self.value(node)

    def comparison(self, symbol: Node, first: Node, second: Node) -> Value:
        left = self.side(first, self.value(second)) if first.kind == "text" else self.value(first)
        right = self.side(second, left)
        if left.kind != right.kind:
            raise self.error(f"{left.kind} cannot be compared with {right.kind}", symbol)
        if left.kind != TEXT:
            compare = getattr(operator, _COMPARE[symbol.value])
            return Value(CONDITION, lambda block: compare(left.of(block), right.of(block)))

        def work(block: Block) -> Any:
            found = pc.call_function(_COMPARE_TEXT[symbol.value], [left.of(block), right.of(block)])
            return (
                found.as_py()
                if isinstance(found, pa.Scalar)
                else np.asarray(found.fill_null(symbol.value == "!="))
            )

        return Value(CONDITION, work)

    def membership(self, subject: Node, items: Sequence[Node]) -> Value:
        left = self.value(subject)
        if left.kind == NUMBER:  # worked out once, however long the list is
            numbers = [self.expect(item, NUMBER) for item in items]

            def work(block: Block) -> Any:
                values = left.of(block)
                return functools.reduce(np.logical_or, (values == number.of(block) for number in numbers))

            return Value(CONDITION, work)
        if subject.parts:
            raise self.error("only a number, a time or text can be looked for in a list", subject)
        tests = [self.comparison(item._replace(value="=="), subject, item) for item in items]
        return self.joined(CONDITION, tests, ["or"] * (len(tests) - 1))
